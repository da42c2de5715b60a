"""Which of a file's paths lie where a true target's echo should."""

from dataclasses import dataclass

import numpy as np

from isacnet_model.arrays import Bools, Floats
from isacnet_model.channel.ray_traced import TracedPaths
from isacnet_model.geometry import Deployment
from isacnet_model.units import SPEED_OF_LIGHT_MPS

SAME_PATH_M = 1.0  # room for a scattering point that is not at its target's centre
_SAME_DOPPLER_SHARE, _SAME_DOPPLER_HZ = 0.01, 1.0  # the same, and for a file's rounding


@dataclass(frozen=True)
class EchoMatch:
    """Each is (frames, Q, P, paths)."""

    at_delay: Bools
    at_doppler: Bools
    doppler_ratio: Floats  # the path's over the target's; NaN where the target has none


def match_echoes(traced: TracedPaths, deployment: Deployment, states: Floats) -> EchoMatch:
    """`states` (frames, 6) are one target's."""
    coordinates = deployment.coordinates(states).reshape(*traced.delay_s.shape[:3], 1, -1)
    length_m = coordinates[..., 0] * deployment.bin_sizes[0]
    doppler_hz = coordinates[..., 1] * deployment.ofdm.doppler_bin_hz
    apart_m = np.abs(traced.delay_s * SPEED_OF_LIGHT_MPS - length_m)
    return EchoMatch(
        (apart_m < SAME_PATH_M) & (traced.magnitude > 0),
        np.isclose(traced.doppler_hz, doppler_hz, _SAME_DOPPLER_SHARE, _SAME_DOPPLER_HZ),
        traced.doppler_hz / np.where(np.abs(doppler_hz) > _SAME_DOPPLER_HZ, doppler_hz, np.nan),
    )
