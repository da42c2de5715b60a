"""Compiling the kernels ahead of a first run, side by side and while other things start.

A node would do it itself, but one after the other, and against its time limit for starting.
"""

import contextlib
import logging
import os
import subprocess
import sys
import time
from collections.abc import Iterator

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


class Compilation:
    """What fails here is left to the nodes, which say why."""

    def __init__(self) -> None:
        self.processes: list[subprocess.Popen[bytes]] = []
        self._deadline = time.monotonic() + kernel_cache.LONGEST_WAIT_S

    def is_underway(self) -> bool:
        is_running = any(process.poll() is None for process in self.processes)
        return is_running and time.monotonic() < self._deadline

    def wait(self) -> None:
        while self.is_underway():
            time.sleep(0.05)


@contextlib.contextmanager
def compiling(has_arrays: bool = False, uses_beams: bool = False) -> Iterator[Compilation]:
    needed = (_WITH_ARRAYS if has_arrays else _EXERCISES) | (_WITH_BEAMS if uses_beams else {})
    missing = {name: home for name, home in needed.items() if not kernel_cache.is_cached(name)}
    compilation = Compilation()
    try:
        if missing and kernel_cache.kernel_folder() is not None:
            logger.info("compiling the search, which only the first run has to do")
            for name, home in missing.items():
                compilation.processes.append(_start(name, home))
        yield compilation
    finally:
        for process in compilation.processes:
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
