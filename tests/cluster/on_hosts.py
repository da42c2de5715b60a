"""What `test_hosts.py` has done on host 1 of its cluster. As a program, this takes its calls."""

import json
import os
import subprocess
import threading
import traceback
from multiprocessing.connection import Connection
from pathlib import Path
from unittest import mock

import pytest
import zmq
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

import isacnet
from cluster.processes import ISACNET, LIMIT_S, tcp_sockets
from cluster.runs import announcements, at_frames, watching
from isacnet_nodes.backends.ray_session import ray_session
from isacnet_nodes.backends.sockets import Keys, Mailbox

HANDSHAKE_ENDS = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_DISCONNECTED
)


def shell(line):
    return subprocess.run(line.split(), check=True, capture_output=True, timeout=LIMIT_S).stdout


def run(scenario, **options):
    return isacnet.run(scenario, address=head_address(), **options)


def command(arguments, variables):
    done = subprocess.run(
        [*ISACNET, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=LIMIT_S,
        env=os.environ | variables,
    )
    return done.returncode, done.stderr


def head_address():
    return os.environ["RAY_ADDRESS"]


def sent_bytes(host):
    return json.loads(shell(f"ip -n {host} -j -s link show eth0"))[0]["stats64"]["tx"]["bytes"]


def gets_in(address, server_key=None, client_keys=None):
    """Whether a peer passes the handshake. It has a message queued to send if it does."""
    with zmq.Context() as context, context.socket(zmq.PUSH) as push:
        push.linger = 1000 * LIMIT_S
        if server_key:
            push.curve_serverkey = server_key
            push.curve_publickey, push.curve_secretkey = client_keys
        with push.get_monitor_socket(HANDSHAKE_ENDS) as monitor:
            push.connect(address)
            push.send(b"knock")
            assert monitor.poll(1000 * LIMIT_S)
            admitted = recv_monitor_message(monitor)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED
            push.disable_monitor()
        push.linger *= admitted
    return admitted


def inspected_run(scenario, out):
    """A run whose sockets are tried by four peers, with the interfaces' counters around it."""
    keys, stranger, seen = Keys.fresh(), Keys.fresh(), {"admitted": {}}
    low, high = scenario.cluster.ports

    def knock():
        (driver,) = (
            f"tcp://{h}:{p}" for h, p, on in tcp_sockets("self") if on and low <= p <= high
        )
        seen["addresses"] = {node: address for node, (_, address) in nodes.items()}
        for node, address in (seen["addresses"] | {"driver": driver}).items():
            seen["admitted"][node] = {
                "no key": gets_in(address),
                "wrong client key": gets_in(address, keys.server[0], stranger.client),
                "wrong server key": gets_in(address, stranger.server[0], keys.client),
                "right keys": gets_in(address, keys.server[0], keys.client),
            }

    before = {host: sent_bytes(host) for host in ("host2", "host3")}
    with mock.patch.object(Keys, "fresh", lambda: keys), announcements() as nodes:  # noqa: SIM117
        with at_frames({10: knock}):
            result = run(scenario, out=out)
    seen["sent_bytes"] = {host: sent_bytes(host) - count for host, count in before.items()}

    secrets = [keys.seal, *(form for key in keys.server + keys.client for form in _forms(key))]
    files = [p for root in (out, Path(os.environ["RAY_TMPDIR"])) for p in root.rglob("*")]
    contents = {path: path.read_bytes() for path in files if path.is_file()}
    seen["searched"] = {path.name for path in contents}
    seen["leaks"] = [path for path, data in contents.items() if any(s in data for s in secrets)]
    return result, seen


def _forms(key):
    return key, z85.decode(key), z85.decode(key).hex().encode()


def throttled_run(scenario, rate_bps):
    shell(f"tc -n host2 qdisc add dev eth0 root tbf rate {rate_bps}bit burst 8kb latency 200ms")
    try:
        return run(scenario)
    finally:
        shell("tc -n host2 qdisc del dev eth0 root")


def unplug_host3():
    shell("ip -n switch link set port3 nomaster")


def plug_in_host3():
    shell("ip -n switch link set port3 master bridge0")


def run_with_cuts(scenario, blip_frame, cut_frame, comes_back=True):
    """Host 3 is cut off for a second, and later until the driver has noticed."""

    def blip():
        unplug_host3()
        threading.Timer(1, plug_in_host3).start()

    def on_incident(incident):
        if comes_back and (incident.node, incident.event) == ("rx2", "died"):
            plug_in_host3()

    try:
        with at_frames({blip_frame: blip, cut_frame: unplug_host3}):  # noqa: SIM117
            with watching("add_incident", on_incident):
                return run(scenario)
    finally:
        plug_in_host3()


def failure_while_host3_is_taken(scenario):
    with ray_session(head_address()):
        import ray
        from ray.util import placement_group

        ray.get(placement_group([{"host3": 100}]).ready(), timeout=LIMIT_S)
        with pytest.raises(isacnet.RunError) as failure:
            run(scenario)
    return str(failure.value)


def exchange_between_loopback_and_interface():
    keys = Keys.fresh()
    mailboxes = [Mailbox(host, None, keys, 100) for host in ("127.0.0.1", "::1", "10.77.0.1")]
    for sender in mailboxes:
        for receiver in mailboxes:
            sender.learn(receiver.address, receiver.address)
            sender.send(receiver.address, b"hello")
            sender.flush()
            assert list(receiver.receive(LIMIT_S)) == [b"hello"]
    for mailbox in mailboxes:
        mailbox.close()


if __name__ == "__main__":
    tests = Connection(os.dup(0))
    while tests.poll(10 * LIMIT_S) and (call := tests.recv()):
        try:
            tests.send((globals()[call[0]](*call[1]), None))
        except Exception:
            tests.send((None, traceback.format_exc()))
