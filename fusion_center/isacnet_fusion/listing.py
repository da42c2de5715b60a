"""Echoes at an array, as the boxes see them: a long list of peaks for each link.

A map of ceilings over four coordinates would be too large. The list only shows where to climb;
every state is then scored on the echoes themselves.
"""

import numpy as np

from isacnet_fusion.peak_lists import PeakLists, angle_periods, floor_below
from isacnet_fusion.space import Space
from isacnet_model.arrays import Floats
from isacnet_signal.beams import LISTED, scanned
from isacnet_signal.correlator import FALSE_PATHS
from isacnet_signal.path_climb import lone_paths
from isacnet_signal.profiles import Profiles
from isacnet_signal.resolution import survey
from isacnet_signal.tables import Tables

_TOUCHED = 4.0  # p^T U p, within which a taken path is in a peak's main lobe or next to it


def with_lists(space: Space, tables: Tables, most_paths: int) -> tuple[Tables, Floats]:
    """The tables of a space's first links, with their resolved paths and the peaks those leave.

    With them comes the strength (l,) of the weakest peak that is listed.
    """
    links = np.arange(len(tables.tx))
    crowded, clear = space.noise_level(LISTED)[links], space.noise_level(FALSE_PATHS)[links]
    paths, rest = survey(scanned(tables, links, crowded), most_paths, clear, crowded)
    left = rest.of_array
    peaks = np.concatenate([paths.coordinates, left.peaks], 1)
    strength = np.concatenate([paths.own, left.strength], 1)
    order = links[:, None], np.argsort(-strength, 1, kind="stable")[:, :LISTED]
    profiles = tables.of_array._replace(peaks=peaks[order], strength=strength[order])
    weakest = np.where(left.strength > 0, left.strength, np.inf).min(1)
    return tables._replace(profiles=profiles), np.where(weakest < np.inf, weakest, 1)


def relisted(space: Space, tables: Tables) -> Tables:
    """With each listed peak that a taken path touches lowered to what is left there."""
    if (profiles := tables.profiles) is None:
        return tables
    links = len(tables.tx)
    apart = profiles.peaks[:, :, None] - profiles.taken[:, None]
    periods = space.periods[:links, None, None]
    apart = (apart - periods * np.rint(apart / periods)) * space.frame.sharpness[:links, None, None]
    touched = (np.vecdot(apart, apart) < _TOUCHED) & (profiles.amplitude[:, None] != 0)
    touched, strength = touched.any(2), profiles.strength.copy()
    left = lone_paths(tables, touched.nonzero()[0], profiles.peaks[touched], False)[1]
    strength[touched] = np.minimum(strength[touched], left)
    return tables._replace(profiles=profiles._replace(strength=strength))


def listed(
    space: Space, profiles: Profiles, unlisted: Floats | None, reports: PeakLists
) -> PeakLists:
    """The lists of the echoes and then the reports, each in the order of its delays."""
    coordinates, strength = reports.coordinates, reports.strength
    if unlisted is not None:
        room = (0, 0), (0, LISTED - strength.shape[1])
        coordinates = np.concatenate([profiles.peaks, np.pad(coordinates, (*room, (0, 0)))])
        strength = np.concatenate([profiles.strength, np.pad(strength, room)])
        unit = space.unit_information[: len(unlisted)] + 1e-9 * np.eye(4)
        reports = reports._replace(
            unit_information=np.concatenate([unit, reports.unit_information]),
            floor=np.concatenate([floor_below(unlisted.tolist()), reports.floor]),
            periods=angle_periods(space, len(strength)),
        )
    delays = np.where(strength > 0, coordinates[..., 0], np.inf)
    order = np.arange(len(strength))[:, None], np.argsort(delays, 1, kind="stable")
    coordinates = np.concatenate([delays[..., None], coordinates[..., 1:]], -1)
    return reports._replace(coordinates=coordinates[order], strength=strength[order])
