"""Compiling the kernels ahead of a first run, side by side and while other things start.

A node would do it itself, but one after the other, and against its time limit for starting.
"""

import contextlib
import logging
import os
import subprocess
import sys
from collections.abc import Callable, Iterator

from isacnet_signal import kernel_cache

logger = logging.getLogger("isacnet")
_EXERCISES = {
    "climb_nothing": "isacnet_fusion.loading",
    "descend_nothing": "isacnet_fusion.loading",
    "resolve_nothing": "isacnet_signal.loading",
}
_WITH_BEAMS = {"scan_nothing": "isacnet_signal.loading"}
_WITH_ARRAYS = {
    "climb_angles": "isacnet_fusion.loading",
    "descend_angles": "isacnet_fusion.loading",
    "resolve_nothing": "isacnet_signal.loading",
}


@contextlib.contextmanager
def compiling(has_arrays: bool = False, uses_beams: bool = False) -> Iterator[Callable[[], None]]:
    """Gives a function that waits for it. What fails here is left to the nodes, which say why."""
    needed = (_WITH_ARRAYS if has_arrays else _EXERCISES) | (_WITH_BEAMS if uses_beams else {})
    missing = {name: home for name, home in needed.items() if not kernel_cache.is_cached(name)}
    processes: list[subprocess.Popen[bytes]] = []

    def wait() -> None:
        for process in processes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(kernel_cache.LONGEST_WAIT_S)

    try:
        if missing and kernel_cache.kernel_folder() is not None:
            logger.info("compiling the search, which only the first run has to do")
            processes += [_start(name, home) for name, home in missing.items()]
        yield wait
    finally:
        for process in processes:
            process.kill()
            process.wait()


def _start(exercise: str, module: str) -> "subprocess.Popen[bytes]":
    program = f"import {module} as home; home.load(home.{exercise})"
    return subprocess.Popen(
        [sys.executable, "-c", program],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
