"""How the search's cost follows the volume and the targets, on nine links of a 100 MHz carrier."""

from harness import SignalPath, random_mask, seconds_per_frame  # isort: skip  (it limits threads)

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tomli_w

import isacnet
from isacnet_fusion.search import search
from isacnet_model.channel.scene import PointScene
from isacnet_model.geometry import Deployment

FRAMES = 8


def wide_carrier(half_m, targets=1, max_targets=1):
    """The stations stand around an area of 2 km x 2 km, whatever part of it is searched."""
    angles = np.pi / 3 * np.arange(6)
    sites = [{"position_m": [1200 * np.cos(a), 1200 * np.sin(a), 25]} for a in angles]
    anywhere = {"position_spread_m": [0.9 * half_m] * 2 + [130], "velocity_spread_mps": [25, 25, 5]}
    return {
        "ofdm": {"carrier_hz": 3.5e9, "spacing_hz": 30e3, "subcarriers": 3276, "symbols": 56},
        "tx": sites[::2],
        "rx": sites[1::2],
        "target": [{"position_m": [0, 0, 200]} | anywhere] * targets,
        "sensing": {"area_m": [[-half_m, half_m]] * 2 + [[50, 350]], "max_speed_mps": 45},
        "planner": {"scheme": "random", "random_density": 0.1},
        "fusion": {"max_targets": max_targets},
        "frames": 20,
    }


def papers_network(targets=1, max_targets=1):
    anywhere = {
        "position_m": [0, 0],
        "position_spread_m": [60, 60],
        "velocity_spread_mps": [20, 20],
    }
    settings = {"target": [anywhere] * targets, "fusion.max_targets": max_targets}
    return isacnet.load_scenario(None, settings | {"sensing.snr_db": 40})


def path_of(scenario, mode="slf"):
    dense = scenario.ofdm.res // 10 // len(scenario.tx)
    power_w = random_mask(scenario, dense if scenario.ofdm.res > 8192 else 54)
    path = SignalPath(scenario, power_w, mode)
    deployment, scene = Deployment.of(scenario), PointScene(scenario)
    found = 0
    for frame in range(FRAMES):
        truth = deployment.as_searched(scene.truth(frame).states)
        states = path.fuse(path.receive(frame)).states.reshape(-1, truth.shape[1])
        apart_m = np.linalg.norm((truth[:, None] - states)[..., : deployment.dimensions], axis=-1)
        found += np.sum(apart_m.min(1, initial=np.inf) < 5)
    return path, found / FRAMES / len(scenario.target)


def whole(path):
    return lambda frame: path.fuse(path.receive(frame % FRAMES))


def beyond_the_maps(path):
    """The search alone, with every link's map and its ceilings at hand."""
    held = [path.fuser.evidence(path.receive(frame)) for frame in range(FRAMES)]
    for evidence in held:
        evidence.ceilings  # noqa: B018
    return lambda frame: search(held[frame % FRAMES])


def volume():
    paths = [path_of(isacnet.Scenario(**wide_carrier(half_m))) for half_m in (100, 1000)]
    print(f"  found: {paths[0][1]:.0%} and {paths[1][1]:.0%}")
    for title, work in (("whole frame", whole), ("beyond the maps", beyond_the_maps)):
        small_s, large_s = seconds_per_frame(*(work(path) for path, _ in paths), round_s=0.5)
        times = f"{large_s * 1e3:.2f} ms against {small_s * 1e3:.2f} ms"
        print(f"  {title}: {large_s / small_s:.2f} ({times})")


def targets(title, network):
    paths = [path_of(network(*counts)) for counts in ((1, 1), (1, 5), (5, 5))]
    given_s, one_s, five_s = seconds_per_frame(*(whole(p) for p, _ in paths), rounds=3, round_s=2)
    print(
        f"  {title}: {five_s / one_s:.1f} ({five_s * 1e3:.1f} ms against {one_s * 1e3:.1f} ms), or "
        f"{five_s / given_s:.1f} over one target with no detection; found {paths[2][1]:.0%}"
    )


def memory():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "wide.toml").write_text(tomli_w.dumps(wide_carrier(1000)))
        command = [sys.executable, "-m", "isacnet", "run", "wide.toml", "--backend", "inline"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=600)
    peak_kb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(f"A whole inline run over 2 km x 2 km x 300 m, in five modes: {peak_kb / 1e3:.0f} MB")


def main():
    memory()
    print("2 km x 2 km x 300 m over a hundredth of that volume")
    volume()
    print("Five targets over one, with up to five looked for")
    targets("the paper's network", papers_network)
    targets("100 MHz, 2 km", lambda *counts: isacnet.Scenario(**wide_carrier(1000, *counts)))


if __name__ == "__main__":
    main()
