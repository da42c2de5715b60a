"""Modes and schemes as a user would write them, and a small network to try them on."""

import sys
import time

import numpy as np

import isacnet
from scenarios import paper


def small(frames=6, **overrides):
    """A quarter of the paper's grid, quick to plan. `a__b=1` sets the key `a.b`."""
    tables = {
        "ofdm": {"subcarriers": 64, "symbols": 32},
        "planner": {"scheme": "random", "random_density": 0.1, "sidelobe_db": -3},
        "downlink": {"min_rate_bps_hz": 3},
        "target": [{"position_m": [40, 35], "velocity_mps": [15, 15]}],
        "fusion": {"modes": ["slf"]},
    }
    changes = {key.replace("__", "."): value for key, value in overrides.items()}
    return isacnet.load_scenario(paper(frames=frames, **tables), changes)


def study_of(folder, sweep="sensing.snr_db = [25, 30]", **overrides):
    from isacnet._input.scenario_file import scenario_text

    (folder / "small.toml").write_text(scenario_text(small(**overrides)))
    (folder / "sweep.toml").write_text(f'scenario = "small.toml"\n[sweep]\n{sweep}\n')
    return folder / "sweep.toml"


def assert_same(result, one, other):
    np.testing.assert_array_equal(result.estimates[one].state, result.estimates[other].state)


class Raw(isacnet.Mode):
    name = "raw"

    def encode(self, samples, context):
        return samples.astype("<c8").tobytes()

    def decode(self, payload, context):
        return np.frombuffer(payload, "<c8")


class Faulty(Raw):
    """It goes wrong in the fourth call of one step."""

    name = "faulty"

    def __init__(self, step, fault):
        self.step, self.fault, self.calls = step, fault, 0

    def spoil(self, step, result):
        self.calls += step == self.step
        if step != self.step or self.calls < 4:
            return result
        if self.fault == "raises":
            return 1 / 0
        if self.fault == "exits":
            sys.exit(0)
        while self.fault == "hangs":
            time.sleep(0.01)
        return np.zeros(3)

    def encode(self, samples, context):
        return self.spoil("encode", super().encode(samples, context))

    def decode(self, payload, context):
        return self.spoil("decode", super().decode(payload, context))

    def bound(self, context):
        return self.spoil("bound", context.crb())


class FaultyRule(Faulty):
    def fuse(self, received, context):
        return self.spoil("fuse", context.search(received))


def faulty(step, fault):
    return (FaultyRule if step == "fuse" else Faulty)(step, fault)


class Lattice(isacnet.Scheme):
    """Its grating lobes are as high as the main lobe."""

    name = "lattice"

    def __init__(self, step=8):
        self.step = step

    def mask(self, scenario):
        mask = np.zeros((len(scenario.tx), *scenario.ofdm.shape), bool)
        for p, own in enumerate(mask):
            own[p :: self.step, ::2] = True
        return mask
