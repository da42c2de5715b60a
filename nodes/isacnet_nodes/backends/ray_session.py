"""Starting a private Ray on loopback, or joining a cluster, and leaving nothing behind."""

import contextlib
import logging
import os
import secrets
import site
import socket
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from isacnet_model.errors import InputError, RunError
from isacnet_nodes.interrupts import interrupts_deferred
from isacnet_nodes.versions import versions

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or `uv run` would upload the working folder
}
_TOKEN = secrets.token_hex(32)  # one per process, since Ray remembers the first that it sees
_CONNECT_S = 5.0
_CLUSTER_CHECK_S = 60.0
_LONGEST_TEMP_ROOT = 22  # Ray's Unix socket paths must fit in 107 characters


@contextlib.contextmanager
def ray_session(address: str | None = None, workers: int | None = None) -> Iterator[None]:
    """Ray is connected inside the block. A connection that the caller had made is used as it is."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        _check_hosts()
        yield
        return
    with contextlib.ExitStack() as cleanup:
        if address is None:
            _start_private(cleanup, workers)
        else:
            _join(cleanup, address)
            _check_hosts()
        yield


@contextlib.contextmanager
def private_environment(folder: Path) -> Iterator[None]:
    """The variables under which Ray's processes reach nothing outside the machine.

    Ray probes cloud metadata addresses unless its home holds a bootstrap file, and finds its own
    address through a public DNS server unless it is told that there is no cluster.
    """
    (folder / "ray_bootstrap_config.yaml").write_text("{}")
    settings = _QUIET | {
        "HOME": str(folder),
        "PYTHONUSERBASE": site.getuserbase(),  # so that packages in the real home are still found
        "RAY_TMPDIR": str(folder),
        "RAY_AUTH_TOKEN": _TOKEN,
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "OPENBLAS_NUM_THREADS": "1",
    }
    with _environment(settings):
        yield


def _start_private(cleanup: contextlib.ExitStack, workers: int | None) -> None:
    short_root = None if len(tempfile.gettempdir()) <= _LONGEST_TEMP_ROOT else "/tmp"
    folder = tempfile.TemporaryDirectory(prefix="isac", dir=short_root, ignore_cleanup_errors=True)
    with private_environment(Path(cleanup.enter_context(folder))), interrupts_deferred():
        import ray
        from ray._private import ray_constants

        # Read at import, which the caller may have done long before.
        cleanup.callback(
            setattr, ray_constants, "ENABLE_RAY_CLUSTER", ray_constants.ENABLE_RAY_CLUSTER
        )
        ray_constants.ENABLE_RAY_CLUSTER = False
        cleanup.callback(_shut_down)
        try:
            ray.init(
                address="local",
                num_cpus=workers,
                resources={"TPU": 0},
                num_gpus=0,
                include_dashboard=False,
                object_store_memory=256 * 2**20,
                log_to_driver=False,
                logging_level=logging.ERROR,
                _node_ip_address="127.0.0.1",
            )
        except Exception as error:
            raise RunError(
                f"Ray did not start: {error}. `--backend inline` needs no Ray"
            ) from error


def _join(cleanup: contextlib.ExitStack, address: str) -> None:
    if address != "auto":
        _check_reachable(address)
    with _environment(_QUIET), interrupts_deferred():
        import ray

        cleanup.callback(_shut_down)
        try:
            ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
        except Exception as error:
            raise RunError(f"could not join the Ray cluster at {address}: {error}") from error


def _check_reachable(address: str) -> None:
    """Ray itself would keep trying for minutes."""
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise InputError(
            f"--address: {address!r} is neither `auto` nor the head's HOST:PORT, such as head:6379"
        )
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_S).close()
    except OSError as error:
        raise RunError(
            f"no Ray cluster answers at {address} (waited up to {_CONNECT_S:g} s): {error}"
        ) from error


def _check_hosts() -> None:
    """Every host must have our packages, in the versions that give the same numbers."""
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    def look() -> Any:  # nested, so that it travels by value to a host that lacks the package
        try:
            import isacnet_nodes.backends.server
            import isacnet_nodes.versions

            return isacnet_nodes.versions.versions()
        except ImportError as error:
            return str(error)

    task, ours = ray.remote(look), versions()
    calls = {
        task.options(
            num_cpus=0,
            scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=False),
        ).remote(): node["NodeManagerAddress"]
        for node in ray.nodes()
        if node["Alive"]
    }
    ray.wait(list(calls), num_returns=len(calls), timeout=_CLUSTER_CHECK_S)
    for call, host in calls.items():
        try:
            theirs = ray.get(call, timeout=1)
        except ray.exceptions.RayError as error:
            raise RunError(
                f"host {host} did not run a first task within {_CLUSTER_CHECK_S:g} s: {error}"
            ) from error
        if isinstance(theirs, str):
            raise RunError(f"host {host} lacks a package ({theirs}); install isacnet there")
        for package in ("isacnet", "numpy", "cvxpy", "clarabel"):
            if theirs.get(package) != ours[package]:
                raise RunError(
                    f"host {host} has {package} {theirs.get(package)} and this one "
                    f"{ours[package]}; install the same versions everywhere"
                )


def _shut_down() -> None:
    with interrupts_deferred():
        sys.modules["ray"].shutdown()


@contextlib.contextmanager
def _environment(settings: dict[str, str]) -> Iterator[None]:
    """Afterwards all is as it was, whatever Ray has set in between."""
    before = dict(os.environ)
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)
