"""Finding real processes and their sockets through /proc, and waiting with a limit."""

import contextlib
import ipaddress
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

LIMIT_S = 180  # for anything at all, on a machine that may be very busy
ISACNET = (sys.executable, "-m", "isacnet")


def wait_until(condition, what, limit_s=LIMIT_S):
    deadline = time.monotonic() + limit_s
    while not (found := condition()):
        assert time.monotonic() < deadline, f"waited {limit_s} s for {what}"
        time.sleep(0.03)
    return found


def _living():
    """Each process's id, parent, session and command line."""
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            state, parent, _, session = (folder / "stat").read_text().rpartition(")")[2].split()[:4]
            title = (folder / "cmdline").read_text(errors="replace").replace("\0", " ").strip()
            if state != "Z":
                yield int(folder.name), int(parent), int(session), title


def descendants(ancestor):
    """Command lines by process id."""
    processes, found = list(_living()), {ancestor: ""}
    while more := {p: title for p, parent, _, title in processes if parent in found.keys() - {p}}:
        if more.keys() <= found.keys():
            break
        found |= more
    del found[ancestor]
    return found


def actors(titles):
    """Process ids by node, from the names that Ray gives its actors."""
    matches = {pid: re.match(r"ray::isacnet_(\w+)", title) for pid, title in titles.items()}
    return {match[1]: pid for pid, match in matches.items() if match}


def tcp_sockets(pid):
    """A process's (local host, local port, is listening), whatever network namespace it is in."""
    inodes = set()
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(OSError):
            inodes.add(link.readlink().name)
    for table in Path(f"/proc/{pid}/net").glob("tcp*"):
        for row in map(str.split, table.read_text().splitlines()[1:]):
            if f"socket:[{row[9]}]" in inodes:
                host, port = row[1].split(":")
                words = (bytes.fromhex(host[i : i + 8])[::-1] for i in range(0, len(host), 8))
                address = ipaddress.ip_address(b"".join(words))
                yield (
                    getattr(address, "ipv4_mapped", None) or address,
                    int(port, 16),
                    row[3] == "0A",
                )


def peak_memory_mb(pid):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


class Command:
    """A program in a session of its own, as a terminal would run it."""

    def __init__(self, arguments, log, stdin=subprocess.DEVNULL, **variables):
        self._log = log
        with log.open("w") as output:
            self.process = subprocess.Popen(
                [str(argument) for argument in arguments],
                stdin=stdin,
                stdout=output,
                stderr=output,
                env=os.environ | variables,
                start_new_session=True,
                # A shell's background jobs inherit an ignored Ctrl-C.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for pid in self.members():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self.process.wait(LIMIT_S)

    @property
    def output(self):
        return self._log.read_text()

    def members(self):
        """Command lines by process id, of all that it has started, orphans included."""
        return {pid: title for pid, _, session, title in _living() if session == self.process.pid}

    def wait_for(self, condition, what):
        def holds():
            assert self.process.poll() is None, f"it ended before {what}:\n{self.output}"
            return condition()

        return wait_until(holds, what)

    def press_ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)

    def status(self):
        return self.process.wait(LIMIT_S)
