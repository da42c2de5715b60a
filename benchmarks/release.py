"""This tree and the last release, each unpacked and ready to run in a process of its own."""

import compileall
import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

RELEASE = "47df3a6"
_ROOT = Path(__file__).parents[1]
_PARTS = ("isacnet", "model", "processing", "planner", "fusion_center", "nodes")
_LIMIT_S = 1800


class Version:
    def __init__(self, tree, folder):
        self._folder = folder
        compileall.compile_dir(tree, quiet=2)  # as installing does
        paths = [tree, *(tree / part for part in _PARTS[1:])]
        self._environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths))}
        self._environment.pop("OPENBLAS_NUM_THREADS", None)

    def seconds(self, *arguments, **variables):
        """The wall time of an `isacnet` command that writes a new result folder."""
        with tempfile.TemporaryDirectory() as out:
            command = [sys.executable, "-m", "isacnet", *arguments]
            command += [] if "--help" in arguments else ["--out", Path(out, "out")]
            started = time.perf_counter()
            self._run(command, variables)
            return time.perf_counter() - started

    def answer(self, program, *question):
        """What a program prints last, as JSON. It finds the question in `sys.argv[1]`."""
        output = self._run([sys.executable, "-c", program, json.dumps(question)], {})
        return json.loads(output.splitlines()[-1])

    def _run(self, command, variables):
        done = subprocess.run(
            command,
            cwd=self._folder,
            env=self._environment | variables,
            capture_output=True,
            text=True,
            timeout=_LIMIT_S,
            check=False,
        )
        if done.returncode:
            sys.exit(f"a run failed:\n{done.stderr}")
        return done.stdout


@contextlib.contextmanager
def both_versions():
    """Ours, the release, and the folder that they run in. It needs the project's git history."""
    archive = subprocess.run(
        ["git", "archive", RELEASE], cwd=_ROOT, capture_output=True, check=False
    )
    if archive.returncode:
        print(f"  skipped: the release, {RELEASE}, is not in this clone's history")
        sys.exit()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder / "release", filter="data")
        for part in _PARTS:
            shutil.copytree(_ROOT / part, folder / "ours" / part)
        yield Version(folder / "ours", folder), Version(folder / "release", folder), folder
