"""Values of a complex map between its cells.

A map over delay and Doppler holds no frequency above half a cycle per bin, and has four cells per
bin. Twelve cells on each axis then give it back anywhere, to one part in 10^8. The maps here are
real arrays (D, 2V), with each cell's real and imaginary part side by side.
"""

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_signal.compiled import inner
from isacnet_signal.window import CELLS_PER_BIN

TAPS = 12
REACH = TAPS // 2  # cells that a map needs on either side of a point
_DEGREE = 9


def _tap_polynomials() -> Floats:
    """(degree + 1, TAPS) each tap's weight, as a polynomial in the offset from mid-cell.

    The weights are the least-squares fit of every tone in the band, at each offset.
    """
    tones = np.pi / CELLS_PER_BIN * np.cos(np.linspace(0, np.pi, 64))[:, None]
    offsets = np.cos(np.linspace(0, np.pi, _DEGREE + 1)) / 2
    at_cells, wanted = (np.exp(1j * tones * x) for x in (np.arange(TAPS) - REACH + 0.5, offsets))
    weights = np.linalg.lstsq(at_cells, wanted, rcond=None)[0].real
    return np.ascontiguousarray(np.linalg.solve(np.vander(offsets), weights.T))


_POLYNOMIALS = _tap_polynomials()


@inner
def set_taps(place: float, cells: int, weights: Floats) -> int:
    """For a place on an axis of `cells` cells, the first cell that counts.

    `weights` (3, TAPS) get the taps for the value, and for its first two derivatives per bin.
    A place too near to the edge is moved inwards.
    """
    place = min(place if place > REACH - 1 else REACH - 1.0, cells - REACH - 1e-9)
    offset = place - int(place) - 0.5
    for tap in range(TAPS):
        value = slope = bend = 0.0
        for power in range(_DEGREE + 1):
            bend = bend * offset + 2 * slope
            slope = slope * offset + value
            value = value * offset + _POLYNOMIALS[power, tap]
        weights[0, tap] = value
        weights[1, tap] = slope * CELLS_PER_BIN
        weights[2, tap] = bend * CELLS_PER_BIN**2
    return int(place) - REACH + 1


@inner
def interpolate(cells: Floats, row: float, column: float, scratch: Floats, out: Complexes) -> None:
    """The map at a place that is given in cells. `scratch` is (2, 3, TAPS).

    `out` (6,) gets the value, its derivatives by delay and by Doppler, and then those by
    (delay, delay), (delay, Doppler) and (Doppler, Doppler), all per bin.
    """
    top = set_taps(row, cells.shape[0], scratch[0])
    left = 2 * set_taps(column, cells.shape[1] // 2, scratch[1])
    for entry in range(6):
        out[entry] = 0
    for i in range(TAPS):
        line = cells[top + i, left : left + 2 * TAPS]
        real = imag = real_slope = imag_slope = real_bend = imag_bend = 0.0
        for j in range(TAPS):
            real += scratch[1, 0, j] * line[2 * j]
            imag += scratch[1, 0, j] * line[2 * j + 1]
            real_slope += scratch[1, 1, j] * line[2 * j]
            imag_slope += scratch[1, 1, j] * line[2 * j + 1]
            real_bend += scratch[1, 2, j] * line[2 * j]
            imag_bend += scratch[1, 2, j] * line[2 * j + 1]
        weight, slope, bend = scratch[0, 0, i], scratch[0, 1, i], scratch[0, 2, i]
        out[0] += complex(weight * real, weight * imag)
        out[1] += complex(slope * real, slope * imag)
        out[2] += complex(weight * real_slope, weight * imag_slope)
        out[3] += complex(bend * real, bend * imag)
        out[4] += complex(slope * real_slope, slope * imag_slope)
        out[5] += complex(weight * real_bend, weight * imag_bend)
