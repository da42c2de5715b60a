"""The protocol, with no process and no socket: messages are handed over by the test."""

import dataclasses

import numpy as np
import pytest

from isacnet_nodes.job import Job
from isacnet_nodes.node import Node
from isacnet_nodes.roles.mode_center import FusionBrief
from isacnet_nodes.wire import messages
from isacnet_nodes.wire.encoding import encode, wire_bytes
from scenarios import paper, paper_plan


class Network:
    def __init__(self, *modes):
        job = Job(paper(fusion={"modes": modes}), first_plan=paper_plan())
        self.nodes = {name: Node(name, job) for name in job.node_names}
        self.pushes = self.tell("planner", messages.PlanRequest(0, 0, 0))[:-1]
        for name, push in self.pushes:
            self.tell(name, push)

    def tell(self, name, message):
        node, data = self.nodes[name], encode(message)
        return [(to, node.read(sent)) for to, sent in node.answer(node.read(data), len(data))]

    def uplinks(self, frame):
        tick = messages.Tick(frame, 0, (), None)
        air = [sent for name in ("rx1", "rx2", "tx1", "tx2") for sent in self.tell(name, tick)]
        sent = [one for name, message in air for one in self.tell(name, message)]
        return [uplink for to, uplink in sent if to == "fusion"]

    def fuse(self, frames, uplinks):
        ticks = [messages.Tick(frame, 0, (), None) for frame in frames]
        return [sent for message in [*ticks, *uplinks] for sent in self.tell("fusion", message)]


def results(sent):
    return {m.frame: m.modes[0] for _, m in sent if isinstance(m, messages.Fused)}


def test_shuffled_repeated_and_late_messages_never_mix_frames():
    orderly, shuffled = Network("slf"), Network("slf")
    uplinks = [uplink for frame in range(6) for uplink in orderly.uplinks(frame)]
    expected = results(orderly.fuse(range(6), uplinks))
    found = results(shuffled.fuse(range(6), [uplinks[-1], *reversed(uplinks), uplinks[0]]))
    assert list(found) == list(range(6))
    assert [one.states for one in found.values()] == [one.states for one in expected.values()]
    assert found[5].links[1].repeats == 1
    assert shuffled.nodes["fusion"].dropped == {"repeated": 1, "late": 1}


def test_a_frame_waits_for_its_own_plan_and_ignores_messages_under_another():
    network = Network("slf")
    uplinks = network.uplinks(0)
    assert not network.tell("fusion", messages.Tick(0, 1, (), None))
    assert not network.fuse([], uplinks)
    assert not network.fuse([], [uplink._replace(plan=1) for uplink in uplinks])
    push = dict(network.pushes)["fusion"]._replace(version=1)
    assert results(network.tell("fusion", push))[0].status == "ok"


def test_news_of_a_death_releases_the_frames_that_wait_for_it():
    network = Network("plf")
    assert not network.fuse([0], network.uplinks(0)[:1])
    result = results(network.tell("fusion", messages.Down("rx2")))[0]
    assert result.status == "ok"
    assert [link.fate for link in result.links] == ["ok", "silent"]


def test_the_planner_is_told_the_bytes_that_were_sent():
    network = Network("slf-bfp8", "plf")
    uplinks = network.uplinks(0)
    (feedback,) = [m for to, m in network.fuse([0], uplinks) if to == "planner"]
    for uplink in uplinks:
        load = feedback.loads[uplink.mode][uplink.receiver]
        assert (load.messages, load.wire_bytes) == (1, wire_bytes(len(encode(uplink))))


def test_a_transmitter_sends_the_planned_powers_on_exclusive_res():
    network, plan = Network("slf-grid"), paper_plan()
    for p in range(2):
        air = network.tell(f"tx{p + 1}", messages.Tick(0, 0, (), None))[0][1]
        power_w = np.abs(np.frombuffer(air.samples[0], np.complex64).reshape(128, 64)) ** 2
        assert power_w == pytest.approx(
            plan.sensing_power_w[p] + plan.data_power_w[p].sum(0), rel=1e-5
        )


@pytest.mark.parametrize("payload_bytes", [0, 40, 255, 65_536, 8 * 2**20])
def test_the_envelope_and_framing_add_at_most_32_bytes(payload_bytes):
    uplink = messages.Uplink(127, 99_999_999, 70_000, 99, (3,), bytes(payload_bytes))
    assert wire_bytes(len(encode(uplink))) - payload_bytes <= 32


def test_the_fusion_center_is_told_nothing_of_the_target():
    here, there = (
        dataclasses.astuple(
            FusionBrief.of(paper(target=[{"position_m": at}], sensing={"snr_db": at[0]}))
        )
        for at in ([40, 35], [-10, 3])
    )
    assert repr(here) == repr(there)
