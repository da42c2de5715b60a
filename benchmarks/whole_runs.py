"""The command line as users meet it: start-up, the default run, and memory over a long run."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

ISACNET = (sys.executable, "-m", "isacnet")
SILENT = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def seconds(*command):
    start = time.perf_counter()
    subprocess.run(command, check=True, timeout=300, **SILENT)
    return time.perf_counter() - start


def resident_mb(root_pid):
    """Of the driver and each node below it, by name. This reads Linux's /proc."""
    sizes, pending = {}, [root_pid]
    while pending:
        folder = Path("/proc", str(pending.pop()))
        try:
            for task in folder.glob("task/*/children"):
                pending += task.read_text().split()
            title = (folder / "cmdline").read_text()
            size_mb = int((folder / "statm").read_text().split()[1]) * 4096 / 2**20
        except OSError:
            continue
        if folder.name == str(root_pid):
            sizes["driver"] = size_mb
        elif title.startswith("ray::isacnet_"):
            sizes[title.removeprefix("ray::isacnet_").split(".")[0].strip("\0 ")] = size_mb
    return sizes


def memory(frames, folder):
    command = [*ISACNET, "run", "--modes", "plf", "--set", f"frames={frames}", "--out", folder]
    samples_mb, deadline = defaultdict(list), time.monotonic() + 120 + frames / 30
    with subprocess.Popen(command, **SILENT) as run:
        while run.poll() is None:
            if time.monotonic() > deadline:
                run.kill()
            sizes = resident_mb(run.pid)
            if (Path(folder) / "frames.csv").exists() and "fusion" in sizes:
                for name, size_mb in sizes.items():
                    samples_mb[name].append(size_mb)
            time.sleep(0.5)
    if run.returncode:
        sys.exit(f"the run of {frames} frames failed or took too long")
    print(f"Peak memory over {frames:,} frames on Ray, against that after the first tenth")
    for name, sizes in sorted(samples_mb.items()):
        early_mb = sizes[len(sizes) // 10]
        print(f"  {name}: {max(sizes) / early_mb:.3f} ({early_mb:.0f} MB)")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=20_000, help="the long run's length")
    frames = parser.parse_args().frames
    python_s = min(seconds(sys.executable, "-c", "") for _ in range(5))
    help_s = min(seconds(*ISACNET, "--help") for _ in range(5))
    print(f"--help: {help_s:.2f} s, {help_s / python_s:.1f} times a bare Python's start")
    with tempfile.TemporaryDirectory() as folder:
        ray_s = seconds(*ISACNET, "run", "--out", f"{folder}/ray")
        inline_s = seconds(*ISACNET, "run", "--out", f"{folder}/inline", "--backend", "inline")
        print(f"The default run: {ray_s:.1f} s, {ray_s / inline_s:.1f} times the inline backend's")
        if Path("/proc/self/statm").exists():
            memory(frames, f"{folder}/long")


if __name__ == "__main__":
    main()
