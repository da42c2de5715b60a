"""A network of 50 transmitters and 50 receivers, and what a second fusion worker brings."""

import argparse
import resource
import time
from collections import Counter
from unittest import mock

import numpy as np

import isacnet
from harness import random_mask
from isacnet_model.plan import Plan
from isacnet_nodes.backends.launch import open_backend
from isacnet_nodes.backends.ray_session import ray_session
from isacnet_nodes.conductor import Conductor, FrameOutcome
from isacnet_nodes.job import Job
from isacnet_nodes.node import Node

MODES = ("slf", "plf", "plf-top4")
RES_PER_TX = 52  # as many as the paper's optimised plan has
SETTLING_FRAMES = 6  # receivers measure their noise in the first frames


def ring(count, turn):
    """Stations around the paper's area."""
    angles = 2 * np.pi * (np.arange(count) + turn) / count
    return [{"position_m": [130 * np.cos(one), 130 * np.sin(one)]} for one in angles.tolist()]


def job_of(stations, frames, mode):
    content = isacnet.load_scenario().model_dump(exclude_unset=True)
    content |= {"tx": ring(stations, 0), "rx": ring(stations, 0.5), "user": [], "frames": frames}
    scenario = isacnet.load_scenario(content, {"fusion.modes": [mode]})
    no_users = np.zeros((stations, 0, *scenario.ofdm.shape))
    return Job(scenario, Plan(random_mask(scenario, RES_PER_TX), no_users, no_users, "random"))


def sites(stations):
    """Inline, with the processor time of each kind of node taken apart."""
    print(f"{stations} x {stations} stations, inline: a frame's time, and the fronthaul's load")
    answer, spent_s = Node.answer, Counter()

    def timed(node, message, size_bytes):
        started = time.process_time()
        outbox = answer(node, message, size_bytes)
        if getattr(message, "frame", 0) >= SETTLING_FRAMES:
            spent_s[type(node._role).__name__] += time.process_time() - started
        return outbox

    for mode in MODES:
        job, frames = job_of(stations, SETTLING_FRAMES + 6, mode), 6
        spent_s.clear()
        with mock.patch.object(Node, "answer", timed):
            result = isacnet.run(job.scenario, plan=job.first_plan, backend="inline")
        found = result.summary.modes[mode]
        load_bps = sum(link.fronthaul_bps for link in found.receivers.values())
        print(
            f"  {mode}: a receiver {1e3 * spent_s['Receiver'] / stations / frames:.1f} ms, "
            f"fusion {1e3 * spent_s['FusionCenter'] / frames:.0f} ms, "
            f"{load_bps / 1e6:.0f} Mbit/s; RMSE {found.position_rmse_m:.4f} m at a bound of "
            f"{found.position_bound_m:.4f}, from {found.estimates} of {job.scenario.frames} frames"
        )
    print(f"  peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


def workers(frames):
    """Weak echoes in three dimensions: the search takes nine tenths of all the time."""
    print(f"The `heights` example in slf at 10 dB on Ray, {frames} frames. It needs two idle cores")
    changes = {"frames": frames, "fusion.modes": ["slf"], "sensing.snr_db": 10}
    scenario = isacnet.load_scenario("heights", changes)
    plan, rates, results = isacnet.plan(scenario).plan, {}, {}
    with ray_session():
        for count in (1, 2):
            job = Job(isacnet.load_scenario(scenario, {"fusion.workers": count}), plan)
            times_s, results[count] = [], []
            with open_backend("ray", job) as backend:
                for news in Conductor(job, backend).run():
                    if isinstance(news, FrameOutcome):
                        times_s.append(time.monotonic())
                        results[count].append(news.modes)
            first = frames // 10  # earlier ones wait for tables and thresholds, made once
            rates[count] = (frames - 1 - first) / (times_s[-1] - times_s[first])
    assert results[1] == results[2], "the results differ"
    print(
        f"  two workers: {rates[2] / rates[1]:.2f} times as fast as one ({rates[2]:.1f} frames a "
        f"second against {rates[1]:.1f}), with identical results"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("sites", "workers"), help="default: both")
    parser.add_argument("--stations", type=int, default=50, help="of each kind")
    parser.add_argument("--frames", type=int, default=1500, help="for the workers")
    options = parser.parse_args()
    if options.part != "workers":
        sites(options.stations)
    if options.part != "sites":
        workers(options.frames)


if __name__ == "__main__":
    main()
