"""Run every benchmark, or those named, one after the other. Leave the machine otherwise idle."""

import subprocess
import sys
from pathlib import Path

BENCHMARKS = (
    "against_sionna",
    "against_release",
    "pipeline",
    "search",
    "false_alarms",
    "arrays",
    "growth",
    "network",
    "many_sites",
    "whole_runs",
    "encryption",
    "planner",
    "study_workers",
    "accuracy",
    "wrong_units",
    "large_recordings",
)


def main():
    failed = []
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n== {name}", flush=True)
        script = Path(__file__).with_name(f"{name}.py")
        if subprocess.run([sys.executable, script], timeout=3600, check=False).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
