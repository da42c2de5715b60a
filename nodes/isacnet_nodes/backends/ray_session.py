"""Starting a private Ray on loopback, or joining a cluster, and leaving nothing behind.

This leans on Ray's internals, which is why its version is pinned and `tests/cluster` guards them.
"""

import contextlib
import logging
import math
import os
import secrets
import signal
import site
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from isacnet_model.errors import InputError, RunError
from isacnet_nodes.backends.host_check import check_hosts
from isacnet_nodes.backends.janitor import janitor
from isacnet_nodes.backends.ray_release import check_ray
from isacnet_nodes.interrupts import interrupts_deferred
from isacnet_signal import kernel_cache

_NO_REPORTS = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_USAGE_STATS_REPORT_URL": "disabled"}
# Each is a Python process that takes a second to start, and serves nothing in a private Ray.
_NEEDLESS_SERVICES = ("start_api_server", "start_monitor", "start_log_monitor")
_CONNECT_S = 5.0
# Ray's Unix socket paths must fit in 107 bytes, or on macOS in 103. Windows has none.
_LONGEST_TEMP_ROOT = {"darwin": 18, "win32": math.inf}


@contextlib.contextmanager
def ray_session(address: str | None = None, workers: int | None = None) -> Iterator[None]:
    """Ray is connected inside the block. A connection that the caller had made is used as it is."""
    check_ray()
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        check_hosts()
        yield
        return
    with contextlib.ExitStack() as cleanup:
        if address is None:
            _start_private(cleanup, workers)
        else:
            _join(cleanup, address)
            check_hosts()
        yield


@contextlib.contextmanager
def private_environment(folder: Path) -> Iterator[None]:
    """The variables under which Ray's processes reach nothing outside the machine.

    Ray probes cloud metadata addresses unless its home holds a bootstrap file, and finds its own
    address through a public DNS server unless it is told that there is no cluster.
    """
    (folder / "ray_bootstrap_config.yaml").write_text("{}")
    settings = _NO_REPORTS | {
        "HOME": str(folder),
        "USERPROFILE": str(folder),  # the home on Windows
        "PYTHONUSERBASE": site.getuserbase(),  # so that packages in the real home are still found
        kernel_cache.VARIABLE: str(kernel_cache.cache_folder()),  # and compiled code too
        "RAY_TMPDIR": str(folder),
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        "OPENBLAS_NUM_THREADS": "1",
        "RAY_worker_niceness": "0",  # at Ray's own 15, any other busy process starves the nodes
    }
    with _environment(settings):
        yield


@contextlib.contextmanager
def private_folder() -> Iterator[Path]:
    fits = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_TEMP_ROOT.get(sys.platform, 22)
    root = None if fits else "/tmp"
    with tempfile.TemporaryDirectory(prefix="isac", dir=root, ignore_cleanup_errors=True) as name:
        yield Path(name)


def _start_private(cleanup: contextlib.ExitStack, workers: int | None) -> None:
    with _environment({}):
        from ray._private.node import Node

    with interrupts_deferred(), contextlib.ExitStack() as meanwhile:
        folder = cleanup.enter_context(private_folder())
        meanwhile.enter_context(private_environment(folder))
        for service in _NEEDLESS_SERVICES:
            meanwhile.enter_context(_replaced(Node, service, lambda *_, **__: None))
        try:
            _connect(
                cleanup,
                address="local",
                num_cpus=workers,
                resources={"TPU": 0},
                num_gpus=0,
                include_dashboard=False,
                object_store_memory=256 * 2**20,
                _node_ip_address="127.0.0.1",
            )
        except Exception as error:
            raise RunError(
                f"Ray did not start: {error}. `--backend inline` needs no Ray"
            ) from error
        cleanup.enter_context(janitor(folder, _agent_pids()))


def _agent_pids() -> list[int]:
    import psutil

    raylet = sys.modules["ray._private.worker"].global_worker.node.all_processes["raylet"][0]
    children = psutil.Process(raylet.process.pid).children()
    return [child.pid for child in children if "Agent" in " ".join(child.cmdline()[:1])]


def _join(cleanup: contextlib.ExitStack, address: str) -> None:
    if address != "auto":
        _check_reachable(address)
    with _environment(_NO_REPORTS):
        try:
            _connect(cleanup, address=address)
        except Exception as error:
            cause = str(error.__cause__ or error).strip()
            if cause.startswith("No node info found"):
                cause = "none of its nodes runs on this host; start the run on one that does"
            raise RunError(f"could not join the Ray cluster at {address}: {cause}") from error


def _connect(cleanup: contextlib.ExitStack, **options: Any) -> None:
    import ray
    from ray._private import ray_constants, worker

    # Ray read these two from the environment at import, which the caller may have done long ago.
    # Without the first it swaps a loopback address for the one that leads to a public DNS server;
    # without the second, `uv run` uploads the working folder.
    cleanup.enter_context(_replaced(ray_constants, "ENABLE_RAY_CLUSTER", False))
    cleanup.enter_context(_replaced(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
    # This thread prints each death of an actor on standard output, which is for results.
    cleanup.enter_context(_replaced(worker, "listen_error_messages", lambda *_: None))
    handler = signal.getsignal(signal.SIGTERM)
    if handler is not None and threading.current_thread() is threading.main_thread():
        cleanup.callback(signal.signal, signal.SIGTERM, handler)
    cleanup.callback(_shut_down)
    _forget_token()
    ray.init(log_to_driver=False, logging_level=logging.ERROR, **options)


def _shut_down() -> None:
    with interrupts_deferred():
        sys.modules["ray"].shutdown(wait_for_processes=True)
        _forget_token()


def _forget_token() -> None:
    """Ray would use the first token that this process saw for every later cluster."""
    sys.modules["ray._raylet"].AuthenticationTokenLoader.instance().reset_cache()


def _check_reachable(address: str) -> None:
    """Ray itself would keep trying for minutes."""
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise InputError(
            f"--address: {address!r} is neither `auto` nor the head's HOST:PORT, such as head:6379"
        )
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_S).close()
    except (OSError, UnicodeError) as error:
        raise RunError(
            f"no Ray cluster answers at {address} (waited up to {_CONNECT_S:g} s): {error}"
        ) from error


@contextlib.contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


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
