"""Accuracy and speed on the paper's scenario, side by side with the last release.

It needs the project's git history. Both run the same frames on the same plan, in turns.
"""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

RELEASE = "47df3a6"
MODES, SNRS_DB, ROUNDS = ("slf", "plf", "plf-top4"), (30, 16, 10), 3
# The public API alone, which both have. The time is that of the frames that a longer run adds.
PROGRAM = """
import json, sys, time
import isacnet

def run(mode, snr_db, frames):
    scenario = isacnet.load_scenario(None, {"frames": frames, "sensing.snr_db": snr_db})
    started = time.process_time()
    summary = isacnet.run(scenario, modes=[mode], plan="plan/plan.npz", backend="inline").summary
    return time.process_time() - started, summary.modes[mode]

for line in sys.stdin:
    mode, snr_db = json.loads(line)
    run(mode, snr_db, 20)
    (short_s, _), (long_s, found) = run(mode, snr_db, 20), run(mode, snr_db, 1020)
    rmse = [found.position_rmse_m, found.velocity_rmse_mps]
    print(json.dumps([(long_s - short_s) / 1000, *rmse]), flush=True)
"""


def worker(folder, paths):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    if paths:
        environment["PYTHONPATH"] = os.pathsep.join(map(str, paths))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    command = [sys.executable, "-c", PROGRAM]
    return subprocess.Popen(command, cwd=folder, env=environment, text=True, **pipes)


def ask(process, *question):
    print(json.dumps(question), file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def main():
    import isacnet

    archive = subprocess.run(
        ["git", "archive", RELEASE], cwd=Path(__file__).parents[1], capture_output=True, check=False
    )
    if archive.returncode:
        print(f"  skipped: the release, {RELEASE}, is not in this clone's history")
        return
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(old := Path(folder, "release"), filter="data")
        isacnet.plan(out=Path(folder, "plan"))
        parts = ("", "model", "planner", "fusion_center", "nodes")
        with worker(folder, []) as ours, worker(folder, [old / part for part in parts]) as theirs:
            print("Ours over the release's: an inline frame's time, and the RMSEs of 1,020 frames")
            for mode in MODES:
                for snr_db in SNRS_DB:
                    turns = [[ask(p, mode, snr_db) for p in (ours, theirs)] for _ in range(ROUNDS)]
                    time = statistics.median(new[0] / before[0] for new, before in turns)
                    new, before = turns[0]
                    print(
                        f"  {mode} at {snr_db} dB: time {time:.2f} ({new[0] * 1e3:.2f} ms), "
                        f"position {new[1] / before[1]:.3f}, velocity {new[2] / before[2]:.3f}",
                        flush=True,
                    )


if __name__ == "__main__":
    main()
