"""Where the targets really are."""

import numpy as np

from isacnet_model.arrays import Bools, Floats, Ints
from isacnet_model.geometry import spatial
from isacnet_model.scenario import Scenario
from isacnet_model.streams import Stream

# Which draw each of x, y, z, vx, vy and vz gets. Heights come last, so they move no level draw.
_DRAW_OF_ENTRY = (0, 1, 4, 2, 3, 5)


def is_empty(scenario: Scenario, frames: Ints) -> Bools:
    """(F,) the frames with no target. They are evenly spread, so that any run has their share."""
    so_far = np.floor(np.stack([frames, frames + 1]) * scenario.sensing.empty_share + 1e-9)
    return np.asarray(so_far[1] > so_far[0])


def true_states(scenario: Scenario, frames: Ints) -> Floats:
    """(F, T, 6). A moving target's spread is drawn once, and a resting one's in every frame."""
    states = np.zeros((len(frames), len(scenario.target), 6))
    for t, target in enumerate(scenario.target):
        stream, moves = Stream(scenario.seed, "target", t), target.motion == "constant-velocity"
        centre = spatial([target.position_m, target.velocity_mps]).ravel()
        spread = spatial([target.position_spread_m, target.velocity_spread_mps]).ravel()
        draws = np.array([stream.at(f).random(6) for f in ([0] if moves else frames.tolist())])
        states[:, t] = centre + spread * (2 * draws[:, _DRAW_OF_ENTRY] - 1)
        if moves:
            states[:, t, :3] += states[:, t, 3:] * frames[:, None] * scenario.ofdm.frame_period_s
    return states
