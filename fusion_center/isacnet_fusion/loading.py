"""Having the search's kernels compiled, or read from the cache, before the first frame."""

import numpy as np

from isacnet_fusion.boxes import descend
from isacnet_fusion.evidence import Evidence
from isacnet_fusion.space import Space
from isacnet_model.geometry import Deployment
from isacnet_model.pilots import Pilots
from isacnet_model.scenario import Ofdm
from isacnet_signal.correlator import Correlator
from isacnet_signal.kernel_cache import load
from isacnet_signal.tables import blank_tables
from isacnet_signal.window import Window


def load_search() -> None:
    for exercise in (climb_nothing, descend_nothing):
        load(exercise)


def climb_nothing() -> None:
    _no_evidence().fit_at(np.zeros((1, 4)))


def descend_nothing() -> None:
    evidence = _no_evidence()
    descend(evidence.space.frame, evidence.ceilings, evidence.reports, np.ones(3), 0.0, 1)


def _no_evidence() -> Evidence:
    deployment = Deployment(Ofdm(), np.ones((1, 3)), np.eye(3), 1, np.array([[2.0, 3]] * 2), 1)
    correlator = Correlator(Pilots.from_powers(np.ones((1, 2, 2)), 0), Window.of_search(deployment))
    return Evidence(Space(deployment, correlator, np.arange(3)), blank_tables(3))
