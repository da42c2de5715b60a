import numpy as np
import pytest

from isacnet_fusion.link import EmulatedLink
from isacnet_model.scenario import Fronthaul
from isacnet_model.streams import Stream


def carry(count, wire_bytes, **settings):
    link = EmulatedLink(Fronthaul(**settings), 0.01, Stream(1, "test"))
    return [link.carry(frame, wire_bytes) for frame in range(count)]


def test_an_overloaded_queue_worked_out_by_hand():
    # Each message takes 25 ms, and one comes every 10 ms. They leave at 25, 50, 75, 100, 125 ms.
    passages = carry(9, 250, capacity_bps=80e3, latency_s=0.002, deadline_s=0.06, queue_messages=3)
    assert [p.fate for p in passages] == [
        *("ok", "ok", "ok", "late", "overflow", "late", "overflow", "overflow", "late")
    ]
    latencies_ms = [1e3 * p.latency_s for p in passages if p.latency_s]
    assert latencies_ms == pytest.approx([27, 42, 57, 72, 77, 72])


def test_a_link_at_exactly_its_capacity_builds_no_queue():
    passages = carry(20_000, 125, capacity_bps=100e3, deadline_s=0.01, queue_messages=1)
    assert {p.fate for p in passages} == {"ok"}


def test_loss_and_jitter_have_their_stated_distributions():
    passages = carry(4000, 100, loss=0.2, latency_s=0.005, jitter_s=0.03)
    assert np.mean([p.fate == "lost" for p in passages]) == pytest.approx(0.2, abs=0.02)
    arrived = [(0.01 * f + p.latency_s, p) for f, p in enumerate(passages) if p.fate == "ok"]
    quartiles = np.percentile([p.latency_s for _, p in arrived], [0, 25, 75, 100])
    assert quartiles == pytest.approx([0.005, 0.0125, 0.0275, 0.035], abs=1e-3)
    times_s = np.array([time_s for time_s, _ in arrived])
    overtook = times_s[1:] < np.maximum.accumulate(times_s)[:-1]
    assert overtook.any()
    assert [p.reordered for _, p in arrived[1:]] == overtook.tolist()
