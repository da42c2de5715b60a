"""Clearing up after a driver that was killed outright.

The kernel ends a private Ray with its driver, and the actors follow. That leaves Ray's folder,
and two agents that would spend a minute trying to report the loss.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_LAST_WRITES_S = 3.0  # the actors log their own end


@contextlib.contextmanager
def janitor(folder: Path, pids: list[int]) -> Iterator[None]:
    """If this process dies inside the block, `pids` are ended and `folder` is removed."""
    command = [sys.executable, "-I", "-S", __file__, str(folder), *map(str, pids)]
    silent = subprocess.DEVNULL
    # In a process group of its own, or a Ctrl-C would end it too.
    apart: dict[str, Any] = {"process_group": 0}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=silent, stderr=silent, **apart
    ) as process:
        try:
            yield
        finally:
            process.kill()
            process.wait()


if __name__ == "__main__":
    sys.stdin.read()  # returns when the driver's end of the pipe closes
    for pid in sys.argv[2:]:
        with contextlib.suppress(OSError):
            # Windows has no SIGKILL, and its SIGTERM ends a process as surely.
            os.kill(int(pid), getattr(signal, "SIGKILL", signal.SIGTERM))
    time.sleep(_LAST_WRITES_S)
    shutil.rmtree(sys.argv[1], ignore_errors=True)
