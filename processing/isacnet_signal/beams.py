"""An array link's map over delay, Doppler and both angles, and the peaks in it.

The map is formed one link at a time and not kept. Its cells are half a bin apart, or a quarter
along an axis on which the mask makes sharp peaks.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from isacnet_model.arrays import Complexes, Floats, Ints
from isacnet_signal.compiled import compiled, inner
from isacnet_signal.interpolation import TAPS, set_taps
from isacnet_signal.tables import Tables
from isacnet_signal.window import CELLS_PER_BIN, PADDING_CELLS

LISTED = 256  # peaks per link. Beyond them, noise's peaks are too dense to point to a target
_BEAMS_PER_BIN = 2
_BROAD = 8.0  # information at SNR 1 up to which half a bin will do; even power gives 6.6
_CELL_SHARE = 0.6  # of a peak's strength, which its best cell seldom falls below
_DEPTH = 1e-3  # a scan lists nothing weaker than this share of the strongest


class Lattice(NamedTuple):
    """Cell (a, b, i, j) lies at origin + (i, j, a, b) * step. Delay and Doppler have a border."""

    origin: Floats  # (4,) in bins
    step: Floats  # (4,)
    shape: tuple[int, int, int, int]

    @classmethod
    def of(
        cls, origin: Floats, cells: tuple[int, int], information: Floats, array: Ints
    ) -> "Lattice":
        """From a link's padded window, its mask's information (2,) and its columns and rows."""
        stride = np.where(information > _BROAD, 1, 2)
        inside = np.array(cells) - 2 * PADDING_CELLS
        beams = np.where(array > 1, _BEAMS_PER_BIN * array, 1)
        first = origin + (PADDING_CELLS - stride) / CELLS_PER_BIN
        return cls(
            np.append(first, -array / 2 * (array > 1)),
            np.append(stride / CELLS_PER_BIN, array / beams),
            (*beams.tolist(), *((inside + stride - 2) // stride + 3).tolist()),
        )


def magnitudes(tables: Tables, link: int, lattice: Lattice) -> Floats:
    """|c| on the lattice, with the profiles' taken paths left out."""
    profiles = tables.of_array
    (columns, rows), (*_, delays, dopplers) = profiles.shape[link].tolist(), lattice.shape
    down, along = (lattice.step[:2] * CELLS_PER_BIN).astype(int).tolist()
    weights = profiles.weights[tables.tx[link], PADDING_CELLS - along :: along][:dopplers]
    size, elements = (tables.shape[0], weights.shape[1], columns * rows), columns * rows
    own = profiles.cells[profiles.start[link] :][: 2 * math.prod(size)].view(np.complex64)
    own = own.reshape(size)[PADDING_CELLS - down :: down][:delays].transpose(2, 0, 1)
    maps: Complexes = own.reshape(-1, size[1]) @ (weights.T / math.sqrt(elements)).astype(
        np.complex64
    )
    maps = maps.reshape(elements, -1)
    if len(present := np.flatnonzero(profiles.amplitude[link])):
        taken = profiles.taken[link, present]
        across, up = _steering(columns, taken[:, 2]), _steering(rows, -taken[:, 3])
        shares = (across[:, None] * up).reshape(elements, -1) * profiles.amplitude[link, present]
        maps -= (shares / elements).astype(np.complex64) @ _path_maps(tables, link, taken, lattice)
    if rows > 1:
        maps = _to_beams(rows, -1) @ maps.reshape(columns, rows, -1)
    if columns > 1:
        maps = _to_beams(columns, 1) @ maps.reshape(columns, -1)
    return np.asarray(np.abs(maps).reshape(lattice.shape))


def scanned(tables: Tables, links: Ints, noise_level: Floats) -> Tables:
    """With the peaks of these links listed anew. `noise_level` (l,) has `LISTED` peaks above it."""
    profiles = tables.of_array
    peaks, strength = np.zeros((len(tables.tx), LISTED, 4)), np.zeros((len(tables.tx), LISTED))
    known = profiles.strength.shape[1]
    peaks[:, :known], strength[:, :known] = profiles.peaks, profiles.strength
    for link in links.tolist():
        moments = tables.at_zero[tables.tx[link]]
        information = -2 * (moments[[3, 5]].real + np.abs(moments[1:3]) ** 2)
        lattice = Lattice.of(tables.origin[link], tables.shape, information, profiles.shape[link])
        cells = magnitudes(tables, link, lattice)
        top = float(cells.max()) ** 2
        gate = max(min(_CELL_SHARE * noise_level[link], top / 4), _DEPTH * top)
        peaks[link], strength[link] = highest_peaks(cells, lattice, math.sqrt(gate), LISTED)
    return tables._replace(profiles=profiles._replace(peaks=peaks, strength=strength))


def highest_peaks(
    cells: Floats, lattice: Lattice, gate: float, count: int
) -> tuple[Floats, Floats]:
    """Coordinates (count, 4) and strengths (count,) of the peaks of magnitudes above `gate`.

    They are placed by parabolas, and come strongest first. An empty place has strength 0.
    """
    found = np.zeros((16 * count, 5))
    while (total := _find_peaks(cells, np.float32(gate), found)) > len(found):
        found = np.zeros((total, 5))
    found = found[np.argsort(-found[: max(total, count), 4], kind="stable")[:count]]
    return lattice.origin + found[:, :4] * lattice.step, found[:, 4] ** 2


def _steering(elements: int, angles: Floats) -> Complexes:
    """(elements, n) along a line of them, for angles (n,) in bins."""
    turn = 2 * np.pi * (np.arange(elements) - (elements - 1) / 2) / elements
    return np.asarray(np.exp(1j * turn[:, None] * angles))


@cache
def _to_beams(elements: int, sign: int) -> Complexes:
    angles = np.arange(_BEAMS_PER_BIN * elements) / _BEAMS_PER_BIN - elements / 2
    return np.ascontiguousarray(_steering(elements, sign * angles).T.conj(), np.complex64)


def _path_maps(tables: Tables, link: int, paths: Floats, lattice: Lattice) -> Complexes:
    """(T, cells) the mask's ambiguity function around each of the paths (T, 4)."""
    ambiguity = tables.ambiguity[tables.tx[link]]
    middle = np.array(ambiguity.shape) // (2, 4)
    corners = middle + (lattice.origin[:2] - paths[:, :2]) * CELLS_PER_BIN
    down, along = (lattice.step[:2] * CELLS_PER_BIN).astype(int).tolist()
    maps = np.empty((len(paths), *lattice.shape[2:]), np.complex64)
    line = np.empty(2 * (along * (lattice.shape[3] - 1) + TAPS))
    _sample(ambiguity, corners, down, along, np.empty((2, 3, TAPS)), line, maps)
    return maps.reshape(len(paths), -1)


@compiled
def _sample(
    table: Floats,
    corners: Floats,
    down: int,
    along: int,
    taps: Floats,
    line: Floats,
    out: Complexes,
) -> None:
    """Interpolate a table at every so many cells from each of the `corners` (T, 2)."""
    for t in range(len(out)):
        top = set_taps(corners[t, 0], len(table) - down * (out.shape[1] - 1), taps[0])
        left = set_taps(corners[t, 1], table.shape[1] // 2 - along * (out.shape[2] - 1), taps[1])
        for i in range(out.shape[1]):
            for n in range(len(line)):
                line[n] = 0.0
            for tap in range(TAPS):
                source, weight = table[top + down * i + tap, 2 * left :], taps[0, 0, tap]
                for n in range(len(line)):
                    line[n] += weight * source[n]
            for j in range(out.shape[2]):
                real = imag = 0.0
                near = line[2 * along * j :]
                for tap in range(TAPS):
                    real += taps[1, 0, tap] * near[2 * tap]
                    imag += taps[1, 0, tap] * near[2 * tap + 1]
                out[t, i, j] = complex(real, imag)


@compiled
def _find_peaks(cells: Floats, gate: np.float32, found: Floats) -> int:
    """Rows of (i, j, a, b, height), while there is room. Returns how many peaks there are."""
    across, up, delays, dopplers = cells.shape
    total = 0
    for a in range(across):
        for b in range(up):
            beam = cells[a, b]
            for i in range(1, delays - 1):
                line = beam[i]
                for j in range(1, dopplers - 1):
                    height = line[np.uint64(j)]
                    if height <= gate:
                        continue
                    a_before, a_after = a - 1, a + 1 - across  # a negative index wraps round
                    b_before, b_after = b - 1, b + 1 - up
                    before = (
                        beam[i - 1, j],
                        line[j - 1],
                        cells[a_before, b, i, j],
                        cells[a, b_before, i, j],
                    )
                    after = (
                        beam[i + 1, j],
                        line[j + 1],
                        cells[a_after, b, i, j],
                        cells[a, b_after, i, j],
                    )
                    if height < max(max(before), max(after)) or not _is_highest(cells, a, b, i, j):
                        continue
                    if total < len(found):
                        row = found[total]
                        row[0], row[1], row[2], row[3], row[4] = i, j, a, b, height
                        for axis in range(4):
                            slope = (after[axis] - before[axis]) / 2
                            place = slope / max(2 * height - before[axis] - after[axis], 1e-30)
                            row[axis] += place
                            row[4] *= 1 + slope * place / 2 / height
                    total += 1
    return total


@inner
def _is_highest(cells: Floats, a: int, b: int, i: int, j: int) -> bool:
    """Among its 80 neighbours. Of equal cells, as quantised maps have them, the first is."""
    height = cells[a, b, i, j]
    for across in range(a - 1, a + 2):
        for up in range(b - 1, b + 2):
            c, d = across % cells.shape[0], up % cells.shape[1]
            for k in range(i - 1, i + 2):
                for m in range(j - 1, j + 2):
                    other = cells[c, d, k, m]
                    if other > height or (other == height and (c, d, k, m) < (a, b, i, j)):
                        return False
    return True
