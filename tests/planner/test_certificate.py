"""The bound and the power step, against programmes written out here from the model alone."""

import cvxpy as cp
import numpy as np
import pytest

from isacnet_model.downlink import channel_gain
from isacnet_model.link_budget import power_budgets_w
from isacnet_model.plan import summarise_plan
from isacnet_model.units import watts
from isacnet_planner.planning import make_plan
from programmes import crb_of, sidelobe_limits
from scenarios import stations

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
IN_SPACE = {
    "rx": stations([80, 80, 25], [-80, -80, 10], [0, 110, 30]),
    "target": [{"position_m": [40, 35, 70], "velocity_mps": [15, 15, -3]}],
    "sensing": {"area_m": [[-70, 70], [-70, 70], [40, 120]]},
}


def direct_optimum(scenario, allowed, unit, data_res=None):
    """The relaxation in which uses share an RE in time; or, given `data_res`, fixed masks."""
    res, planner = scenario.ofdm.res, scenario.planner
    sensing, data, share = (cp.Variable((len(scenario.tx), res), nonneg=True) for _ in range(3))
    cap = res if planner.max_boost_db is None else 10 ** (planner.max_boost_db / 10)
    snr = channel_gain(scenario).max(1).reshape(data.shape) / watts(scenario.downlink.noise_dbm)
    snr *= power_budgets_w(scenario)[:, None] / res
    nats = cp.multiply(np.log(snr), share) - cp.rel_entr(share, cp.multiply(1 / snr, share) + data)
    constraints = [
        cp.sum(sensing + data, axis=1) <= res,
        sensing <= cap * allowed.reshape(data.shape),
        data <= cap * share,
        cp.sum(sensing) <= cap * (planner.max_sensing_res or res),
        cp.sum(nats) / res >= scenario.downlink.min_rate_bps_hz * np.log(2),
        cp.sum(sensing / cap + share, axis=0) <= 1
        if data_res is None
        else share <= data_res.reshape(data.shape),
        *sidelobe_limits(scenario, sensing),
    ]
    programme = cp.Problem(cp.Minimize(crb_of(scenario, sensing, unit)), constraints)
    return unit * programme.solve(cp.CLARABEL, max_step_fraction=0.8, min_switch_step_length=1e-3)


@pytest.mark.parametrize(
    ("planner", "slack"),
    [
        ({}, 0.005),
        ({"sidelobe_db": -16, "position_weight": 0}, 0.01),
        ({"sidelobe_form": "absolute", "sidelobe_db": -6}, 0.01),
        ({"sidelobe_oversampling": 2}, 0.005),
        ({"max_boost_db": 7}, 0.02),
        pytest.param({"max_boost_db": 6, "max_sensing_res": 26}, 0.15, marks=pytest.mark.slow),
    ],
)
def test_bound_agrees_with_the_relaxation_solved_directly(small, planner, slack):
    scenario = small((16, 8), rate=3, planner=planner)
    summary = summarise_plan(scenario, make_plan(scenario))
    relaxed = direct_optimum(scenario, np.ones((2, 16, 8)), summary.crb)
    assert (1 - slack) * relaxed <= summary.crb_lower_bound <= relaxed * (1 + 1e-5)
    assert relaxed <= summary.crb


@pytest.mark.slow
@pytest.mark.parametrize("planner", [{}, {"velocity_weight": 0, "max_boost_db": 7}])
def test_bound_and_powers_hold_with_heights(small, planner):
    scenario = small((16, 8), rate=3, planner=planner, **IN_SPACE)
    plan = make_plan(scenario)
    crb = summarise_plan(scenario, plan).crb
    relaxed = direct_optimum(scenario, np.ones((2, 16, 8)), crb)
    assert 0.98 * relaxed <= plan.crb_lower_bound <= relaxed * (1 + 1e-5) <= crb
    best = direct_optimum(scenario, plan.sensing_power_w > 0, crb, plan.data_power_w.any(1))
    assert crb == pytest.approx(best, rel=1e-3)


def test_bound_and_plan_keep_to_the_allowed_res(small):
    scenario = small((16, 8), rate=3)
    allowed = np.random.default_rng(3).random((2, 16, 1)) < np.full(8, 0.6)
    plan = make_plan(scenario, allowed=allowed)
    assert not plan.sensing_power_w[~allowed].any()
    relaxed = direct_optimum(scenario, allowed, plan.crb_lower_bound)
    assert 0.99 * relaxed <= plan.crb_lower_bound <= relaxed * (1 + 1e-5)


def test_powers_are_the_best_for_their_masks(small):
    scenario = small((16, 8), rate=3)
    plan = make_plan(scenario)
    crb = summarise_plan(scenario, plan).crb
    best = direct_optimum(scenario, plan.sensing_power_w > 0, crb, plan.data_power_w.any(1))
    assert crb == pytest.approx(best, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, IN_SPACE], ids=["level", "heights"])
def test_bound_is_below_every_other_scheme_that_meets_the_limit(small, changes):
    planner = {"sidelobe_db": -6}
    bound = make_plan(small((16, 12), planner=planner, **changes)).crb_lower_bound
    for scheme in ("fdb", "tdi", "random", "paper"):
        scenario = small((16, 12), planner=planner | {"scheme": scheme}, **changes)
        summary = summarise_plan(scenario, make_plan(scenario))
        assert summary.sidelobe_db <= -6 + 1e-6
        assert bound < summary.crb
        assert summary.crb_lower_bound == (bound if scheme == "paper" else None)
