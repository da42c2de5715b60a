"""Where the targets really are."""

import numpy as np

from isacnet_model.arrays import Floats, Ints
from isacnet_model.scenario import Scenario
from isacnet_model.streams import Stream


def true_states(scenario: Scenario, frames: Ints) -> Floats:
    """(F, T, 4). A moving target's spread is drawn once, and a resting one's in every frame."""
    states = np.zeros((len(frames), len(scenario.target), 4))
    for t, target in enumerate(scenario.target):
        stream = Stream(scenario.seed, "target", t)
        centre = np.array([*target.position_m, *target.velocity_mps])
        spread = np.array([*target.position_spread_m, *target.velocity_spread_mps])
        if target.motion == "constant-velocity":
            states[:, t] = centre + spread * (2 * stream.at().random(4) - 1)
            states[:, t, :2] += states[:, t, 2:] * frames[:, None] * scenario.ofdm.frame_period_s
        else:
            draws = np.array([stream.at(frame).random(4) for frame in frames.tolist()])
            states[:, t] = centre + spread * (2 * draws - 1)
    return states
