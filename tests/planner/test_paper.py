"""The paper's Algorithm 1. Each step that it takes is solved again by CVXPY and Clarabel."""

import cvxpy as cp
import numpy as np
import pytest

from isacnet_model.downlink import channel_gain
from isacnet_model.errors import InputError
from isacnet_model.link_budget import power_budgets_w
from isacnet_model.plan import summarise_plan
from isacnet_model.units import watts
from isacnet_planner import interior, paper_steps
from isacnet_planner import paper as algorithm
from isacnet_planner.planning import make_plan
from programmes import crb_of, sidelobe_limits
from scenarios import paper

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
ARRAY = {"columns": 8, "orientation_deg": [-130, 0, 0]}


def steps_taken(monkeypatch, scenario):
    """(problem, before, after, penalty) of each, with no penalty for a power step."""
    steps = []
    for step in (paper_steps.power_step, paper_steps.mask_step):

        def recorded(problem, last, *penalty, step=step):
            steps.append((problem, last, found := step(problem, last, *penalty), penalty))
            return found

        monkeypatch.setattr(algorithm, step.__name__, recorded)
    make_plan(scenario)
    return steps


def written_out(scenario, unit, last, penalty):
    """A step as the paper states it, and its variables."""
    planner, res = scenario.planner, scenario.ofdm.res
    snr = channel_gain(scenario).max(1).reshape(-1, res) / watts(scenario.downlink.noise_dbm)
    snr *= power_budgets_w(scenario)[:, None] / res
    if penalty:
        sensing, data = variables = [cp.Variable(snr.shape, nonneg=True) for _ in range(2)]
        sensed = cp.multiply(last.power, sensing)
        nats = cp.multiply(np.log1p(snr * last.power), data)
        tangent = cp.multiply(1 - 2 * last.sensing_mask, sensing)
        cost = penalty[0] * cp.sum(tangent + cp.multiply(1 - 2 * last.data_mask, data))
        own = [
            cp.sum(sensing + data, axis=0) <= 1,
            cp.sum(sensing) <= (planner.max_sensing_res or res),
        ]
    else:
        (power,) = variables = [cp.Variable(snr.shape, nonneg=True)]
        sensed, cost = cp.multiply(last.sensing_mask, power), 0
        nats = cp.multiply(last.data_mask, cp.log(1 / snr + power) + np.log(snr))
        cap = res if planner.max_boost_db is None else 10 ** (planner.max_boost_db / 10)
        own = [cp.sum(power, axis=1) <= res, power <= cap]
    # The steps keep 1e-4 inside the limit, and a mask step may fall that far short of the rate.
    inside = planner.model_copy(update={"sidelobe_db": planner.sidelobe_db - 8.686e-4})
    limits = sidelobe_limits(scenario.model_copy(update={"planner": inside}), sensed)
    rate = scenario.downlink.min_rate_bps_hz * np.log(2) * (1 - 1e-4 * len(penalty))
    constraints = [*own, cp.sum(nats) / res >= rate, *limits]
    return cp.Problem(cp.Minimize(crb_of(scenario, sensed, unit) + cost), constraints), variables


def check_step(scenario, problem, last, found, penalty):
    unit = problem.objective.unit * last.value(problem)
    programme, variables = written_out(scenario, unit, last, penalty)
    least = programme.solve(cp.CLARABEL, max_step_fraction=0.8, min_switch_step_length=1e-3)
    ours = (found.sensing_mask, found.data_mask) if penalty else (found.power,)
    for variable, value in zip(variables, ours, strict=True):
        variable.value = value
    # 0.1% of the CRB alone, since a high penalty makes the sum up to a thousand times as large.
    crb = problem.objective.unit * found.value(problem) / unit
    assert programme.objective.value == pytest.approx(least, abs=1e-3 * crb)
    assert max(np.max(one.violation()) for one in programme.constraints) < 1e-4


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("changes", "which"),
    [
        ({}, slice(2)),
        slow({"rate": 5}, slice(None)),
        slow({"shape": (24, 12), "planner": {"position_weight": 5}}, slice(None)),
        slow({"planner": {"sidelobe_form": "absolute", "sidelobe_db": -6}}, slice(None)),
        slow({"planner": {"sidelobe_oversampling": 2}}, slice(None)),
        slow({"planner": {"max_boost_db": 7, "max_sensing_res": 30}}, slice(None)),
        slow({"rx": [{"position_m": [80, 80], "array": ARRAY}]}, slice(None)),
    ],
)
def test_each_step_reaches_cvxpys_optimum(small, monkeypatch, changes, which):
    planner = changes.get("planner", {}) | {"scheme": "paper"}
    scenario = small(**{"shape": (16, 8), "rate": 3} | changes | {"planner": planner})
    steps = steps_taken(monkeypatch, scenario)
    # Rounded masks may allow no plan, which is then rounded anew.
    if not steps[-2][3]:
        del steps[-2]
    for step in steps[which]:
        check_step(scenario, *step)


def test_a_step_that_fails_is_told(small, monkeypatch):
    def failing(problem, last, penalty):
        return None if penalty * 128 > 0.05 else paper_steps.mask_step(problem, last, penalty)

    monkeypatch.setattr(algorithm, "mask_step", failing)
    (note,) = make_plan(small((16, 8), rate=3, planner={"scheme": "paper"})).notes
    assert note == '"paper" stopped early: a step of its round 3 found no optimum'


def test_it_refuses_what_would_take_too_long(small, monkeypatch):
    with pytest.raises(InputError, match=r'^planner\.scheme: .* up to 32,768\. Use "optimized"'):
        make_plan(small((3276, 14), planner={"scheme": "paper"}))
    monkeypatch.setattr(interior, "_MOST_CONES", 5)
    with pytest.raises(InputError, match=r"^planner\.scheme: .* Raise planner\.sidelobe_db"):
        make_plan(small(planner={"scheme": "paper"}))


@pytest.mark.slow
def test_it_plans_the_papers_grid_and_does_no_better_than_ours():
    scenarios = [paper(planner={"scheme": scheme}) for scheme in ("optimized", "paper")]
    ours, theirs = (summarise_plan(one, make_plan(one)) for one in scenarios)
    assert ours.crb <= theirs.crb < 1.3 * ours.crb
    assert theirs.sidelobe_db <= -10 and theirs.rate_bps_hz >= 5
    assert max(theirs.sensing_res) < 150 and theirs.notes == []
