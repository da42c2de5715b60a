"""Three hosts in network namespaces, from the script in deploy/."""

import csv
import shutil
import subprocess
import sys
from multiprocessing import Pipe
from pathlib import Path

import pytest

import isacnet
from cluster.processes import LIMIT_S, Command
from cluster.runs import (
    NODES,
    assert_every_frame_once,
    assert_same_estimates,
    error_over_bound,
    events,
    inline,
    small,
    write_scenario,
)
from isacnet_nodes.backends.sockets import host_of

pytestmark = [pytest.mark.slow, pytest.mark.disruptive]

TESTS = Path(__file__).parents[1]
SCRIPT = TESTS.parent / "deploy/hosts_on_one_machine.py"
PROBE = "ip link add near type veth peer name far && ip link add hub0 type bridge"
PORTS = (20100, 20107)


@pytest.fixture(scope="module")
def first_on_path(tmp_path_factory):
    """A folder whose modules hide the installed ones from the cluster's workers."""
    return tmp_path_factory.mktemp("modules")


@pytest.fixture(scope="module")
def on_host1(tmp_path_factory, first_on_path):
    """Calls a function of `on_hosts.py` inside the cluster."""
    if missing := [tool for tool in ("unshare", "ip", "tc") if not shutil.which(tool)]:
        pytest.skip(f"network namespaces need {', '.join(missing)}")
    probe = ["unshare", "--net", "--pid", "--fork", "--mount-proc", "sh", "-c", PROBE]
    if (tried := subprocess.run(probe, capture_output=True, text=True, timeout=LIMIT_S)).returncode:
        pytest.skip(f"cannot make network namespaces here: {tried.stderr.strip()}")
    ours, theirs = Pipe()
    with Command(
        [sys.executable, SCRIPT, sys.executable, "-m", "cluster.on_hosts"],
        tmp_path_factory.mktemp("hosts") / "log",
        stdin=theirs.fileno(),
        PYTHONPATH=f"{first_on_path}:{TESTS}",
    ) as cluster:

        def call(name, *arguments):
            ours.send((name, arguments))
            cluster.wait_for(ours.poll, f"{name} to return")
            value, failure = ours.recv()
            assert failure is None, failure
            return value

        yield call
        ours.send(None)
        assert cluster.status() == 0
        assert not cluster.members()


def pinned(**changes):
    """Each receiver has a host to itself."""
    on = {n: {"ray_resource": f"host{n}"} for n in (1, 2, 3)}
    plain = small()
    return small(
        tx=[{"position_m": tx.position_m} | on[1] for tx in plain.tx],
        rx=[{"position_m": rx.position_m} | on[n] for n, rx in enumerate(plain.rx, 2)],
        planner=on[1],
        fusion=on[1] | {"modes": changes.pop("modes")},
        **changes,
    )


@pytest.fixture(scope="module")
def inspected(on_host1, tmp_path_factory):
    scenario = pinned(frames=300, modes=["slf-grid", "plf"], cluster={"ports": PORTS})
    return on_host1("inspected_run", scenario, tmp_path_factory.mktemp("out"))


def test_the_estimates_equal_a_local_runs(inspected):
    result, _ = inspected
    assert_same_estimates(result, inline(result.scenario))
    assert result.summary.events == []


def test_nodes_listen_on_their_pinned_hosts_within_the_port_range(inspected):
    result, seen = inspected
    hosts = dict.fromkeys(NODES, "10.77.0.1") | {"rx1": "10.77.0.2", "rx2": "10.77.0.3"}
    assert result.summary.hosts == hosts
    assert {node: host_of(address) for node, address in seen["addresses"].items()} == hosts
    for address in seen["addresses"].values():
        assert PORTS[0] <= int(address.rpartition(":")[2]) <= PORTS[1]


def test_interface_counters_agree_with_the_reported_bytes(inspected):
    result, seen = inspected
    summary = result.summary
    assert summary.encryption_bytes_per_message == 33
    for receiver, host in (("rx1", "host2"), ("rx2", "host3")):
        reported = sum(
            summary.frames * mode.receivers[receiver].wire_bytes_per_frame
            for mode in summary.modes.values()
        )
        print(f"{receiver}: counted / reported = {seen['sent_bytes'][host] / reported:.4f}")
        # On top come CURVE, TCP's headers and acknowledgements, heartbeats and Ray's own traffic.
        assert reported < seen["sent_bytes"][host] < 1.05 * reported + 200_000


def test_every_socket_refuses_a_peer_without_the_keys(inspected):
    result, seen = inspected
    for node in (*NODES, "driver"):
        assert [peer for peer, got_in in seen["admitted"][node].items() if got_in] == ["right keys"]
        assert result.summary.dropped_messages[node] == {"malformed": 1}


def test_no_key_is_in_any_result_or_log(inspected):
    _, seen = inspected
    assert {"summary.json", "report.html", "raylet.out", "gcs_server.out"} <= seen["searched"]
    assert seen["leaks"] == []


def test_loopback_and_other_addresses_reach_each_other(on_host1):
    on_host1("exchange_between_loopback_and_interface")


def test_a_throttled_receiver_slows_the_run_and_loses_nothing(on_host1):
    scenario, rate_bps = pinned(frames=50, modes=["slf-grid"]), 2_000_000
    result = on_host1("throttled_run", scenario, rate_bps)
    assert_same_estimates(result, inline(scenario))
    assert result.summary.events == []
    link = result.summary.modes["slf-grid"].receivers["rx1"]
    assert link.fronthaul_bps > 6 * rate_bps
    share = 8 * link.wire_bytes_per_frame * result.summary.frames_per_second / rate_bps
    print(f"the run used {share:.3f} of the throttled rate")
    assert 0.5 < share < 1.01  # the rest goes to headers, and to waiting for a busy machine


def rx2_on_host3(**changes):
    """The others are dealt over the hosts in turn, which puts rx1 and the planner there too."""
    rx = [{"position_m": rx.position_m} for rx in small().rx]
    return small(rx=[rx[0], rx[1] | {"ray_resource": "host3"}], **changes)


def test_a_host_is_cut_off_briefly_and_then_for_longer_than_the_silence_limit(on_host1):
    scenario = rx2_on_host3(frames=400, cluster={"silence_s": 4})
    result = on_host1("run_with_cuts", scenario, 20, 120)
    lost = [event for event in result.summary.events if event.event == "died"]
    assert sorted(event.node for event in lost) == ["planner", "rx1", "rx2"]
    assert {event.detail for event in lost} == {"its host 10.77.0.3 cannot be reached"}
    assert [event for _, event in events(result)].count("rejoined") == 3
    assert_same_estimates(result, inline(scenario), slice(120))
    back = slice(result.summary.events[-1].frame, None)
    assert_same_estimates(result, inline(scenario), back)
    assert 0.8 < error_over_bound(result.estimates["slf"], back) < 1.2
    assert result.summary.hosts["rx2"] == "10.77.0.3"


def test_a_study_on_the_cluster_equals_a_local_one(on_host1, tmp_path):
    write_scenario(tmp_path, small(frames=10))
    (study := tmp_path / "study.toml").write_text(
        'scenario = "input.toml"\nfigures = []\n[sweep]\n"sensing.snr_db" = [24, 30]\n'
    )
    options = ["study", study, "--address", "auto", "--out", tmp_path / "cluster"]
    status, message = on_host1("command", options, {})
    assert status == 0, message
    isacnet.study(study, backend="inline", out=tmp_path / "local")
    tables = []
    for folder in ("cluster", "local"):
        with (tmp_path / folder / "results.csv").open() as file:
            tables.append([row["position_rmse_m"] for row in csv.DictReader(file)])
    assert tables[0] == tables[1] and len(set(tables[0])) == 4


def error_of(on_host1, folder, *options, scenario=None, address=None, **variables):
    """The exit status and the one message of a run that must fail."""
    path = write_scenario(folder, scenario or small())
    address = address or on_host1("head_address")
    arguments = ["run", path, "--address", address, "--out", folder / "out", *options]
    status, message = on_host1("command", arguments, variables)
    assert "Traceback" not in message
    assert not (folder / "out").exists()
    return status, message.strip().splitlines()[-1]


def test_an_unreachable_address_is_named(on_host1, tmp_path):
    status, message = error_of(on_host1, tmp_path, address="10.77.0.2:1")
    assert status == 1 and "no Ray cluster answers at 10.77.0.2:1" in message


def test_a_missing_package_is_named(on_host1, tmp_path, first_on_path):
    (hider := first_on_path / "zmq.py").write_text("raise ImportError(\"No module named 'zmq'\")")
    try:
        status, message = error_of(on_host1, tmp_path, PYTHONPATH="")
    finally:
        hider.unlink()
    assert status == 1 and "lacks a package (No module named 'zmq')" in message


def test_a_version_mismatch_is_named(on_host1, tmp_path, first_on_path):
    (old := first_on_path / "isacnet-0.0.1.dist-info").mkdir()
    (old / "METADATA").write_text("Metadata-Version: 2.1\nName: isacnet\nVersion: 0.0.1\n")
    try:
        status, message = error_of(on_host1, tmp_path, PYTHONPATH="")
    finally:
        shutil.rmtree(old)
    assert status == 1 and "has isacnet 0.0.1 and this one" in message


def test_a_placement_that_cannot_be_met_is_named(on_host1, tmp_path):
    port = on_host1("head_address").rpartition(":")[2]
    status, message = error_of(
        on_host1, tmp_path, "--set", "fusion.ray_resource=moon", address=f"127.0.0.1:{port}"
    )
    assert status == 2 and "fusion.ray_resource: no host offers" in message and "host3" in message


def test_a_wrong_token_is_named(on_host1, tmp_path):
    status, message = error_of(on_host1, tmp_path, RAY_AUTH_TOKEN="0" * 64)
    assert status == 1 and "could not join" in message and "token" in message


def test_too_few_ports_are_named(on_host1, tmp_path):
    status, message = error_of(on_host1, tmp_path, "--set", "cluster.ports=[20100,20101]")
    assert status == 2 and "cluster.ports: no port from 20100 to 20101 is free" in message


def test_a_resource_that_others_hold_is_waited_for_within_a_limit(on_host1):
    scenario = rx2_on_host3(cluster={"start_timeout_s": 25})
    message = on_host1("failure_while_host3_is_taken", scenario)
    assert message.startswith("rx2 did not start: waited 25 s (cluster.start_timeout_s) for Ray")


def test_a_host_that_stays_away_loses_only_the_node_that_is_pinned_to_it(on_host1):
    scenario = rx2_on_host3(frames=300, cluster={"silence_s": 3, "start_timeout_s": 20})
    result = on_host1("run_with_cuts", scenario, None, 50, False)
    assert_every_frame_once(result)
    assert {("rx1", "rejoined"), ("planner", "rejoined"), ("rx2", "given_up")} <= {*events(result)}
    assert result.summary.hosts["rx1"] != "10.77.0.3"
    assert (result.estimates["slf"].receivers[200:] == 1).all()
