"""The highest peaks of each link's map, each at its exact maximum."""

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_signal.compiled import compiled, inner
from isacnet_signal.correlator import Echoes
from isacnet_signal.interpolation import REACH, TAPS, interpolate
from isacnet_signal.peaks import Peaks, peaks_with_covariance
from isacnet_signal.tables import Tables, tables_of
from isacnet_signal.window import CELLS_PER_BIN, PADDING_CELLS

_LONGEST_STEP_BINS = 0.2
_MOST_STEPS = 12


def ml_peaks(echoes: Echoes, count: int = 1) -> Peaks:
    return peaks_with_covariance(echoes, *summits(tables_of(echoes), count))


def summits(tables: Tables, count: int) -> tuple[Floats, Floats]:
    """Coordinates (l, K, 2) and strengths (l, K), by the height of their cells; 0 is no peak."""
    coordinates, strength = np.zeros((len(tables.tx), count, 2)), np.zeros((len(tables.tx), count))
    _find(tables, coordinates, strength, np.empty((2, 3, TAPS)), np.empty(6, complex))
    return coordinates, strength


@compiled
def _find(
    tables: Tables, coordinates: Floats, strength: Floats, taps: Floats, terms: Complexes
) -> None:
    links, rows, width = tables.correlation.shape
    bottom, right, last = rows - PADDING_CELLS, width // 2 - PADDING_CELLS, strength.shape[1] - 1
    for link in range(links):
        cells, places, heights = tables.correlation[link], coordinates[link], strength[link]
        for i in range(PADDING_CELLS, bottom):
            for j in range(PADDING_CELLS, right):
                height = _height(cells, i, j)
                is_peak = height > heights[last]
                for k in range(max(i - 1, PADDING_CELLS), min(i + 2, bottom) * is_peak):
                    for m in range(max(j - 1, PADDING_CELLS), min(j + 2, right)):
                        is_peak &= _height(cells, k, m) <= height
                if is_peak:
                    k = last
                    while k and heights[k - 1] < height:
                        heights[k] = heights[k - 1]
                        places[k, 0], places[k, 1] = places[k - 1, 0], places[k - 1, 1]
                        k -= 1
                    heights[k], places[k, 0], places[k, 1] = height, i, j
        for k in range(last + 1):
            if heights[k] > 0:
                heights[k] = _climb(cells, places[k], taps, terms)
            for axis in range(2):
                places[k, axis] = tables.origin[link, axis] + places[k, axis] / CELLS_PER_BIN


@inner
def _height(cells: Floats, row: int, column: int) -> float:
    real, imag = cells[row, 2 * column], cells[row, 2 * column + 1]
    return float(real * real + imag * imag)


@inner
def _climb(cells: Floats, place: Floats, taps: Floats, terms: Complexes) -> float:
    """Newton's method on |c|^2, from a place (2,) in cells, which it moves. Returns the height."""
    best, row, column, down, along = -1.0, place[0], place[1], 0.0, 0.0
    for _ in range(_MOST_STEPS):
        interpolate(cells, row, column, taps, terms)
        value, by_delay, by_doppler = terms[0].conjugate(), terms[1], terms[2]
        height = (value * terms[0]).real
        if height < best:
            down, along = down / 4, along / 4
        else:
            settled = height - best < 1e-9 * height
            best, place[0], place[1] = height, row, column
            if settled:
                break
            # Half of the gradient, and of minus the Hessian.
            pull = (value * by_delay).real, (value * by_doppler).real
            first = -(value * terms[3] + by_delay.conjugate() * by_delay).real
            cross = -(value * terms[4] + by_delay.conjugate() * by_doppler).real
            second = -(value * terms[5] + by_doppler.conjugate() * by_doppler).real
            # On a ridge or a slope the Hessian is made definite, by Gershgorin's rule.
            lift = 1e-9 * height
            if first <= 0 or first * second <= cross * cross:
                lift += abs(cross) - min(first, second)
            first, second = first + lift, second + lift
            scale = CELLS_PER_BIN / (first * second - cross * cross)
            down = (second * pull[0] - cross * pull[1]) * scale
            along = (first * pull[1] - cross * pull[0]) * scale
            scale = max(max(abs(down), abs(along)) / (_LONGEST_STEP_BINS * CELLS_PER_BIN), 1.0)
            down, along = down / scale, along / scale
        row = min(max(place[0] + down, REACH), cells.shape[0] - 1.0 - REACH)
        column = min(max(place[1] + along, REACH), cells.shape[1] // 2 - 1.0 - REACH)
    return best
