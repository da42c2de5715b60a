"""How much faster two workers finish a study than one, start-up aside. Needs two idle cores."""

import tempfile
import time
from pathlib import Path

import numpy as np

import isacnet
from isacnet_nodes.backends.ray_session import ray_session

STUDY = """
frames = 300
modes = ["slf", "slf-bfp8", "plf", "plf-top4"]

[sweep]
sensing.snr_db = [16, 20, 24, 28, 32, 36]
seed = [1, 2]
"""
WARM_UP = {"frames": 5, "sensing.snr_db": 30}  # two plans, so that both workers import everything


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, ray_session(workers=2):
        path = Path(folder, "workers.toml")
        path.write_text(STUDY)
        isacnet.study(path, overrides=WARM_UP)
        seconds, results = {}, {}
        for workers in (1, 2):
            started = time.perf_counter()
            results[workers] = isacnet.study(path, workers=workers)
            seconds[workers] = time.perf_counter() - started
    for name in results[1].columns.keys() - {"frames_per_second"}:
        np.testing.assert_array_equal(results[1][name], results[2][name], err_msg=name)
    print(
        f"study: one worker {seconds[1]:.1f} s, two {seconds[2]:.1f} s: "
        f"{seconds[1] / seconds[2]:.2f} times as fast (target 1.7), with identical numbers"
    )


if __name__ == "__main__":
    main()
