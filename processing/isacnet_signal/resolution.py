"""Resolving a link's echo into paths, each freed of the others' main lobes and sidelobes."""

from functools import lru_cache

import numpy as np

from isacnet_model.arrays import Floats, Ints
from isacnet_signal.beams import LISTED, scanned
from isacnet_signal.correlator import Echoes
from isacnet_signal.path_climb import LinkPaths, refine
from isacnet_signal.peaks import Peaks, peaks_with_covariance
from isacnet_signal.summits import TRIED_PEAKS, scanned_tables, summits
from isacnet_signal.tables import Tables, without_paths

# A first guess may be a sidelobe, or lie between two paths. It is dropped once they are all in.
SPARE_PATHS = 2
_CLEAR = 2  # times the strength that noise seldom reaches
_SIDELOBE = 0.25  # the most of a path's strength that a scan is expected to find elsewhere


def resolve_paths(
    tables: Tables, most: int, threshold: Floats, start: Floats | None = None
) -> LinkPaths:
    """Up to `most` paths per link, each of which explains more than `threshold` (l,).

    Each round adds the highest peak of what is left, and refines a link's paths together.
    `start` (l, T, C) are paths to begin with.
    """
    paths = LinkPaths.none(len(tables.tx), most, tables.coordinate_count)
    links = np.arange(len(tables.tx))
    if start is not None:
        paths.coordinates[:, : start.shape[1]], paths.present[:] = start, start.shape[1]
        refine(tables, paths, links)
        _drop_needless(tables, paths, threshold)
    _add_paths(tables, paths, links, threshold)
    _drop_needless(tables, paths, threshold)
    return paths


def survey(
    tables: Tables, most: int, threshold: Floats, noise_level: Floats
) -> tuple[LinkPaths, Tables]:
    """As `resolve_paths`, with the tables of what the paths leave.

    With arrays, a strong path's sidelobes crowd weak paths off a scan's list. So each link is
    scanned again, as `beams.scanned` does it, for as long as that brings new paths.
    """
    if (profiles := tables.profiles) is None:
        paths = resolve_paths(tables, most, threshold)
        return paths, without_paths(tables, paths.coordinates, paths.amplitude)
    paths = LinkPaths.none(len(tables.tx), most, 4)
    links: Ints = np.arange(len(tables.tx))
    for _ in range(most):
        if (is_full := paths.present == most).any():
            # Sidelobes of a path that hid in another's lobe may have taken all the room.
            _drop_needless(tables, paths, is_full * profiles.strength[:, 0] / _CLEAR)
        # Below that, what is left may be the sidelobe of a path that was not tried.
        doubtful = _SIDELOBE * profiles.strength[:, TRIED_PEAKS - 1]
        added = _add_paths(tables, paths, links, np.maximum(threshold, doubtful))
        _drop_needless(tables, paths, threshold)
        rest = without_paths(tables, paths.coordinates, paths.amplitude)
        if not len(links := added):
            break
        rest = scanned(rest, links, noise_level)
        profiles = profiles._replace(peaks=rest.of_array.peaks, strength=rest.of_array.strength)
        tables = tables._replace(profiles=profiles)
    return paths, rest


def _add_paths(tables: Tables, paths: LinkPaths, links: Ints, threshold: Floats) -> Ints:
    """To those links, while they have room. Returns the links that got any."""
    before = paths.present.copy()
    while len(links := links[paths.present[links] < paths.own.shape[1]]):
        rest = tables
        if paths.present.any():
            rest = without_paths(tables, paths.coordinates, paths.amplitude)
        peak, strength = summits(rest, 1, links)
        if not len(links := links[strength[links, 0] > threshold[links]]):
            break
        paths.coordinates[links, paths.present[links]] = peak[links, 0]
        paths.present[links] += 1
        refine(tables, paths, links)
    return np.flatnonzero(paths.present > before)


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
        refine(tables, paths, link)


@lru_cache(1)  # a receiver's modes ask for the same frame's in turn
def _surveyed(echoes: Echoes, most: int) -> tuple[LinkPaths, Tables]:
    return survey(scanned_tables(echoes), most, echoes.noise_ceiling, echoes.noise_level(LISTED))


def resolved_peaks(echoes: Echoes, count: int, max_targets: int) -> Peaks:
    """`count` peaks per link: the resolved paths, and then the peaks of what those leave.

    A path's strength is that of a lone path that would be measured as well, so two that are
    barely apart count for little.
    """
    paths, rest = _surveyed(echoes, max_targets + SPARE_PATHS)
    coordinates, strength = summits(rest, count)
    peaks = peaks_with_covariance(
        echoes,
        np.concatenate([paths.coordinates, coordinates], 1),
        np.concatenate([_as_if_alone(echoes, paths), strength], 1),
    )
    return Peaks(peaks.coordinates[:, :count], peaks.strength[:, :count], peaks.covariance)


def _as_if_alone(echoes: Echoes, paths: LinkPaths) -> Floats:
    """(l, T) strengths s, such that a lone path's covariance U^-1 / s is as large as the joint one.

    For n coordinates that the link measures, that is s = n / trace(U C). It is at most what the
    path alone explains, and never so low that a clear path could pass for noise.
    """
    links, places, axes = paths.coordinates.shape
    if paths.present.max() < 2:
        return paths.own
    present = np.repeat(np.arange(places) < paths.present[:, None], axes, 1)
    information = paths.information * (present[:, :, None] & present[:, None, :])
    ridge = 1e-9 * np.einsum("lii->li", information) + 1e-9
    joint = np.linalg.inv(information + ridge[:, :, None] * np.eye(axes * places))
    unit = echoes.unit_information
    spread = np.einsum("ltitj,lij->lt", joint.reshape(links, places, axes, places, axes), unit)
    measured = 2 + unit[:, 2:].any(2).sum(1, keepdims=True)
    alone = np.maximum(
        measured / np.maximum(spread, 1e-300), _CLEAR * echoes.noise_ceiling[:, None]
    )
    return np.asarray(np.minimum(paths.own, alone))
