"""A link's paths, and moving them to the nearest maximum of their joint likelihood."""

from typing import NamedTuple

import numpy as np

from isacnet_model.arrays import Complexes, Floats, Ints
from isacnet_signal.compiled import compiled
from isacnet_signal.interpolation import REACH
from isacnet_signal.link_fit import LinkFit, fit_link
from isacnet_signal.newton import MOST_STEPS, is_settled, solve_step
from isacnet_signal.profiles import coordinate_count
from isacnet_signal.tables import Tables
from isacnet_signal.window import CELLS_PER_BIN

_LONGEST_STEP_BINS = 0.25  # half of the way from a peak to its nearest null


class LinkPaths(NamedTuple):
    """Rows of up to T paths. Those that are present come first; the rest have amplitude 0."""

    coordinates: Floats  # (l, T, C)
    present: Ints  # (l,) how many
    amplitude: Complexes  # (l, T)
    own: Floats  # (l, T) how much less would be explained without this path
    information: Floats  # (l, CT, CT) Fisher's, of the coordinates of those that are present

    @classmethod
    def none(cls, rows: int, places: int, axes: int) -> "LinkPaths":
        shape = (rows, places)
        return cls(
            np.zeros((*shape, axes)),
            np.zeros(rows, int),
            np.zeros(shape, complex),
            np.zeros(shape),
            np.zeros((rows, axes * places, axes * places)),
        )


def refine(tables: Tables, paths: LinkPaths, links: Ints) -> None:
    """Move the paths of each of `links`, which has that row."""
    _climb_rows(tables, paths, links, links, MOST_STEPS)


def lone_paths(tables: Tables, links: Ints, at: Floats, climbs: bool) -> tuple[Floats, Floats]:
    """Coordinates (n, C) and strengths (n,) of one path each: at `at` (n, C), or at its summit."""
    paths = LinkPaths.none(len(at), 1, tables.coordinate_count)
    paths.coordinates[:, 0], paths.present[:] = at, 1
    _climb_rows(tables, paths, np.arange(len(at)), links.copy(), MOST_STEPS if climbs else 1)
    return paths.coordinates[:, 0], paths.own[:, 0]


def _climb_rows(tables: Tables, paths: LinkPaths, rows: Ints, links: Ints, steps: int) -> None:
    fit = LinkFit.room_for(paths.own.shape[1], tables)
    _climb_paths(tables, paths, rows, links, steps, fit, np.zeros(len(fit.gradient)))


@compiled
def _climb_paths(
    tables: Tables,
    paths: LinkPaths,
    rows: Ints,
    links: Ints,
    steps: int,
    fit: LinkFit,
    step: Floats,
) -> None:
    """Fisher scoring. A step that does not gain is tried again at a quarter of its length."""
    cells = tables.correlation.shape[1], tables.correlation.shape[2] // 2
    axes = coordinate_count(tables.profiles)
    for place in range(len(rows)):
        row, link = rows[place], links[place]
        count, best, gain, share = paths.present[row], -np.inf, 0.0, 0.0
        for turn in range(steps * (count > 0)):
            for a in range(axes * count):
                t, axis = a // axes, a % axes
                moved = paths.coordinates[row, t, axis] + share * step[a]
                if axis < 2:
                    lowest = tables.origin[link, axis] + REACH / CELLS_PER_BIN
                    highest = lowest + (cells[axis] - 1 - 2 * REACH) / CELLS_PER_BIN
                    moved = min(max(moved, lowest), highest)
                fit.coordinates[t, axis] = moved
            was_last = turn > 0 and is_settled(best, gain * share)
            explained = fit_link(tables, link, count, fit)
            if explained >= best:
                for t in range(count):
                    paths.amplitude[row, t], paths.own[row, t] = fit.amplitude[t], fit.own[t]
                for a in range(axes * count):
                    paths.coordinates[row, a // axes, a % axes] = fit.coordinates[
                        a // axes, a % axes
                    ]
                    for b in range(a + 1):
                        entry = fit.information[a, b]
                        paths.information[row, a, b] = paths.information[row, b, a] = entry
                gain = solve_step(fit.information, fit.gradient, step, axes * count)
                best, share = explained, 1.0
                for a in range(axes * count):
                    share = min(share, _LONGEST_STEP_BINS / (abs(step[a]) + 1e-300))
            else:
                share /= 4
            if was_last:
                break
