"""Why a request cannot be planned, and what can be."""

import math

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_model.errors import InputError
from isacnet_planner.problem import Problem


def refusal(problem: Problem, shape: Floats) -> InputError:
    """The error to raise when even the leanest shapes (P, N, M) found make no plan."""
    count = np.count_nonzero(shape)
    if problem.objective.value(problem.objective.moments(shape)) == np.inf:
        return InputError(
            f"ofdm: the {np.count_nonzero(problem.allowed.any(0))} REs open to sensing are too few "
            "to fix both position and velocity; use a larger grid"
        )
    if not problem.absolute and problem.misses_limit(shape).any():
        level_db = 20 * math.log10(problem.sidelobes.peak(shape).max())
        return InputError(
            f"planner.sidelobe_db: {20 * math.log10(problem.limit.max()):g} is out of reach; the "
            f"lowest sidelobe level found is {min(math.ceil(level_db * 10 + 1) / 10, 0):g} dB"
        )
    if count > problem.max_res:
        advice = "; a higher planner.sidelobe_db takes fewer" if problem.limit.max() < 1 else ""
        return InputError(
            f"planner.max_sensing_res: no plan was found on {problem.max_res} REs; "
            f"the lowest cap known to work is {count}{advice * (not problem.absolute)}"
        )
    return rate_refusal(problem, "downlink.min_rate_bps_hz", shape)


def rate_refusal(problem: Problem, key: str, shape: Floats) -> InputError:
    """The error for sensing shapes (P, N, M) whose REs the downlink cannot spare."""
    downlink = problem.downlink
    left = downlink.highest_rate(1.0 - shape.any(0).ravel())
    return InputError(
        f"{key}: sensing takes {np.count_nonzero(shape)} REs, which leaves a highest rate of "
        f"{_rounded_down(left)} bit/s/Hz ({downlink.highest_rate():.4g} with no sensing), "
        f"short of the {downlink.needed / downlink.nats_per_bps_hz:g} asked for"
    )


def _rounded_down(rate: float) -> str:
    """Four digits, low enough to leave sensing some power."""
    return f"{rate * (1 - 6e-4):.4g}"
