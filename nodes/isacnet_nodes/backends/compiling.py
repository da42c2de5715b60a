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
_SIGNAL, _FUSION = "isacnet_signal.loading", "isacnet_fusion.loading"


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
    ending = "angles" if has_arrays else "nothing"
    # The climb takes as long as all the rest, which shares a process and so some inner kernels.
    rest = [(_SIGNAL, "resolve_nothing"), (_FUSION, f"descend_{ending}")]
    shares = [[(_FUSION, f"climb_{ending}")], rest, [(_SIGNAL, "scan_nothing")] * uses_beams]
    missing = [share for share in shares if not all(kernel_cache.is_cached(n) for _, n in share)]
    compilation = Compilation()
    try:
        if missing and kernel_cache.kernel_folder() is not None:
            logger.info("compiling the search, which only the first run has to do")
            for share in missing:
                compilation.processes.append(_start(share))
        yield compilation
    finally:
        for process in compilation.processes:
            process.kill()
            process.wait()


def _start(exercises: list[tuple[str, str]]) -> "subprocess.Popen[bytes]":
    """Each is the name of a module, and of a function in it."""
    program = "; ".join(f"import {home} as home; home.load(home.{n})" for home, n in exercises)
    return subprocess.Popen(
        [sys.executable, "-c", program],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
