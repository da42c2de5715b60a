"""Resolving a link's echo into paths, each freed of the others' main lobes and sidelobes."""

from typing import NamedTuple

import numpy as np

from isacnet_model.arrays import Complexes, Floats, Ints
from isacnet_signal.compiled import compiled
from isacnet_signal.correlator import Echoes
from isacnet_signal.interpolation import REACH
from isacnet_signal.newton import MOST_STEPS, is_settled, solve_step
from isacnet_signal.peaks import Peaks, peaks_with_covariance
from isacnet_signal.summits import summits
from isacnet_signal.tables import LinkFit, Tables, fit_link, tables_of, without_paths
from isacnet_signal.window import CELLS_PER_BIN

# A first guess may be a sidelobe, or lie between two paths. It is dropped once they are all in.
SPARE_PATHS = 2
_LONGEST_STEP_BINS = 0.25  # half of the way from a peak to its nearest null
_CLEAR = 2  # times the strength that noise seldom reaches


class LinkPaths(NamedTuple):
    """Up to T paths per link. Those that are present come first; the rest have amplitude 0."""

    coordinates: Floats  # (l, T, 2)
    present: Ints  # (l,) how many
    amplitude: Complexes  # (l, T)
    own: Floats  # (l, T) how much less would be explained without this path
    information: Floats  # (l, 2T, 2T) Fisher's, of the coordinates of those that are present

    @classmethod
    def none(cls, links: int, places: int) -> "LinkPaths":
        shape = (links, places)
        return cls(
            np.zeros((*shape, 2)),
            np.zeros(links, int),
            np.zeros(shape, complex),
            np.zeros(shape),
            np.zeros((links, 2 * places, 2 * places)),
        )


def resolve_paths(
    tables: Tables, most: int, threshold: Floats, start: Floats | None = None
) -> LinkPaths:
    """Up to `most` paths per link, each of which explains more than `threshold` (l,).

    Each round adds the highest peak of what is left, and refines a link's paths together.
    `start` (l, T, 2) are paths to begin with.
    """
    paths, link = LinkPaths.none(len(tables.tx), most), np.arange(len(tables.tx))
    rest = tables
    if start is not None:
        paths.coordinates[:, : start.shape[1]], paths.present[:] = start, start.shape[1]
        _refine(tables, paths, link)
        _drop_needless(tables, paths, threshold)
        rest = without_paths(tables, paths.coordinates, paths.amplitude)
    while len(link := link[paths.present[link] < most]):
        peak, strength = summits(rest, 1)
        if not len(link := link[strength[link, 0] > threshold[link]]):
            break
        paths.coordinates[link, paths.present[link]] = peak[link, 0]
        paths.present[link] += 1
        _refine(tables, paths, link)
        rest = without_paths(tables, paths.coordinates, paths.amplitude)
    _drop_needless(tables, paths, threshold)
    return paths


def _drop_needless(tables: Tables, paths: LinkPaths, threshold: Floats) -> None:
    """A later path can make an earlier one needless, or fall on the same point."""
    while True:
        own = np.where(np.arange(paths.own.shape[1]) < paths.present[:, None], paths.own, np.inf)
        if not len(link := np.flatnonzero(own.min(1) < threshold)):
            return
        paths.present[link] -= 1
        last = link, paths.present[link]
        paths.coordinates[link, own.argmin(1)[link]] = paths.coordinates[last]
        paths.amplitude[last] = paths.own[last] = 0
        _refine(tables, paths, link)


def _refine(tables: Tables, paths: LinkPaths, links: Ints) -> None:
    """Move the paths of each of `links` to the nearest maximum of their joint likelihood."""
    places = paths.own.shape[1]
    _climb_paths(tables, paths, links, LinkFit.room_for(places), np.zeros(2 * places))


@compiled
def _climb_paths(tables: Tables, paths: LinkPaths, links: Ints, fit: LinkFit, step: Floats) -> None:
    """Fisher scoring. A step that does not gain is tried again at a quarter of its length."""
    rows, columns = tables.correlation.shape[1], tables.correlation.shape[2] // 2
    for link in links:
        count, best, gain, share = paths.present[link], -np.inf, 0.0, 0.0
        for turn in range(MOST_STEPS * (count > 0)):
            for a in range(2 * count):
                t, axis = a >> 1, a & 1
                moved = paths.coordinates[link, t, axis] + share * step[a]
                lowest = tables.origin[link, axis] + REACH / CELLS_PER_BIN
                highest = lowest + ((columns if axis else rows) - 1 - 2 * REACH) / CELLS_PER_BIN
                fit.coordinates[t, axis] = min(max(moved, lowest), highest)
            was_last = turn > 0 and is_settled(best, gain * share)
            explained = fit_link(tables, link, count, fit)
            if explained >= best:
                for t in range(count):
                    paths.coordinates[link, t, 0] = fit.coordinates[t, 0]
                    paths.coordinates[link, t, 1] = fit.coordinates[t, 1]
                    paths.amplitude[link, t], paths.own[link, t] = fit.amplitude[t], fit.own[t]
                for a in range(2 * count):
                    for b in range(a + 1):
                        entry = fit.information[a, b]
                        paths.information[link, a, b] = paths.information[link, b, a] = entry
                gain = solve_step(fit.information, fit.gradient, step, 2 * count)
                best, share = explained, 1.0
                for a in range(2 * count):
                    share = min(share, _LONGEST_STEP_BINS / (abs(step[a]) + 1e-300))
            else:
                share /= 4
            if was_last:
                break


def resolved_peaks(echoes: Echoes, count: int, max_targets: int) -> Peaks:
    """`count` peaks per link: the resolved paths, and then the peaks of what those leave.

    A path's strength is that of a lone path that would be measured as well, so two that are
    barely apart count for little.
    """
    tables = tables_of(echoes)
    paths = resolve_paths(tables, max_targets + SPARE_PATHS, echoes.noise_ceiling)
    coordinates, strength = summits(
        without_paths(tables, paths.coordinates, paths.amplitude), count
    )
    peaks = peaks_with_covariance(
        echoes,
        np.concatenate([paths.coordinates, coordinates], 1),
        np.concatenate([_as_if_alone(echoes, paths), strength], 1),
    )
    return Peaks(peaks.coordinates[:, :count], peaks.strength[:, :count], peaks.covariance)


def _as_if_alone(echoes: Echoes, paths: LinkPaths) -> Floats:
    """(l, T) strengths s, such that a lone path's covariance U^-1 / s is as large as the joint one.

    That is s = 2 / trace(U C). It is at most what the path alone explains, and never so low that
    a clear path could pass for noise.
    """
    links, places = paths.own.shape
    if paths.present.max() < 2:
        return paths.own
    present = np.repeat(np.arange(places) < paths.present[:, None], 2, 1)
    information = paths.information * (present[:, :, None] & present[:, None, :])
    ridge = 1e-9 * np.einsum("lii->li", information) + 1e-9
    joint = np.linalg.inv(information + ridge[:, :, None] * np.eye(2 * places))
    unit = echoes.correlator.pilots.unit_information[echoes.tx]
    spread = np.einsum("ltitj,lij->lt", joint.reshape(links, places, 2, places, 2), unit)
    clear = _CLEAR * echoes.noise_ceiling[:, None]
    return np.asarray(np.minimum(paths.own, np.maximum(2 / np.maximum(spread, 1e-300), clear)))


def paths_in(echoes: Echoes, most: int) -> LinkPaths:
    """Those that stand out from noise."""
    return resolve_paths(tables_of(echoes), most, echoes.noise_ceiling)
