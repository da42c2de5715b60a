"""Between a stream of baseband samples and frames of resource grids.

With L samples to a symbol's body, subcarrier n is the FFT's bin k = n - N // 2. From its prefix
to its end, a symbol whose body starts at sample b is factor * sum of X[n] exp(2j pi k (t - b) / L)
over sqrt(L). No time need be a whole sample: windows are, and the rest is a phase across k.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from isacnet_model.arrays import Complexes
from isacnet_model.scenario import Scenario
from isacnet_model.symbol_timing import symbol_timing

Read = Callable[[int, int], Complexes]  # (K, so many) from one sample on; NaN where there are none
_ZERO_RUN = 16  # so many exact zeros in a row were filled in, and are not noise
_ROUNDING = 1e-6  # of a symbol's RMS: all that single precision leaves on an empty RE


class Arrival(NamedTuple):
    """How a frame lies in a stream."""

    start: float  # the sample at which its first prefix begins
    offset: float = 0.0  # of its carrier, in cycles per sample
    stretch: float = 1.0  # the stream's samples to each of the sender's


class Modem:
    def __init__(self, scenario: Scenario, body: int) -> None:
        """`body` is L, at least N. All times are in samples."""
        ofdm, timing = scenario.ofdm, symbol_timing(scenario)
        self.body, self.shape, self.rate_hz = body, ofdm.shape, body * ofdm.spacing_hz
        self._bodies, self._prefixes = timing.body_s * self.rate_hz, timing.prefix_s * self.rate_hz
        self._factor = timing.factor
        self._bins = np.arange(ofdm.subcarriers) - ofdm.subcarriers // 2
        self.prefix = float(self._prefixes.min())
        self.length = float(self._bodies[-1]) + body
        self.period = ofdm.frame_period_s * self.rate_hz
        self.delay_bin = body / ofdm.subcarriers
        self.doppler_bin = ofdm.doppler_bin_hz / self.rate_hz  # in cycles per sample

    def symbol(self, column: Complexes, index: int, start: float = 0.0) -> tuple[int, Complexes]:
        """A symbol (..., N) of a frame that begins at `start`: its first place, and its samples."""
        begins = start + self._bodies[index]
        first, end = (int(np.ceil(begins + t - 1e-6)) for t in (-self._prefixes[index], self.body))
        spectrum = np.zeros((*column.shape[:-1], self.body), complex)
        spectrum[..., self._bins] = column * np.exp(
            2j * np.pi * self._bins * (first - begins) / self.body
        )
        cycle = fft.ifft(spectrum, norm="ortho") * self._factor[index]
        return first, cycle.take(np.arange(end - first), -1, mode="wrap").astype(np.complex64)

    def grid(self, read: Read, arrival: Arrival, lead: float, delay: float = 0.0) -> Complexes:
        """(K, N, M), in which a path that arrives so has that `delay`. A lost symbol is NaN.

        Each window opens `lead` before the body. The carrier offset goes before the FFT, since
        after it each RE would hold some of its neighbours.
        """
        bodies = arrival.start + arrival.stretch * self._bodies
        first = np.ceil(bodies - lead - 1e-6).astype(int)
        windows = self._windows(read, first)
        lost = ~np.isfinite(windows).all(-1) | _has_zero_run(windows)
        windows = np.where(lost[..., None], 0, windows)
        windows = windows * np.exp(-2j * np.pi * arrival.offset * np.arange(self.body))
        grid = fft.fft(windows, norm="ortho", overwrite_x=True)[..., self._bins]
        size = np.abs(grid)
        grid[size < _ROUNDING * np.sqrt(np.mean(size**2, axis=-1, keepdims=True))] = 0
        cycles = np.outer(bodies - delay - first, self._bins / self.body)
        cycles -= arrival.offset * (first - arrival.start)[:, None]
        grid *= np.exp(2j * np.pi * cycles) * self._factor.conj()[:, None]
        grid[lost] = np.nan
        return np.asarray(grid.mT)

    def _windows(self, read: Read, first: np.ndarray) -> Complexes:
        """(K, M, L). Long pauses between symbols are not read."""
        span = int(first[-1] - first[0]) + self.body
        if span > 4 * len(first) * self.body:
            return np.stack([read(one, self.body) for one in first.tolist()], 1)
        places = (first - first[0])[:, None] + np.arange(self.body)
        return np.asarray(read(int(first[0]), span)[:, places])


def _has_zero_run(windows: Complexes) -> np.ndarray:
    """(K, M)"""
    zeros = np.cumsum(np.pad(windows == 0, ((0, 0), (0, 0), (1, 0))), axis=-1)
    return np.asarray((zeros[..., _ZERO_RUN:] - zeros[..., :-_ZERO_RUN] == _ZERO_RUN).any(-1))
