"""What crosses a live run's sockets on loopback: its own bytes, and a stranger's."""

import socket
import threading
from collections import Counter
from unittest import mock

import numpy as np
import pytest
import zmq

import isacnet
from cluster import junk
from cluster.processes import LIMIT_S, peak_memory_mb
from cluster.runs import announcements, assert_same_estimates, at_frames, inline, small
from isacnet_nodes.backends.sockets import Keys, Mailbox
from isacnet_nodes.wire import messages
from isacnet_nodes.wire.encoding import encode, longest_message_bytes

HANDSHAKE_BYTES = 64 + 28  # ZeroMQ's greeting, and the READY command of a PUSH socket


def pour(address, datas, longest_bytes):
    """Returns once the node has read them all, which it shows by hanging up on a huge last one."""
    with zmq.Context() as context, context.socket(zmq.PUSH) as push:
        push.linger, push.sndhwm, push.reconnect_ivl = 0, 0, 1000 * LIMIT_S
        with push.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
            push.connect(address)
            for data in [*datas, bytes(200 * longest_bytes)]:
                push.send(data)
            assert monitor.poll(1000 * LIMIT_S), "the node took a message of any size"
            push.disable_monitor()


@pytest.mark.slow
def test_a_flood_of_bad_messages_is_counted_and_changes_no_estimate(local_ray):
    scenario = small(frames=150)
    longest_bytes = longest_message_bytes(scenario)
    flood = [*junk.damaged(5000, seed=2), *junk.of_other_versions(1000), *junk.BOMBS]
    flood += [bytes(2 * longest_bytes)] * 300
    flood += map(encode, junk.HONEST)  # among them the order to stop
    # A sound message of these kinds is taken on trust on loopback; CURVE is what keeps them out.
    trusted = messages.Uplink | messages.PlanPush
    flood = [data for data in flood if not isinstance(junk.verdict(data, longest_bytes), trusted)]
    verdicts = (junk.verdict(data, longest_bytes) for data in flood)
    expected = Counter(found if isinstance(found, str) else "unexpected" for found in verdicts)

    uplink = messages.Uplink(0, 100, 0, 0, (), b"")
    length = 8 * sum(inline(scenario).summary.plan.sensing_res)
    unsound = [
        uplink._replace(receiver=2),
        uplink._replace(mode=2),
        uplink._replace(payload=bytes(length - 1)),
        uplink._replace(payload=bytes(length), unheard=(2,)),
        uplink._replace(payload=np.full(length // 4, np.nan, "<f4").tobytes()),
        uplink._replace(mode=1, payload=bytes(40)),  # a covariance of 0
    ] * 100
    expected["malformed"] += len(unsound)
    strays = [uplink._replace(frame=10**6 + n, plan=n % 2 * 99) for n in range(3000)]
    flood += map(encode, unsound + strays)
    memory_mb = []

    def attack():
        pid, address = nodes["fusion"]
        memory_mb.append(peak_memory_mb(pid))
        pour(address, flood, longest_bytes)
        memory_mb.append(peak_memory_mb(pid))

    with announcements() as nodes, at_frames({20: attack}):
        result = isacnet.run(scenario)
    assert_same_estimates(result, inline(scenario))
    assert result.summary.events == []
    dropped = result.summary.dropped_messages["fusion"]
    assert dropped.pop("stray") > 1500  # the rest are held, in case their time comes
    assert dropped == expected
    assert memory_mb[1] - memory_mb[0] < 40
    print(f"{len(flood)} messages, {dropped}, peak memory {memory_mb} MB")


class Relay:
    """Carries one TCP connection to `target`, and counts the bytes on their way there."""

    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(LIMIT_S)
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.carried_bytes = Counter()

    def lead_to(self, target):
        threading.Thread(target=self._serve, args=(target,), daemon=True).start()
        return self.address

    def _serve(self, target):
        port = int(target.rpartition(":")[2])
        with self._listener, self._listener.accept()[0] as near:
            far = socket.create_connection(("127.0.0.1", port))
            threading.Thread(target=self._carry, args=(far, near, "back"), daemon=True).start()
            with far:
                self._carry(near, far, "there")

    def _carry(self, source, sink, way):
        while data := source.recv(2**16):
            self.carried_bytes[way] += len(data)
            sink.sendall(data)


@pytest.mark.slow
def test_a_relay_counts_the_bytes_that_the_run_reports_even_in_real_time(local_ray):
    from isacnet_nodes.backends.ray_backend import RayBackend

    relay, send = Relay(), RayBackend.send

    def send_rx1_by_the_relay(backend, node, message):
        if node == "rx1" and "fusion" in getattr(message, "addresses", ()):
            detour = relay.lead_to(message.addresses["fusion"])
            message = messages.Peers(message.addresses | {"fusion": detour})
        send(backend, node, message)

    scenario = small(frames=150, fusion={"modes": ["slf-bfp2", "plf"]})
    with mock.patch.object(RayBackend, "send", send_rx1_by_the_relay):
        result = isacnet.run(scenario, realtime=True)
    summary = result.summary
    per_frame = sum(mode.receivers["rx1"].wire_bytes_per_frame for mode in summary.modes.values())
    counted = relay.carried_bytes["there"] - HANDSHAKE_BYTES
    print(f"relay {counted} bytes, reported {150 * per_frame}")
    assert counted == pytest.approx(150 * per_frame, rel=0.01)

    assert_same_estimates(result, inline(scenario))
    assert summary.frames_per_second <= 150 / (149 * scenario.ofdm.frame_period_s)
    latency = summary.realtime.latency
    assert 0 < latency.p50_s <= latency.p95_s <= latency.p99_s <= latency.max_s
    assert (summary.realtime.missed_periods > 0) == (latency.max_s > scenario.ofdm.frame_period_s)


def test_a_host_may_go_by_its_name_and_a_full_port_range_is_refused():
    mailbox = Mailbox("localhost", None, Keys.fresh(), 100)
    try:
        port = int(mailbox.address.rpartition(":")[2])
        with pytest.raises(isacnet.InputError, match=rf"cluster\.ports: no port from {port}"):
            Mailbox("localhost", (port, port), Keys.fresh(), 100)
    finally:
        mailbox.close()
