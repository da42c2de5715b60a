"""False alarms on noise alone, against the rate asked for. They depend on the seed alone."""

from harness import SignalPath, random_mask  # isort: skip  (it limits threads)

import itertools
import sys

import numpy as np

import isacnet

MODES = ("slf", "slf-bfp3", "plf", "plf-fft512", "plf-top4")
RATES = (0.1, 0.01)
# Transmitters, receivers, axes and frames. Two links cannot fix a state in three dimensions.
NETWORKS = ((1, 2, 2, 4000), (2, 2, 2, 4000), (4, 4, 2, 4000), (8, 8, 2, 3000))
NETWORKS += ((1, 3, 3, 4000), (3, 3, 3, 3000), (8, 8, 3, 2000))
# Likewise, and then the rows and columns of each receiver's array.
WITH_ARRAYS = ((2, 2, 2, 3000, 2, 4), (1, 1, 3, 3000, 4, 4))
ARRAY_MODES = ("slf", "profiles-q6", "plf-top4", "objects-top4")


def noise_only(transmitters, receivers, axes, speed_mps, shape=None):
    """Stations on masts around the paper's area."""
    count = transmitters + receivers
    angles = 2 * np.pi * (np.r_[0:count:2, 1:count:2] + 0.25) / count
    sites = [
        {"position_m": [113 * np.cos(a), 113 * np.sin(a), 20 + 5 * np.cos(3 * a)]} for a in angles
    ]
    for site, angle in (
        zip(sites[transmitters:], angles[transmitters:], strict=True) if shape else ()
    ):
        facing = {"orientation_deg": [np.degrees(angle) - 180, -20, 0], "pattern": "tr38901"}
        site["array"] = {"rows": shape[0], "columns": shape[1]} | facing
    settings = {
        "tx": sites[:transmitters],
        "rx": sites[transmitters:],
        "target": [{"position_m": [0, 0, 80 * (axes == 3)]}],
        "sensing.area_m": [[-70, 70], [-70, 70], [50, 150]][:axes],
        "sensing.max_speed_mps": speed_mps,
        "sensing.snr_db": -100,
    }
    return isacnet.load_scenario(None, settings)


def over_rate_asked(scenario, mode, frames):
    """A frame that passes the higher threshold passes the lower, so one search serves both."""
    path = SignalPath(scenario, random_mask(scenario, 54), mode)
    thresholds = [path.thresholds.for_detection(path.receive(0), rate, frames) for rate in RATES]
    verdicts = (path.verdict(path.receive(frame), min(thresholds)) for frame in range(frames))
    scores = np.array([verdict.score for verdict in verdicts if verdict.estimates])
    return [np.sum(scores >= t) / frames / rate for t, rate in zip(thresholds, RATES, strict=True)]


def main():
    print(f"False alarms a frame over the rate asked for, at {RATES[0]} and {RATES[1]}")
    every = (*NETWORKS, *WITH_ARRAYS)
    for one, speed_mps in itertools.product(
        [every[int(n)] for n in sys.argv[1:]] or every, (1, 50)
    ):
        (*network, frames), shape = one[:4], one[4:]
        if shape and speed_mps == 1:
            continue
        scenario, cells = noise_only(*network, speed_mps, shape), []
        for mode in ARRAY_MODES if shape else MODES if network == [2, 2, 2] else MODES[::2]:
            cells.append("{} {:.2f}, {:.2f}".format(mode, *over_rate_asked(scenario, mode, frames)))
        title = "{} x {}, {}-D".format(*network) + f", arrays of {shape}" * bool(shape)
        print(f"  {title}, {speed_mps} m/s, {frames} frames: {'; '.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
