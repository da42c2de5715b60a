"""The planner's speed, growth, memory and gap. Times are CPU seconds of this process.

With no flag it takes about two minutes. `--paper` compares with the paper's algorithm up to its
largest grid, and `--networks` surveys random networks.
"""

import argparse
import resource
import time
import tomllib
from importlib.resources import files
from typing import Any

import numpy as np

import isacnet_planner.optimized  # noqa: F401  (loads CVXPY now, outside every timing)
from isacnet_model.errors import InputError
from isacnet_model.plan import PlanSummary, summarise_plan
from isacnet_model.scenario import Scenario
from isacnet_planner.planning import highest_rate_bps_hz, make_plan

CORNERS_M = [(-80, 80), (80, -80), (0, 100), (0, -100)]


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
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"3276 x 14, four transmitters: {seconds:.1f} s, gap {plan.gap:.2%}, "
        f"{peak_mb:.0f} MB at this process's peak"
    )


def against_paper(shapes: list[tuple[int, int]]) -> None:
    for shape in shapes:
        ours, our_seconds = timed(resized(shape))
        label = f"{shape[0]} x {shape[1]}: optimized {our_seconds:.2f} s"
        try:
            theirs, their_seconds = timed(resized(shape, "paper"))
        except InputError as error:
            print(f"{label}; {error}")
            continue
        print(
            f"{label}, paper {their_seconds:.1f} s, {their_seconds / our_seconds:.1f} times "
            f"as long; CRB of optimized over paper {ours.crb / theirs.crb:.3f}",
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
    parser.add_argument("--paper", action="store_true", help="about five minutes")
    parser.add_argument("--networks", action="store_true", help="about two minutes")
    flags = parser.parse_args()
    if flags.paper:
        against_paper([(48, 24), (80, 40)])
    if flags.networks:
        networks()
    if not (flags.paper or flags.networks):
        ten_seeds()
        growth()
        against_paper([(16, 8), (16, 16), (32, 16)])


if __name__ == "__main__":
    main()
