"""How the cost of a frame grows with stations, REs, the search area and the length of the run."""

from harness import SignalPath, random_mask, seconds_per_frame  # isort: skip  (it limits threads)

import time

import numpy as np

import isacnet

MODES = ("slf", "plf", "plf-top4")


def ring(stations):
    """That many transmitters and as many receivers, in turn around the paper's circle."""
    angles = (np.arange(2 * stations) / stations + 0.25) * np.pi
    tables = [{"position_m": [113 * np.cos(a), 113 * np.sin(a)]} for a in angles]
    return {"tx": tables[::2], "rx": tables[1::2]}


def planned(overrides):
    scenario = isacnet.load_scenario(None, overrides)
    return scenario, isacnet.plan(scenario).plan.sensing_power_w


def masked(overrides, res_per_tx=None):
    """By default every RE senses."""
    scenario = isacnet.load_scenario(None, overrides)
    return scenario, random_mask(scenario, res_per_tx or scenario.ofdm.res // len(scenario.tx))


def compare(title, small, large, per=1):
    """Each of the two is a scenario and its sensing powers."""
    results = []
    for mode in MODES:
        paths = [SignalPath(*case, mode).estimate for case in (small, large)]
        small_s, large_s = seconds_per_frame(*paths, rounds=5)
        results.append(f"{mode} {large_s / small_s / per:.2f} ({large_s * 1e3:.1f} ms)")
    print(f"  {title}: {', '.join(results)}")


def cost_per_link(mode, case):
    path = SignalPath(*case, mode)
    held = [path.receive(frame) for frame in range(50)]
    both_s = seconds_per_frame(path.receive, lambda frame: path.fuse(held[frame % 50]))
    receive_us, fuse_us = 1e6 * np.array(both_s) / (len(case[0].tx) * len(case[0].rx))
    print(f"  {mode} at 8 x 8, per link: receivers {receive_us:.0f} µs, fusion {fuse_us:.0f} µs")


def run_seconds(plan, frames):
    scenario = isacnet.load_scenario(None, {"frames": frames})
    start = time.process_time()
    isacnet.run(scenario, backend="inline", modes=["slf"], plan=plan)
    return time.process_time() - start


def main():
    print("Time of the larger case over the smaller, and the larger's time per frame")
    compare("per link, 8 x 8 stations over 2 x 2", masked(ring(2), 54), masked(ring(8), 54), per=16)
    for mode in MODES:
        cost_per_link(mode, masked(ring(8), 54))
    paper = planned({})
    for axis, count in (("subcarriers", 1280), ("symbols", 640)):
        larger = {f"ofdm.{axis}": count, "tx.power_dbm": 53}  # the same power per RE
        compare(f"10 x the {axis}, optimised plans", paper, planned(larger))
        compare(f"10 x the {axis}, dense masks", masked({}), masked(larger))
    compare("10 x the area", paper, planned({"sensing.area_m": [[-222, 222]] * 2}))
    plan = isacnet.plan()
    short_s, long_s = np.median([[run_seconds(plan, n) for n in (200, 2000)] for _ in range(3)], 0)
    print(f"  10 x the frames, whole run: {long_s / short_s:.2f}")


if __name__ == "__main__":
    main()
