"""Having the search's kernels compiled, or read from the cache, before the first frame."""

from dataclasses import replace

import numpy as np

from isacnet_fusion.boxes import descend
from isacnet_fusion.ceilings import ceilings_of
from isacnet_fusion.evidence import Evidence
from isacnet_fusion.peak_lists import PeakLists
from isacnet_fusion.space import Space
from isacnet_model.aperture import Aperture
from isacnet_model.geometry import Deployment
from isacnet_model.pilots import Pilots
from isacnet_model.scenario import Ofdm
from isacnet_signal.correlator import Correlator
from isacnet_signal.kernel_cache import load
from isacnet_signal.peaks import Peaks
from isacnet_signal.tables import blank_tables
from isacnet_signal.window import Window


def load_search(has_arrays: bool = False) -> None:
    load(climb_angles if has_arrays else climb_nothing)
    load(descend_angles if has_arrays else descend_nothing)


def climb_nothing(columns: int = 1) -> None:
    _no_evidence(columns).fit_at(np.zeros((1, 4)))


def descend_nothing(columns: int = 1) -> None:
    evidence = _no_evidence(columns)
    descend(evidence.space.frame, evidence.ceilings, evidence.lists, np.ones(1), 0.0, 1)
    ceilings_of(blank_tables(1, has_arrays=columns > 1))


def climb_angles() -> None:
    climb_nothing(2)


def descend_angles() -> None:
    descend_nothing(2)


def _no_evidence(columns: int) -> Evidence:
    """On one link, which reports no peak."""
    stations_m, area_m = np.eye(3)[:, None], np.array([[2.0, 3]] * 2)
    antennas = Aperture(), Aperture(columns=columns)
    deployment = Deployment(Ofdm(), stations_m[0], stations_m[1], 1, area_m, 1, 0, antennas)
    correlator = Correlator(Pilots.from_powers(np.ones((1, 2, 2)), 0), Window.of_search(deployment))
    evidence = Evidence.none(space := Space(deployment, correlator, np.arange(1)))
    peaks = Peaks.ranked(
        np.zeros((1, 1, len(space.periods.T))), np.zeros((1, 1)), space.unit_covariance
    )
    return replace(evidence, reports=PeakLists.of(peaks, space))
