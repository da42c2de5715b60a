import numpy as np
import pytest

from isacnet_model.downlink import channel_gain
from isacnet_model.link_budget import nominal_state
from isacnet_planner.problem import Problem
from scenarios import paper


@pytest.fixture
def small():
    """Makes the paper's scenario on a small grid, at the same power per RE."""

    def make(shape=(32, 16), rate=4, **changes):
        power_dbm = 43 + 10 * np.log10(shape[0] * shape[1] / 8192)
        tx = [{"position_m": at, "power_dbm": power_dbm} for at in ([-80, 80], [80, -80])]
        ofdm = {"subcarriers": shape[0], "symbols": shape[1]}
        return paper(**{"ofdm": ofdm, "tx": tx, "downlink": {"min_rate_bps_hz": rate}} | changes)

    return make


@pytest.fixture
def problem_of():
    def make(scenario):
        allowed = np.ones((len(scenario.tx), *scenario.ofdm.shape), bool)
        return Problem.of(scenario, nominal_state(scenario), channel_gain(scenario), allowed)

    return make
