"""The product's own Ray stays on this machine, and leaves its caller as it was."""

import os
import signal
import socket
from pathlib import Path
from unittest import mock

import pytest

import isacnet
from cluster.processes import descendants, tcp_sockets
from cluster.runs import assert_same_estimates, at_frames, small
from isacnet_nodes.backends.ray_session import private_environment


@pytest.mark.slow
def test_two_runs_in_a_process_that_has_imported_ray_stay_on_loopback(tmp_path):
    import ray
    import threadpoolctl  # noqa: F401  # importing it sets KMP_DUPLICATE_LIB_OK
    from ray._private import ray_constants

    def state():
        return (
            dict(os.environ),
            signal.getsignal(signal.SIGTERM),
            signal.getsignal(signal.SIGINT),
            ray_constants.ENABLE_RAY_CLUSTER,
            sorted(Path.home().glob(".ray/*")),
            descendants(os.getpid()).keys(),
        )

    def look():
        hosts.extend(host for pid in descendants(os.getpid()) for host, *_ in tcp_sockets(pid))

    scenario, hosts, results, before = small(frames=40), [], [], state()
    lookup = mock.patch("ray._private.services.node_ip_address_from_perspective")
    for options in ({"record": True, "out": tmp_path}, {"echoes": tmp_path / "echoes.npz"}):
        with lookup as finds_address_through_dns_server, at_frames({0: look}):
            finds_address_through_dns_server.side_effect = AssertionError
            results.append(isacnet.run(scenario, **options))
        assert not ray.is_initialized()
        assert state() == before
    assert_same_estimates(*results)
    assert hosts and all(host.is_loopback for host in hosts)


def test_the_private_home_is_what_stops_rays_metadata_probe(tmp_path):
    import ray
    from ray._common.usage import usage_lib

    def requests_made():
        with mock.patch.object(usage_lib.requests, "get") as get:
            usage_lib.get_cluster_config_to_report(str(Path("~", name).expanduser()))
        return get.call_count

    name = "ray_bootstrap_config.yaml"
    caller = Path(ray.__file__).parent / "dashboard/modules/usage_stats/usage_stats_head.py"
    assert f'os.path.expanduser("~/{name}")' in caller.read_text()
    with mock.patch.dict(os.environ, HOME=str(tmp_path)):
        assert requests_made() > 0
    with private_environment(tmp_path):
        assert requests_made() == 0
        assert not usage_lib.usage_stats_enabled()


def test_a_closed_port_is_named():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(isacnet.RunError, match=f"no Ray cluster answers at {address}"):
            isacnet.run(small(), address=address)


@pytest.mark.parametrize("address", ["localhost", "ray://localhost:10001", "localhost:99999", ""])
def test_what_is_no_address_is_refused(address):
    with pytest.raises(isacnet.InputError, match="HOST:PORT"):
        isacnet.run(small(), address=address)
