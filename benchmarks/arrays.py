"""What an array of K elements does to `slf`'s threshold SNR, and to a frame's time."""

from harness import SignalPath, random_mask, seconds_per_frame  # isort: skip  (it limits threads)

import sys

import numpy as np

import isacnet
from isacnet_model.channel.scene import PointScene

SHAPES = ((1, 1), (1, 4), (4, 4), (8, 8), (16, 16))
FRAMES, GROSS_M, GROSS_SHARE = 200, 10, 0.1


def with_arrays(rows, columns, snr_db):
    """The paper's scenario. Each receiver faces the middle of the area."""
    receivers = []
    for rx in isacnet.load_scenario().rx:
        yaw_deg = np.degrees(np.arctan2(-rx.position_m[1], -rx.position_m[0]))
        array = {"rows": rows, "columns": columns, "orientation_deg": [yaw_deg, 0, 0]}
        receivers.append({"position_m": rx.position_m, "array": array})
    return isacnet.load_scenario(None, {"rx": receivers, "sensing.snr_db": snr_db})


def gross_share(shape, snr_db, power_w):
    """Of the frames, those with no estimate within `GROSS_M`."""
    scenario = with_arrays(*shape, snr_db)
    path, scene, gross = SignalPath(scenario, power_w), PointScene(scenario), 0
    for frame in range(FRAMES):
        states = path.verdict(path.receive(frame), None).states
        error_m = (
            np.linalg.norm(states[0, :2] - scene.truth(frame).states[0, :2])
            if len(states)
            else np.inf
        )
        gross += error_m > GROSS_M
    return gross / FRAMES


def threshold_db(shape, power_w, start_db):
    """The SNR per element at which `GROSS_SHARE` of the errors are gross, between whole dB."""
    snr_db = round(start_db)
    share = gross_share(shape, snr_db, power_w)
    step_db = 1 if share > GROSS_SHARE else -1
    while ((next_share := gross_share(shape, snr_db + step_db, power_w)) > GROSS_SHARE) == (
        share > GROSS_SHARE
    ):
        snr_db, share = snr_db + step_db, next_share
    return snr_db + step_db * (share - GROSS_SHARE) / (share - next_share)


def main():
    power_w = random_mask(isacnet.load_scenario(), 200)
    if "time" not in sys.argv:
        print(f"The SNR per element at which {GROSS_SHARE:.0%} of the errors pass {GROSS_M} m")
        single_db = threshold_db((1, 1), power_w, 12)
        for shape in SHAPES[1:4]:
            ideal_db = 10 * np.log10(np.prod(shape))
            gain_db = single_db - threshold_db(shape, power_w, single_db - ideal_db)
            print(
                f"  {shape}: {gain_db:.1f} dB below {single_db:.1f} dB, of {ideal_db:.1f}",
                flush=True,
            )
    print("A frame's time over that with 16 elements, beside K log K")
    paths = [SignalPath(with_arrays(*shape, 20), power_w) for shape in SHAPES[2:]]
    times_s = seconds_per_frame(*(path.estimate for path in paths))
    for shape, time_s in zip(SHAPES[2:], times_s, strict=True):
        allowed = np.prod(shape) * np.log2(np.prod(shape)) / 64
        print(f"  {shape}: {time_s / times_s[0]:.1f} ({time_s * 1e3:.0f} ms), beside {allowed:.0f}")


if __name__ == "__main__":
    main()
