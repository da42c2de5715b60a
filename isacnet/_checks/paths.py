"""A paths file against the scenario."""

import numpy as np

from isacnet._checks.targets import truth_warnings
from isacnet_model.channel.ray_traced import TracedPaths
from isacnet_model.errors import InputError
from isacnet_model.geometry import Deployment
from isacnet_model.scenario import Scenario
from isacnet_model.units import SPEED_OF_LIGHT_MPS

_SAME_PATH_M = 1.0


def traced_warnings(scenario: Scenario, traced: TracedPaths) -> list[str]:
    deployment, warnings = Deployment.of(scenario), []
    shape = (len(traced.amplitude), deployment.link_count, -1)
    length_m = traced.delay_s.reshape(shape) * SPEED_OF_LIGHT_MPS
    if scenario.sensing.calibration:
        direct = np.abs(length_m[0] - deployment.baselines_m[:, None]) < _SAME_PATH_M
        if not (direct & (traced.amplitude.reshape(shape)[0] != 0)).any(1).all():
            raise InputError("sensing.calibration: a link of channel.paths has no direct path")
    if scenario.sensing.learns_static_paths and len(length_m) < 4:
        warnings.append(
            "channel.paths has so few frames that the targets' echoes repeat and pass for clutter"
        )
    if traced.truth is None:
        return warnings
    if traced.truth.shape[1] and traced.is_target.any():
        first = deployment.coordinates(traced.truth[:, 0])[..., None, :]
        same = np.abs(length_m - first[..., 0] * deployment.bin_sizes[0]) < _SAME_PATH_M
        expected_hz = first[..., 1] * scenario.ofdm.doppler_bin_hz
        marked = same & traced.is_target.reshape(shape) & (np.abs(expected_hz) > 1)
        ratios = (traced.doppler_hz.reshape(shape) / np.where(marked, expected_hz, 1))[marked]
        if len(ratios) and abs((ratio := np.median(ratios)) - 1) > 0.01:
            warnings.append(
                f"the Dopplers in channel.paths are {ratio:.3g} times what its truth gives at "
                "ofdm.carrier_hz, so velocities will be wrong"
            )
    return warnings + truth_warnings(scenario, traced.truth)
