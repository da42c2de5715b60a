"""From subcarriers to a window of delays by FFTs, for any step: the chirp z-transform."""

import math

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_signal.window import Window

# Two FFTs of n points take about as long as this many times n log2(n) entries of a matrix product.
_FFT_COST = 6
_COLUMNS_AT_ONCE = 32  # they stay in the cache


class ChirpTransform:
    """Values z (..., P, A, V) to the sums over A of z exp(-j turn delay), (..., P, D, V).

    Row a lies k strides from the first, and cell i at the delay i step. The identity
    2 k i = k^2 + i^2 - (i - k)^2 turns the sum into a convolution with a chirp.
    """

    def __init__(self, turn: Floats, subcarriers: int, window: Window, precision: type) -> None:
        """`turn` (P, A) ascends, in radians per bin. Rows that only pad repeat the first."""
        from scipy import fft  # slow to import, and only wide carriers need it

        self._fft, self._delays = fft, window.shape[0]
        places = np.rint((turn - turn[:, :1]) * subcarriers / (2 * np.pi)).astype(int)
        stride = max(int(np.gcd.reduce(places, None)), 1)  # a comb needs no room for its gaps
        places //= stride
        span, turn_per_cell = int(places.max()) + 1, window.step[0] * stride / subcarriers
        self._length = fft.next_fast_len(span + self._delays - 1, real=True)
        self._rows = [np.flatnonzero(np.diff(own, prepend=-1) > 0) for own in places]
        self._places = [own[rows] for own, rows in zip(places, self._rows, strict=True)]

        def chirp(index: Floats) -> Complexes:
            return np.asarray(np.exp(-1j * np.pi * turn_per_cell * index**2))

        lag = np.arange(self._length, dtype=float)
        lag[self._delays :] -= self._length
        self._before: Complexes = chirp(places.astype(float)).astype(precision)[..., None]
        self._spectrum = fft.fft(chirp(lag).conj()).astype(precision)[:, None]
        after = chirp(lag[: self._delays]) * np.exp(-1j * turn[:, :1] * window.offsets[0])
        self._after: Complexes = after.astype(precision)[..., None]

    @staticmethod
    def pays(rows: int, subcarriers: int, window: Window) -> bool:
        """Whether it beats a matrix product, for a mask on this many subcarriers."""
        length = subcarriers + window.shape[0]
        return rows * window.shape[0] > _FFT_COST * length * math.log2(length)

    def __call__(self, values: Complexes) -> Complexes:
        cells = np.empty((*values.shape[:-2], self._delays, values.shape[-1]), values.dtype)
        for link in np.ndindex(values.shape[:-2]):
            tx = link[-1]
            rows = (values[link] * self._before[tx])[self._rows[tx]]
            for first in range(0, values.shape[-1], _COLUMNS_AT_ONCE):
                some = slice(first, first + _COLUMNS_AT_ONCE)
                padded = np.zeros((self._length, rows[:, some].shape[1]), values.dtype)
                padded[self._places[tx]] = rows[:, some]
                padded = self._fft.fft(padded, axis=0, overwrite_x=True)
                padded *= self._spectrum
                padded = self._fft.ifft(padded, axis=0, overwrite_x=True)
                np.multiply(padded[: self._delays], self._after[tx], out=cells[link][:, some])
        return cells
