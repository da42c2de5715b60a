"""The highest strength in any rectangle of a link's map, from nine look-ups.

A map is halved again and again along each axis, keeping maxima. All those maps lie in one array:
the one whose cells are 2^i by 2^j starts at (row_starts[i], column_starts[j]).
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from isacnet_fusion.space import Rectangle
from isacnet_model.arrays import Floats, Ints
from isacnet_signal.compiled import compiled, inner
from isacnet_signal.summits import CELL_SHARE, summits
from isacnet_signal.tables import Tables
from isacnet_signal.window import CELLS_PER_BIN, PADDING_CELLS

# Parabolas through three cells miss a peak by at most 4.2%, for pilots in the grid's corners only.
_SLACK = 1.05
_ONE = np.uint64(1)  # an unsigned index needs no check for counting from the end


class Axis(NamedTuple):
    starts: Ints  # where each level starts, and then the end
    level: Ints  # for each span in cells, the finest level on which three cells cover it


class Ceilings(NamedTuple):
    pyramid: Floats  # (l, about 2D, about 2V) in single precision
    rows: Axis
    columns: Axis
    origin: Floats  # (l, 2) the coordinates of each map's first cell
    highest: Floats  # (l,) in the whole map, with no slack where one peak stands out
    # For the next links, whose echoes the boxes know by a list of peaks: the most that it omits.
    unlisted: Floats = np.zeros(0)


def ceilings_of(tables: Tables) -> Ceilings:
    if not len(tables.tx) or tables.profiles is not None:
        return Ceilings(
            np.zeros((0, 1, 1), np.float32), _axis(1), _axis(1), tables.origin, np.zeros(0)
        )
    inside = slice(PADDING_CELLS - 1, 1 - PADDING_CELLS)
    heights = np.abs(tables.correlation.view(np.complex64)[:, inside, inside])
    links, rows, columns = len(heights), _axis(heights.shape[1] - 2), _axis(heights.shape[2] - 2)
    pyramid = np.empty((links, rows.starts[-1], columns.starts[-1]), np.float32)
    _build(heights, pyramid, rows.starts, columns.starts)
    # With its exact top, the slack on one strong link cannot hide what the weak ones tell. Every
    # other peak's best cell is no higher than the second peak.
    first, second = summits(tables, 2)[1].T
    highest = np.minimum(np.maximum(first, second / CELL_SHARE), pyramid[:, -1, -1])
    return Ceilings(pyramid, rows, columns, tables.origin + PADDING_CELLS / CELLS_PER_BIN, highest)


@inner
def highest_in_map(ceilings: Ceilings, link: int, rectangle: Rectangle) -> float:
    delay, half_delay, doppler, half_doppler = rectangle
    top, bottom = _cells(ceilings.rows, delay - ceilings.origin[link, 0], half_delay)
    left, right = _cells(ceilings.columns, doppler - ceilings.origin[link, 1], half_doppler)
    cells, centre = ceilings.pyramid[link], (left + right) >> _ONE
    highest = np.float32(0)
    for row in (top, (top + bottom) >> _ONE, bottom):
        highest = max(max(highest, cells[row, left]), max(cells[row, centre], cells[row, right]))
    return min(float(highest), ceilings.highest[link])


@inner
def _cells(axis: Axis, centre: float, half: float) -> tuple[np.uint64, np.uint64]:
    """The first and the last of at most three cells that cover a range, in bins from the origin."""
    end = axis.starts[1] - 1.0
    first = np.uint64(min(max((centre - half) * CELLS_PER_BIN + 0.5, 0.0), end))
    last = np.uint64(min(max((centre + half) * CELLS_PER_BIN + 0.5, 0.0), end))
    level = np.uint64(axis.level[last - first])
    start = np.uint64(axis.starts[level])
    return start + (first >> level), start + (last >> level)


@cache
def _axis(cells: int) -> Axis:
    sizes = [cells]
    while sizes[-1] > 1:
        sizes.append((sizes[-1] + 1) // 2)
    level = np.ceil(np.log2(np.maximum(np.arange(cells), 2) / 2)).astype(int)
    return Axis(np.cumsum([0, *sizes]), level)


@compiled
def _build(heights: Floats, pyramid: Floats, row_starts: Ints, column_starts: Ints) -> None:
    """Fill the pyramid from the magnitudes (l, D + 2, V + 2) of the maps and a border."""
    links, rows, columns = len(heights), row_starts[1], column_starts[1]
    for link in range(links):
        cells = pyramid[link]
        for i in range(rows):
            above, line, below, out = (
                heights[link, i],
                heights[link, i + 1],
                heights[link, i + 2],
                cells[i],
            )
            for j in range(columns):
                height = line[j + 1] + _lift(line[j], line[j + 1], line[j + 2])
                height += _lift(above[j + 1], line[j + 1], below[j + 1])
                out[j] = np.float32(_SLACK) * height * height
            for level in range(1, len(column_starts) - 1):
                finer = out[column_starts[level - 1] : column_starts[level]]
                coarser = out[column_starts[level] : column_starts[level + 1]]
                for j in range(len(finer) // 2):
                    coarser[j] = max(finer[2 * j], finer[2 * j + 1])
                if len(finer) % 2:
                    coarser[-1] = finer[-1]
        for level in range(1, len(row_starts) - 1):
            for i in range(row_starts[level + 1] - row_starts[level]):
                first = row_starts[level - 1] + 2 * i
                one, other = cells[first], cells[min(first + 1, row_starts[level] - 1)]
                out = cells[row_starts[level] + i]
                for j in range(len(out)):
                    out[j] = max(one[j], other[j])


@inner
def _lift(before: np.float32, middle: np.float32, after: np.float32) -> np.float32:
    """How far the parabola through three heights rises above the middle one, in its cell."""
    half = np.float32(0.5)
    slope, bend = half * abs(after - before), middle + middle - before - after
    place = min(slope / max(bend, np.float32(1e-30)), half)
    return place * (slope - half * bend * place)
