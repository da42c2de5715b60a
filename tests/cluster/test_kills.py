"""Actors that really die: by a signal, by a scenario's fault, or by an error of their own."""

import os
import random
import signal
from unittest import mock

import numpy as np
import pytest

import isacnet
from cluster.processes import actors, descendants, wait_until
from cluster.runs import (
    NODES,
    assert_every_frame_once,
    assert_same_estimates,
    at_frames,
    error_over_bound,
    events,
    inline,
    small,
    watching,
)
from isacnet_model.channel.ray_traced import TracedPaths
from isacnet_nodes.backends.launch import open_backend
from isacnet_nodes.conductor import Conductor
from isacnet_nodes.job import Job
from isacnet_nodes.plan_keeper import PlanKeeper
from isacnet_nodes.supervisor import Incident
from isacnet_nodes.window import MOST_FRAMES_IN_FLIGHT

pytestmark = [pytest.mark.disruptive, pytest.mark.usefixtures("local_ray")]

MOVING = [{"position_m": [20, 15], "velocity_mps": [0.5, 0.5], "motion": "constant-velocity"}]
CHANGING = {
    "target": MOVING,
    "planner": {"replan_every": 25},
    "fusion": {"modes": ["slf", "auto"]},
    "fronthaul": {"capacity_bps": 50e6},
}
# An outage is over within a window of frames, the restart's 20 frames, and another window.
APART_FRAMES = 2 * MOST_FRAMES_IN_FLIGHT + 40


def kill(node):
    pid = actors(descendants(os.getpid()))[node]
    os.kill(pid, signal.SIGKILL)
    wait_until(lambda: pid not in descendants(os.getpid()), f"{node} to end")


class Killer:
    """Kills the next group of nodes `gap` frames after the last group is back."""

    def __init__(self, groups, gaps):
        self.left, self._gaps = list(groups), iter(gaps)
        self._away, self._next_frame = set(), next(self._gaps)

    def run(self, scenario, **options):
        with watching("add_frames", self._on_frame), watching("add_incident", self._on_incident):
            return isacnet.run(scenario, **options)

    def _on_frame(self, outcome):
        if self.left and not self._away and outcome.frame >= self._next_frame:
            self._away = set(self.left.pop(0))
            for node in sorted(self._away):
                kill(node)

    def _on_incident(self, incident):
        if incident.event == "rejoined":
            self._away.remove(incident.node)
            self._next_frame = incident.frame + next(self._gaps, 0)


@pytest.mark.slow
def test_each_kind_of_actor_is_killed_while_plans_and_formats_change():
    victims = ["tx1", "rx2", "fusion", "planner"]
    scenario = small(frames=4 * APART_FRAMES + 200, **CHANGING)
    result = Killer([[node] for node in victims], [5] * 4).run(scenario)
    assert_every_frame_once(result)
    assert events(result) == [(node, event) for node in victims for event in ("died", "rejoined")]
    back = result.summary.events[-1].frame
    assert result.summary.plans[-1].from_frame > back + 25  # by the new planner
    for rows in result.estimates.values():
        assert {"ok", "fusion_down"} <= set(rows.status)
        assert (rows.receivers == 1).any()
        assert 0.7 < error_over_bound(rows, slice(back, None)) < 1.3


@pytest.mark.slow
def test_after_kills_under_one_plan_the_estimates_are_those_of_an_undisturbed_run():
    scenario = small(frames=3 * APART_FRAMES + 100)
    result = Killer([["tx2", "planner"], ["rx1", "fusion"], NODES], [5] * 3).run(scenario)
    assert sum(event == "rejoined" for _, event in events(result)) == 10
    assert_same_estimates(result, inline(scenario), slice(result.summary.events[-1].frame, None))


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, CHANGING], ids=["one-plan", "changing-plans"])
def test_soak_of_fifty_random_kills(changes):
    draw, groups = random.Random(6), []
    while (left := 50 - sum(map(len, groups))) > 0:
        groups.append(draw.sample(NODES, min(left, draw.choice((1, 1, 2, 3)))))
    scenario = small(
        frames=APART_FRAMES * len(groups) + 400, cluster={"max_restarts": 50}, **changes
    )
    result = Killer(groups, [draw.randrange(30) for _ in groups]).run(scenario)
    assert_every_frame_once(result)
    assert sorted(event for _, event in events(result)) == ["died"] * 50 + ["rejoined"] * 50
    for rows in result.estimates.values():
        assert 0.85 < error_over_bound(rows, slice(result.summary.events[-1].frame, None)) < 1.15


@pytest.mark.slow
def test_killed_and_frozen_workers_lose_no_frame():
    scenario = small(frames=600, cluster={"silence_s": 3}, **CHANGING)
    shared = isacnet.load_scenario(scenario, {"fusion.workers": 3})

    def freeze():
        os.kill(actors(descendants(os.getpid()))["worker3"], signal.SIGSTOP)

    with at_frames({30: lambda: kill("worker1"), 110: freeze, 310: lambda: kill("worker2")}):
        result = isacnet.run(shared)
    assert_same_estimates(result, inline(scenario))
    assert result.summary.plans == inline(scenario).summary.plans
    assert {("worker1", "died"), ("worker3", "silent"), ("worker2", "died")} <= {*events(result)}


@pytest.mark.slow
def test_workers_serve_a_fusion_center_that_has_been_restarted():
    scenario = small(frames=APART_FRAMES + 50)
    result = Killer([["fusion"]], [5]).run(isacnet.load_scenario(scenario, {"fusion.workers": 2}))
    assert events(result) == [("fusion", "died"), ("fusion", "rejoined")]
    assert_same_estimates(result, inline(scenario), slice(result.summary.events[-1].frame, None))


@pytest.mark.slow
def test_nodes_killed_before_the_first_plan_rejoin():
    scenario, keeper = small(frames=60), PlanKeeper.is_ready_for
    victims = ["planner", "rx1"]

    def kill_once_the_plan_is_asked_for(self, *arguments):
        ready = keeper(self, *arguments)
        while victims:
            kill(victims.pop(0))
        return ready

    with mock.patch.object(PlanKeeper, "is_ready_for", kill_once_the_plan_is_asked_for):
        result = isacnet.run(scenario)
    assert sorted(event for _, event in events(result)) == ["died"] * 2 + ["rejoined"] * 2
    assert_same_estimates(result, inline(scenario), slice(result.summary.events[-1].frame, None))


@pytest.mark.slow
def test_a_replay_survives_kills(tmp_path):
    scenario = small(frames=APART_FRAMES + 50)
    recorded = isacnet.run(scenario, backend="inline", record=True, out=tmp_path)
    replayed = Killer([["rx1", "fusion"]], [5]).run(scenario, echoes=tmp_path / "echoes.npz")
    assert_same_estimates(replayed, recorded, slice(replayed.summary.events[-1].frame, None))


@pytest.mark.slow
def test_a_recording_goes_on_while_the_fusion_center_is_down(tmp_path):
    scenario = small(frames=APART_FRAMES + 50)
    assert_every_frame_once(
        Killer([["fusion"]], [5]).run(scenario, record=True, out=tmp_path / "a")
    )
    isacnet.run(scenario, backend="inline", record=True, out=tmp_path / "b")
    echoes = (np.load(tmp_path / folder / "echoes.npz")["echo"] for folder in "ab")
    np.testing.assert_array_equal(*echoes)


def faults(*triples):
    return [dict(zip(("node", "frame", "kind"), triple, strict=True)) for triple in triples]


@pytest.mark.parametrize(
    "scheduled",
    [
        faults(("rx2", 10, "crash"), ("fusion", 51, "crash"), ("tx1", 115, "stall")),
        pytest.param(
            faults(("planner", 0, "crash"), ("tx2", 26, "crash"), ("tx2", 30, "crash"))
            + faults(("rx1", 40, "stall"), ("fusion", 41, "crash"), ("planner", 80, "stall")),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_faults_give_the_same_results_on_both_backends(scheduled):
    scenario = small(frames=120, fault=scheduled, cluster={"silence_s": 3}, **CHANGING)
    seen = []

    def look():
        seen.append(actors(descendants(os.getpid())))

    with at_frames({1: look, 100: look}):
        result = isacnet.run(scenario)
    reference = inline(scenario)
    assert_same_estimates(result, reference)
    assert result.summary.events == reference.summary.events
    assert result.summary.plans == reference.summary.plans
    assert seen[0]["fusion"] != seen[1]["fusion"]
    assert events(result)[-2:] == [(scheduled[-1]["node"], e) for e in ("silent", "given_up")]


@pytest.mark.slow
def test_a_node_that_keeps_dying_is_given_up_on_with_its_own_error():
    scenario = small(frames=300, cluster={"max_restarts": 1})
    # Paths for the first receiver only, which the checks of a real paths file would not let by.
    ones = np.ones((1, 1, 2, 1))
    job = Job(scenario, traced=TracedPaths(ones + 0j, 1e-6 * ones, ones, ones > 0, None))
    with open_backend("ray", job) as backend:
        news = list(Conductor(job, backend).run())
    incidents = [one for one in news if isinstance(one, Incident) and one.event != "started"]
    assert [(one.node, one.event) for one in incidents] == [
        ("rx2", event) for event in ("died", "rejoined", "died", "given_up")
    ]
    assert "failed 2 times" in incidents[-1].detail
    assert "IndexError: index 1 is out of bounds" in incidents[-1].detail
    assert [one.frame for one in news if hasattr(one, "modes")] == list(range(300))


@pytest.mark.slow
def test_a_frozen_fusion_center_fails_the_run_and_keeps_a_row_for_every_frame(tmp_path):
    def freeze():
        os.kill(actors(descendants(os.getpid()))["fusion"], signal.SIGSTOP)

    with at_frames({10: freeze}), pytest.raises(isacnet.RunError, match="no answer for 6 s"):
        isacnet.run(small(frames=100, cluster={"silence_s": 3}), out=tmp_path)
    assert len((tmp_path / "frames.csv").read_text().splitlines()) == 1 + 2 * 100
