"""Plans for receivers with arrays, against the model's bound."""

import numpy as np
import pytest
from scipy.optimize import minimize

from isacnet_model import bounds
from isacnet_model.link_budget import nominal_state, power_budgets_w
from isacnet_model.plan import summarise_plan
from isacnet_planner.planning import make_plan
from isacnet_planner.schemes.catalogue import built_in_schemes

FACING = {"rows": 4, "columns": 8, "orientation_deg": [-130, -20, 5], "pattern": "tr38901"}
PANEL = {"position_m": [80, 80, 25], "array": FACING}
LINE = {"position_m": [-80, -80, 10], "array": {"columns": 16, "orientation_deg": [40, 0, 0]}}
ONE_TX = [{"position_m": [-80, 80, 20], "power_dbm": 30}]
IN_SPACE = {
    "target": [{"position_m": [40, 35, 70], "velocity_mps": [15, 15, -3]}],
    "sensing": {"area_m": [[-70, 70], [-70, 70], [40, 120]]},
}
NETWORKS = {
    "mixed": {"rx": [PANEL, LINE, {"position_m": [0, 110, 30]}], **IN_SPACE},
    "level": {"rx": [LINE, {"position_m": [80, 80]}]},
    "one link": {"tx": ONE_TX, "rx": [PANEL], **IN_SPACE},
    "one level link": {"tx": ONE_TX, "rx": [LINE], "planner": {"position_weight": 0}},
    "two links": {"rx": [PANEL], **IN_SPACE},
}
networks = pytest.mark.parametrize("network", NETWORKS.values(), ids=NETWORKS)


def crb_of(scenario, shares):
    power_w = shares * power_budgets_w(scenario)[:, None, None]
    covariance = bounds.state_bound(scenario, power_w, nominal_state(scenario))
    return bounds.weighted_crb(scenario, covariance)


@networks
def test_objective_and_its_slope_match_the_models_crb(small, problem_of, network):
    scenario = small((9, 7), **network)
    objective = problem_of(scenario).objective
    power, nudge = np.random.default_rng(0).random((2, len(scenario.tx), 9, 7)) ** 4 / 63
    value, slope = objective.slope(objective.moments(power), objective.stated_root_weight)
    assert value * objective.unit == pytest.approx(crb_of(scenario, power), rel=1e-6)
    ends = [crb_of(scenario, power + step * nudge) for step in (-1e-5, 1e-5)]
    fall = np.log(ends[0] / ends[1]) / 2e-5
    assert (objective.field(slope) * nudge).sum() == pytest.approx(fall, rel=1e-4)


@networks
def test_plans_lie_just_above_their_bounds(small, network):
    scenario = small((48, 16), rate=2, **network)
    assert 0 < summarise_plan(scenario, make_plan(scenario)).gap < 0.08


@pytest.mark.parametrize("name", ["mixed", "one link"])
def test_the_bound_is_the_least_that_a_general_optimiser_finds(small, name):
    """With no users and no limit, that is the model's CRB over each budget's shares of the REs."""
    scenario = small((4, 3), user=[], planner={"sidelobe_db": 0}, **NETWORKS[name])

    def log_crb(roots):
        shares = roots.reshape(-1, 4, 3) ** 2
        return np.log(crb_of(scenario, shares / shares.sum((1, 2), keepdims=True)))

    least = np.exp(minimize(log_crb, np.ones(12 * len(scenario.tx)), tol=1e-4).fun)
    assert 0.995 * least < make_plan(scenario).crb_lower_bound <= least


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mixed", "one link"])
def test_every_scheme_plans_and_none_beats_the_bound(small, name):
    scenarios = [
        small((32, 28), rate=2, planner={"scheme": scheme, "sidelobe_db": -5}, **NETWORKS[name])
        for scheme in built_in_schemes()
    ]
    ours, *others = (summarise_plan(one, make_plan(one)) for one in scenarios)
    assert ours.crb < 1.02 * min(one.crb for one in others if one.sidelobe_db <= -5)
    assert all(one.crb > ours.crb_lower_bound for one in others if one.sidelobe_db <= -5)
