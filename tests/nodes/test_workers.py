"""Whoever estimates a frame, and whoever dies on the way, the results stay the same."""

from unittest import mock

import numpy as np
import pytest

import isacnet
from isacnet_fusion.fuser import Fuser
from isacnet_nodes.roles import thresholds
from isacnet_nodes.roles.worker import Worker
from users_code import Raw, faulty, small


class Deltas(Raw):
    """Both ends keep state, and the decoder gives the same array every time."""

    name = "deltas"
    last = None

    def encode(self, samples, context):
        before, self.last = self.last, samples
        return super().encode(samples if before is None else samples - before, context)

    def decode(self, payload, context):
        if self.last is None:
            self.last = np.zeros(len(context.pilots.tx), complex)
        self.last += super().decode(payload, context)
        return self.last


class Smoothed(Raw):
    name = "smoothed"
    states = 0

    def fuse(self, received, context):
        self.states = (self.states + context.search(received).states) / 2
        return self.states


def files(folder, scenario, workers):
    scenario = isacnet.load_scenario(scenario, {"fusion.workers": workers})
    with mock.patch("isacnet._run.write_report"):
        summary = isacnet.run(scenario, backend="inline", out=folder, force=True).summary
    assert not summary.dropped_messages
    tables = [(folder / name).read_text() for name in ("frames.csv", "fronthaul.csv")]
    return (tables, summary.plans), [(event.node, event.event) for event in summary.events]


def eventful():
    return small(
        30,
        target=[{"position_m": [20, 15], "velocity_mps": [9, 9], "motion": "constant-velocity"}],
        fusion__modes=["slf-bfp4", "plf", "plf-top4", "auto", Deltas(), Smoothed()],
        planner__replan_every=10,
        fault=[{"node": "rx2", "frame": 26, "kind": "crash"}],
    )


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return files(tmp_path_factory.mktemp("alone"), eventful(), 1)[0]


def test_three_workers_share_the_frames_and_change_no_bit(tmp_path, alone):
    with mock.patch.object(Worker, "_estimate", autospec=True, side_effect=Worker._estimate) as spy:
        assert files(tmp_path, eventful(), 3)[0] == alone
    assert len(alone[1]) == 3
    assert len({call.args[0] for call in spy.call_args_list}) == 3
    assert {call.args[1].mode for call in spy.call_args_list} == {0, 1, 2, 3, 4}


def test_no_frame_is_lost_with_workers_that_die_until_none_is_left(tmp_path, alone):
    work = Worker._estimate

    def die_from_frame_12_on(worker, task):
        assert task.frame < 12
        return work(worker, task)

    scenario = isacnet.load_scenario(eventful(), {"cluster.max_restarts": 1})
    with mock.patch.object(Worker, "_estimate", die_from_frame_12_on):
        found, events = files(tmp_path, scenario, 2)
    assert found == alone
    assert {("worker1", "rejoined"), ("worker1", "given_up"), ("worker2", "given_up")} <= {*events}


def test_modes_with_the_same_samples_share_a_search_and_others_do_not():
    scenario = small(4, fusion__modes=["slf-grid", "slf", "slf-bfp16", "plf-top2", "plf-top3"])
    with mock.patch.object(Fuser, "search", autospec=True, side_effect=Fuser.search) as spy:
        together = isacnet.run(scenario, backend="inline").estimates["slf"]
    assert spy.call_count == 4 * 4
    apart = isacnet.run(scenario, modes=["slf"], backend="inline").estimates["slf"]
    assert together.state.tolist() == apart.state.tolist()


def test_thresholds_are_measured_once_for_all_workers(tmp_path):
    scenario = small(20, sensing__snr_db=7, fusion__false_alarm=0.3, fusion__modes=[Raw()])
    found, counts = [], []
    for workers in (1, 2):
        with (
            mock.patch.object(
                thresholds, "measured_threshold", wraps=thresholds.measured_threshold
            ) as measure,
            mock.patch("isacnet._emulation.diagnose", return_value=None),
        ):
            found.append(files(tmp_path, scenario, workers))
        counts.append(measure.call_count)
    assert found[0] == found[1] and ",weak" in found[0][0][0][0]
    assert counts == [2, 2]


@pytest.mark.slow
def test_a_mode_that_fails_keeps_the_frames_that_workers_still_had(tmp_path):
    scenario = small(fusion__modes=["slf", faulty("decode", "raises")], fusion__workers=2)
    with pytest.raises(isacnet.RunError, match="in frame 3 at the fusion center"):
        isacnet.run(scenario, backend="inline", out=tmp_path)
    assert len((tmp_path / "frames.csv").read_text().splitlines()) == 1 + 2 * 3
