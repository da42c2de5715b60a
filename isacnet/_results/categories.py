"""The sensing categories of 3GPP TS 22.137, as far as a run can judge them."""

import math

from isacnet_model.arrays import Floats
from isacnet_model.scenario import Ofdm
from isacnet_model.units import SPEED_OF_LIGHT_MPS

_CONFIDENCE = 0.95
# Horizontal position in m, horizontal velocity in m/s, and range resolution in m. Category 4 is
# looser in velocity for pedestrians and vehicles, but we do not know what a target is.
_LIMITS = {1: (10, math.inf, math.inf), 2: (2, 1, 1), 3: (1, 1, 1), 4: (0.5, 0.1, 0.5)}


def range_resolution_m(ofdm: Ofdm) -> float:
    """c / 2B: the best that the grid allows, with the whole band and the stations at one site."""
    return SPEED_OF_LIGHT_MPS * ofdm.delay_bin_s / 2


def highest_category(horizontal: Floats, targets: int, ofdm: Ofdm) -> int | None:
    """From errors (estimates, 2) in m and m/s. Each of `targets` with no estimate is a failure."""
    met = [
        category
        for category, (*limits, resolution_m) in _LIMITS.items()
        if len(horizontal)
        and range_resolution_m(ofdm) <= resolution_m
        and (horizontal <= limits).sum(0).min() >= _CONFIDENCE * targets
    ]
    return max(met, default=None)
