"""Having the search's kernels compiled, or read from the cache, before the first frame."""

import numpy as np

from isacnet_fusion.evidence import Evidence
from isacnet_fusion.search import search
from isacnet_fusion.space import Space
from isacnet_model.geometry import Deployment
from isacnet_model.pilots import Pilots
from isacnet_model.scenario import Ofdm
from isacnet_signal.compiled import load
from isacnet_signal.correlator import Correlator
from isacnet_signal.tables import blank_tables
from isacnet_signal.window import Window


def load_search() -> None:
    load(_search_nothing)


def _search_nothing() -> None:
    deployment = Deployment(Ofdm(), np.ones((1, 3)), np.eye(3), 1, np.array([[2.0, 3]] * 2), 1)
    pilots = Pilots.from_powers(np.ones((1, 2, 2)), 0)
    correlator = Correlator(pilots, Window.of_search(deployment))
    search(Evidence(Space(deployment, correlator, np.arange(3)), blank_tables(3)))
