"""What a recording in the wrong unit costs per frame, against the same one in square-root watts."""

import logging
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

import harness  # noqa: F401  (one thread)
import isacnet

GAINS_DB = (0, -60, -3, 2, 3, 20, 140)
FRAMES, ROUNDS = 100, 3


def main():
    logging.getLogger("isacnet").disabled = True
    options = {"backend": "inline", "modes": ["slf"]}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        isacnet.run(
            isacnet.load_scenario(None, {"frames": FRAMES}), record=True, out=folder, **options
        )
        with np.load(folder / "echoes.npz") as file:
            for db in GAINS_DB:
                np.savez(
                    folder / f"{db}.npz", echo=file["echo"] * 10 ** (db / 20), pilots=file["pilots"]
                )
        for targets in (1, 3):
            scenario = isacnet.load_scenario(None, {"fusion.max_targets": targets})
            isacnet.run(scenario, echoes=folder / "0.npz", **options)  # compiles, sets thresholds
            times_s = {db: [] for db in GAINS_DB}
            for db in GAINS_DB * ROUNDS:
                start = time.process_time()
                isacnet.run(scenario, echoes=folder / f"{db}.npz", **options)
                times_s[db].append((time.process_time() - start) / FRAMES)
            right_s, *wrong_s = map(statistics.median, times_s.values())
            ratios = (
                f"{db:+} dB {s / right_s:.2f}" for db, s in zip(GAINS_DB[1:], wrong_s, strict=True)
            )
            print(
                f"max_targets {targets}: {1e3 * right_s:.1f} ms a frame; times that at",
                ", ".join(ratios),
            )


if __name__ == "__main__":
    main()
