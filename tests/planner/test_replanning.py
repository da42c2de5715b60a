"""Plans that start from the last one, against plans made from nothing."""

import numpy as np
import pytest

from isacnet_model import bounds
from isacnet_model.link_budget import nominal_state
from isacnet_nodes.job import Job
from isacnet_nodes.roles.planner import Planner
from isacnet_nodes.wire.messages import Feedback, PlanRequest
from isacnet_planner.planning import make_plan
from isacnet_planner.progress import listening
from scenarios import paper, paper_plan

PATH = np.array([[40 - 20 * step, 35 - 12 * step, -20, -12] for step in range(1, 5)], float)


def crb(scenario, plan, state):
    return bounds.weighted_crb(scenario, bounds.state_bound(scenario, plan.sensing_power_w, state))


def gap(scenario, plan, state):
    return crb(scenario, plan, state) / plan.crb_lower_bound - 1


def with_stages(*arguments, **options):
    stages = []
    with listening(stages.append):
        return make_plan(*arguments, **options), stages


def test_replans_take_few_rounds_and_neither_gap_nor_res_creep():
    scenario, plan = paper(), paper_plan()
    first_gap = gap(scenario, plan, nominal_state(scenario))
    for state in PATH:
        plan, stages = with_stages(scenario, state, last=plan, first_gap=first_gap)
        assert len(stages) < 20  # of about 100 from nothing
        assert 0 < gap(scenario, plan, state) <= first_gap + 0.01
        assert np.count_nonzero(plan.sensing_power_w) < 130
    afresh = make_plan(scenario, state)
    assert plan.crb_lower_bound < crb(scenario, afresh, state)
    assert crb(scenario, plan, state) < 1.01 * crb(scenario, afresh, state)


@pytest.mark.slow
def test_a_replan_that_falls_short_gives_way_to_a_plan_from_nothing(small):
    scenario, state = small((40, 16)), PATH[1]
    one_sided = make_plan(scenario, allowed=np.array([True, False])[:, None, None])
    plan = make_plan(scenario, state, last=one_sided, first_gap=0.05)
    assert np.array_equal(plan.sensing_power_w, make_plan(scenario, state).sensing_power_w)


@pytest.mark.slow
@pytest.mark.parametrize(
    "planner",
    [
        {"scheme": "paper"},
        {"scheme": "tdi"},
        {"scheme": "fdb"},
        {"max_boost_db": 8},
        {"sidelobe_form": "absolute"},
        {"max_sensing_res": 70},
        {"sidelobe_db": 0},
    ],
    ids=str,
)
def test_every_optimiser_replans_under_every_option(small, planner):
    scenario, state = small((64, 32), planner=planner), np.array([35.0, 30, 15, 15])
    first = make_plan(scenario)
    first_gap = first.crb_lower_bound and gap(scenario, first, nominal_state(scenario))
    plan, stages = with_stages(scenario, state, last=first, first_gap=first_gap)
    afresh, all_stages = with_stages(scenario, state)
    assert len(stages) < len(all_stages) / 2
    assert crb(scenario, plan, state) < 1.015 * crb(scenario, afresh, state)


@pytest.mark.parametrize(
    "sensing", [{}, pytest.param({"clutter_removal": True}, marks=pytest.mark.slow)]
)
def test_a_restarted_planner_makes_the_same_plans(small, sensing):
    job = Job(small((40, 16), user=[], planner={"replan_every": 10}, sensing=sensing))

    def replan(planner, version):
        request = PlanRequest(version, 10 * version, version - 1)
        return planner.handle(Feedback((), None, tuple(PATH[version]), request), 0)[-1][1]

    steady, restarted = Planner(job), Planner(job)
    steady.handle(PlanRequest(0, 0, 0), 0)
    restarted.handle(in_force := replan(steady, 1), 0)
    expected, found = (replan(one, 2).allocations[0] for one in (steady, restarted))
    assert found._replace(seconds=0) == expected._replace(seconds=0)
    assert found.sensing_power_w != in_force.allocations[0].sensing_power_w
