"""`isacnet.bounds`, against values from numerical derivatives of the raw signal."""

import tracemalloc

import numpy as np
import pytest

import isacnet
from scenarios import SPLIT_BOUNDS

N, M = np.indices((128, 64))


def halves(first):
    return np.stack([first, ~first]) * 10**1.3 / first.sum()


@pytest.mark.parametrize(
    ("first", "position_m", "velocity_mps"),
    SPLIT_BOUNDS,
)
def test_the_papers_network(first, position_m, velocity_mps, caplog):
    found = isacnet.bounds("default", halves(first))
    assert found.position_bound_m == pytest.approx(position_m, abs=6e-7)
    assert found.velocity_bound_mps == pytest.approx(velocity_mps, abs=6e-7)
    assert isinstance(found.crb, float) and found.crb == pytest.approx(np.trace(found.covariance))
    assert not caplog.text


def test_heights_with_the_same_snr_on_every_link():
    comb = np.indices((256, 64))[0] % 3 == np.arange(3)[:, None, None]
    found = isacnet.bounds("heights", 1.0 * comb, [30, -20, 100, 10, -15, 2], link_snr_db=20)
    values = found.position_bound_m, np.sqrt(found.covariance[2, 2]), found.velocity_bound_mps
    assert values == pytest.approx((0.979704, 0.552810, 0.812500), abs=6e-7)


def test_10000_states_on_100_links_take_little_memory():
    rng = np.random.default_rng(0)
    places = {
        kind: [{"position_m": p} for p in rng.uniform(80, 200, (10, 2))] for kind in ("tx", "rx")
    }
    power_w = 1e-3 * (np.arange(10)[:, None, None] == N % 10)
    states = rng.uniform(-20, 20, (100, 100, 4))
    scenario = isacnet.load_scenario(places)
    tracemalloc.start()
    found = isacnet.bounds(scenario, power_w, states)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 30e6 and len(repr(found)) < 1500
    assert found.covariance.shape == (100, 100, 4, 4) and found.crb.shape == (100, 100)
    for place in ((0, 0), (41, 7), (99, 99)):
        assert found.crb[place] == pytest.approx(
            isacnet.bounds(scenario, power_w, states[place]).crb
        )


def test_powers_that_fix_nothing_or_that_no_plan_allows(caplog):
    assert isacnet.bounds(None, np.zeros((2, 128, 64))).position_bound_m == np.inf
    isacnet.bounds(None, np.ones((2, 128, 64)))
    assert "share 8,192 REs" in caplog.text and "its budget is 19.95 W" in caplog.text


@pytest.mark.parametrize(
    ("power_w", "state", "message"),
    [
        (np.ones((2, 64, 128)), None, r"\(2, 64, 128\).*\(2, 128, 64\)"),
        (halves(N < 64) > 0, None, "booleans holds no powers"),
        (halves(N < 64) + 0j, None, "not complex"),
        (-halves(N < 64), None, "not in dB"),
        (halves(N < 64), np.zeros((4, 9)), r"last axis must hold \(x, y, vx, vy\)"),
        (halves(N < 64), [0, 0, 0, np.nan], "state: holds NaN"),
        (halves(N < 64), [[0, 0], [0]], "differ in length"),
    ],
)
def test_bad_input(power_w, state, message):
    with pytest.raises(isacnet.InputError, match=message):
        isacnet.bounds(None, power_w, state)
