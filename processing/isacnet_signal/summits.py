"""The highest peaks of each link's map, each at its exact maximum."""

from functools import lru_cache

import numpy as np

from isacnet_model.arrays import Complexes, Floats, Ints
from isacnet_signal.beams import LISTED, scanned
from isacnet_signal.compiled import compiled, inner
from isacnet_signal.correlator import Echoes
from isacnet_signal.interpolation import REACH, TAPS, interpolate
from isacnet_signal.path_climb import lone_paths
from isacnet_signal.peaks import Peaks, peaks_with_covariance
from isacnet_signal.profiles import Profiles
from isacnet_signal.tables import Tables, tables_of
from isacnet_signal.window import CELLS_PER_BIN, PADDING_CELLS

_LONGEST_STEP_BINS = 0.2
_MOST_STEPS = 12
CELL_SHARE = 0.72  # the least of a peak that its best cell has, for pilots in the corners only
TRIED_PEAKS = 48  # of those that a scan has listed
_BESIDE_BINS = 0.4 * np.concatenate([np.eye(4), -np.eye(4)])  # where a main lobe is steepest
_RIVALS = 2  # more are climbed than are asked for, since the lattice may hide which is higher


@lru_cache(1)
def scanned_tables(echoes: Echoes) -> Tables:
    """With arrays, their peaks are listed."""
    if (tables := tables_of(echoes)).profiles is None:
        return tables
    return scanned(tables, np.arange(len(tables.tx)), echoes.noise_level(LISTED))


def ml_peaks(echoes: Echoes, count: int = 1) -> Peaks:
    found = _summits_by_count(echoes)
    if echoes.aperture is not None or count > max(found, default=0):
        found[count] = summits(scanned_tables(echoes), count)
    coordinates, strength = found.get(count) or found[max(found)]
    return peaks_with_covariance(echoes, coordinates[:, :count].copy(), strength[:, :count].copy())


@lru_cache(1)
def _summits_by_count(echoes: Echoes) -> dict[int, tuple[Floats, Floats]]:
    """A receiver's modes ask in turn. With one antenna, a shorter list starts a longer one."""
    return {}


def summits(
    tables: Tables, count: int, links: Ints | None = None, at_least: float = 0.0
) -> tuple[Floats, Floats]:
    """Coordinates (l, K, C) and strengths (l, K), about in order; 0 is no peak.

    Only the rows of `links` need be filled in, and only with peaks that are `at_least` as strong.
    """
    if tables.profiles is not None:
        links = np.arange(len(tables.tx)) if links is None else links
        return _among_listed(tables, tables.profiles, count, links)
    coordinates, strength = np.zeros((len(tables.tx), count, 2)), np.zeros((len(tables.tx), count))
    _find(
        tables,
        CELL_SHARE * at_least,
        coordinates,
        strength,
        np.empty((2, 3, TAPS)),
        np.empty(6, complex),
    )
    return coordinates, strength


def _among_listed(
    tables: Tables, profiles: Profiles, count: int, links: Ints
) -> tuple[Floats, Floats]:
    """An array's map is not kept. Its peaks lie where a scan found some, or beside a taken path."""
    beside = (profiles.taken[:, :, None] + _BESIDE_BINS).reshape(len(tables.tx), -1, 4)
    places = np.concatenate([profiles.peaks[:, :TRIED_PEAKS], beside], 1)
    is_taken = np.repeat(profiles.amplitude != 0, len(_BESIDE_BINS), 1)
    tried = np.concatenate([profiles.strength[:, :TRIED_PEAKS] > 0, is_taken], 1)
    tried &= np.isin(np.arange(len(tried)), links)[:, None]
    strength = np.zeros(tried.shape)
    strength[tried] = lone_paths(tables, tried.nonzero()[0], places[tried], False)[1]
    rows = np.arange(len(tried))[:, None]
    best = rows, np.argsort(-strength, 1, kind="stable")[:, : count + _RIVALS]
    places, strength, tried = places[best], strength[best], tried[best]
    places[tried], strength[tried] = lone_paths(tables, tried.nonzero()[0], places[tried], True)
    periods = profiles.shape[:, None, None]
    apart = places[:, :, None] - places[:, None]
    apart[..., 2:] -= periods * np.rint(apart[..., 2:] / periods)
    strength[np.tril(np.abs(apart).max(-1) < _LONGEST_STEP_BINS, -1).any(2)] = 0  # one summit
    best = rows, np.argsort(-strength, 1, kind="stable")[:, :count]
    return places[best], strength[best]


@compiled
def _find(
    tables: Tables,
    gate: float,
    coordinates: Floats,
    strength: Floats,
    taps: Floats,
    terms: Complexes,
) -> None:
    links, rows, width = tables.correlation.shape
    bottom, right, last = rows - PADDING_CELLS, width // 2 - PADDING_CELLS, strength.shape[1] - 1
    for link in range(links):
        cells, places, heights = tables.correlation[link], coordinates[link], strength[link]
        for i in range(PADDING_CELLS, bottom):
            line, lowest, lit = cells[i, 2 * PADDING_CELLS :], max(heights[last], gate), 0
            for j in range(right - PADDING_CELLS):  # most rows have nothing, and this loop is quick
                lit += line[2 * j] * line[2 * j] + line[2 * j + 1] * line[2 * j + 1] > lowest
            for j in range(PADDING_CELLS, right * (lit > 0)):
                height = _height(cells, i, j)
                is_peak = height > max(heights[last], gate)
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
