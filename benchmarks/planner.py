"""The planner's speed, growth, memory and gap. Times are CPU seconds of this process.

With no flag it takes about five minutes, half of them the release's on a long NR frame. `--paper`
runs the paper's algorithm up to its largest grid, and `--networks` surveys random networks.
"""

import argparse
import resource
import time
import tomllib
from importlib.resources import files
from typing import Any

import numpy as np

import isacnet_planner.optimized  # noqa: F401  (loads CVXPY now, outside every timing)
from isacnet_model import bounds
from isacnet_model.errors import InputError
from isacnet_model.link_budget import nominal_state
from isacnet_model.plan import PlanSummary, summarise_plan
from isacnet_model.scenario import Scenario
from isacnet_planner.planning import highest_rate_bps_hz, make_plan
from release import both_versions

CORNERS_M = [(-80, 80), (80, -80), (0, 100), (0, -100)]
# 10 ms of a 100 MHz NR carrier.
LONG_FRAME = """
tx = [{position_m = [-200, 200]}, {position_m = [200, -200]}]
rx = [{position_m = [200, 200]}, {position_m = [-200, -200]}]
ofdm = {carrier_hz = 3.5e9, spacing_hz = 30e3, subcarriers = 3276, symbols = 280, cp_ratio = 0.0703}
target = [{position_m = [40, 35], velocity_mps = [15, 15], rcs_dbsm = -12.81}]
[sensing]
link_budget = "radar"
antenna_gain_db = 15
noise_dbm = -122
area_m = [[-190, 190], [-190, 190]]
"""
# The public API alone, which both versions have.
TIMED_PLAN = """
import json, sys, time
import cvxpy, isacnet

scenario, planner = isacnet.load_scenario(*json.loads(sys.argv[1])), isacnet.plan  # imports it
started = time.process_time()
plan = planner(scenario).summary.plan
print(json.dumps([time.process_time() - started, plan.crb, plan.gap, sum(plan.sensing_res)]))
"""


def paper_scenario(**changes: Any) -> Scenario:
    """A dict is laid over that table; anything else replaces the key."""
    content = tomllib.loads((files("isacnet") / "_examples/default.toml").read_text())
    for key, value in changes.items():
        content[key] = content.get(key, {}) | value if isinstance(value, dict) else value
    return Scenario(**content)


def resized(shape: tuple[int, int], scheme: str = "optimized", transmitters: int = 2) -> Scenario:
    """The paper's scenario on another grid, at the same power per RE."""
    power_dbm = 43 + 10 * np.log10(shape[0] * shape[1] / 8192)
    return paper_scenario(
        ofdm={"subcarriers": shape[0], "symbols": shape[1]},
        tx=[{"position_m": at, "power_dbm": power_dbm} for at in CORNERS_M[:transmitters]],
        planner={"scheme": scheme},
    )


def timed(scenario: Scenario) -> tuple[PlanSummary, float]:
    started = time.process_time()
    plan = make_plan(scenario)
    seconds = time.process_time() - started
    return summarise_plan(scenario, plan), seconds


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def ten_seeds() -> None:
    schemes = ("optimized", "random", "tdb", "fdb", "comb")
    runs = {
        scheme: [timed(paper_scenario(seed=s, planner={"scheme": scheme})) for s in range(1, 11)]
        for scheme in schemes
    }
    crb = {scheme: np.array([plan.crb for plan, _ in runs[scheme]]) for scheme in schemes}
    plans, seconds = zip(*runs["optimized"], strict=True)
    bound = np.array([plan.crb_lower_bound for plan in plans])
    gaps = crb["optimized"] / bound - 1
    counts = [count for plan in plans for count in plan.sensing_res]
    print(f"paper's scenario, ten seeds: {np.median(seconds):.2f} s, at most {max(seconds):.2f} s")
    print(f"  gap to the bound: mean {gaps.mean():.2%}, worst {gaps.max():.2%}")
    print(f"  sensing REs per transmitter: {min(counts)} to {max(counts)}")
    for scheme in schemes[1:]:
        print(
            f"  CRB of {scheme} over optimized: {np.mean(crb[scheme] / crb['optimized']):.2f}"
            f" (over the bound: {np.mean(crb[scheme] / bound):.2f})"
        )


def growth() -> None:
    small, large = timed(resized((128, 64)))[1], timed(resized((512, 160)))
    print(
        f"10 times the REs: {large[1] / small:.1f} times the time "
        f"({large[1]:.1f} s, gap {large[0].gap:.2%})"
    )
    plan, seconds = timed(resized((3276, 14), transmitters=4))
    print(
        f"3276 x 14, four transmitters: {seconds:.1f} s, gap {plan.gap:.2%}, "
        f"{peak_mb():.0f} MB at this process's peak"
    )


def replans() -> None:
    """Six in a row, each 20 m on from the last, towards and past the middle of the area."""
    shares, rises, counts = [], [], []
    for seed in range(1, 6):
        scenario = paper_scenario(seed=seed)
        started = time.process_time()
        plan = make_plan(scenario)
        first_s, first_gap = time.process_time() - started, summarise_plan(scenario, plan).gap
        for step in range(1, 7):
            state = np.append(nominal_state(scenario)[:2] - np.array([16, 12]) * step, [-16, -12])
            started = time.process_time()
            plan = make_plan(scenario, state, last=plan, first_gap=first_gap)
            shares.append((time.process_time() - started) / first_s)
            covariance = bounds.state_bound(scenario, plan.sensing_power_w, state)
            gap = bounds.weighted_crb(scenario, covariance) / plan.crb_lower_bound - 1
            rises.append(100 * (gap - first_gap))
            counts += np.count_nonzero(plan.sensing_power_w, (1, 2)).tolist()
    print(
        f"{len(shares)} replans over their first plan's time: median {np.median(shares):.2f}, "
        f"mean {np.mean(shares):.2f}, at most {max(shares):.2f}\n"
        f"  gap over the first plan's: mean {np.mean(rises):+.2f} points, worst {max(rises):+.2f}; "
        f"{min(counts)} to {max(counts)} REs per transmitter"
    )


def against_release() -> None:
    with both_versions() as (ours, release, folder):
        (folder / "long.toml").write_text(LONG_FRAME)
        for label, source, rounds in (("128 x 64", None, 5), ("3276 x 280", "long.toml", 1)):
            turns = [[v.answer(TIMED_PLAN, source) for v in (ours, release)] for _ in range(rounds)]
            new, old = np.median(turns, axis=0)
            print(
                f"{label}, against the release: {old[0] / new[0]:.1f} times the speed "
                f"({new[0]:.1f} s against {old[0]:.1f})\n"
                f"  CRB over the release's {new[1] / old[1]:.4f}, gap {new[2]:.2%} against "
                f"{old[2]:.2%}, {new[3]:.0f} sensing REs against {old[3]:.0f}",
                flush=True,
            )


def against_paper(shapes: list[tuple[int, int]], transmitters: int = 2) -> None:
    for shape in shapes:
        ours, our_seconds = timed(resized(shape, transmitters=transmitters))
        label = f"{shape[0]} x {shape[1]}, {transmitters} tx: optimized {our_seconds:.2f} s"
        try:
            theirs, their_seconds = timed(resized(shape, "paper", transmitters))
        except InputError as error:
            print(f"{label}; {error}")
            continue
        print(
            f"{label}, paper {their_seconds:.1f} s, {their_seconds / our_seconds:.1f} times "
            f"as long; CRB of optimized over paper {ours.crb / theirs.crb:.3f}; "
            f"{peak_mb():.0f} MB at this process's peak",
            flush=True,
        )


def random_network(seed: int) -> Scenario:
    """1 to 6 Tx, 2 to 6 Rx, limits from -6 to -20 dB, and up to 80% of the highest rate."""
    draw = np.random.default_rng(seed)

    def ring(count: int) -> list[list[float]]:
        points = draw.uniform(75, 120, count) * np.exp(2j * np.pi * draw.random(count))
        return [[point.real, point.imag] for point in points]

    tx_m, rx_m = ring(draw.integers(1, 7)), ring(draw.integers(2, 7))
    users_m = draw.choice(tx_m, draw.integers(1, 5)) * draw.uniform(0.4, 0.8)
    subcarriers, symbols = [(128, 64), (128, 64), (256, 64), (192, 96)][draw.integers(4)]
    position_m, velocity_mps = (draw.uniform(-1, 1, (2, 2)) * [[45], [15]]).tolist()
    network = {
        "seed": seed,
        "ofdm": {"subcarriers": subcarriers, "symbols": symbols},
        "tx": [{"position_m": at, "power_dbm": draw.uniform(40, 46)} for at in tx_m],
        "rx": [{"position_m": at} for at in rx_m],
        "user": [{"position_m": at, "radius_m": 10} for at in users_m.tolist()],
        "target": [{"position_m": position_m, "velocity_mps": velocity_mps}],
        "planner": {"sidelobe_db": draw.uniform(-20, -6)},
    }
    # Every fourth network sits at the top of the range of rates.
    share = 0.8 if seed % 4 == 0 else draw.uniform(0, 0.8)
    rate = share * highest_rate_bps_hz(paper_scenario(**network))
    return paper_scenario(**network, downlink={"min_rate_bps_hz": rate})


def networks(count: int = 20) -> None:
    gaps = []
    for seed in range(count):
        scenario = random_network(seed)
        plan, seconds = timed(scenario)
        gaps.append(plan.crb / (plan.crb_lower_bound or np.nan) - 1)
        print(
            f"  {len(scenario.tx)} tx, {len(scenario.rx)} rx, {scenario.ofdm.shape}, "
            f"{scenario.planner.sidelobe_db:.1f} dB, {plan.rate_bps_hz:.2f} bit/s/Hz: "
            f"gap {gaps[-1]:.2%}, REs {plan.sensing_res}, {seconds:.1f} s",
            flush=True,
        )
    print(f"{count} random networks: median gap {np.median(gaps):.2%}, worst {max(gaps):.2%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paper", action="store_true", help="about two minutes")
    parser.add_argument("--networks", action="store_true", help="about two minutes")
    flags = parser.parse_args()
    if flags.paper:
        against_paper([(128, 64)], transmitters=4)
        against_paper([(256, 128)])
    if flags.networks:
        networks()
    if not (flags.paper or flags.networks):
        ten_seeds()
        growth()
        replans()
        against_paper([(16, 8), (32, 16), (80, 40), (128, 64)])
        against_release()


if __name__ == "__main__":
    main()
