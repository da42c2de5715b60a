"""Where a scenario's settings do not suit its scene, and the numbers would mislead."""

import math

import numpy as np

from isacnet_model import limits
from isacnet_model.arrays import Floats
from isacnet_model.channel.ray_traced import TracedPaths, scene_of
from isacnet_model.channel.scene import Scene
from isacnet_model.errors import InputError
from isacnet_model.geometry import Deployment
from isacnet_model.link_budget import power_budgets_w
from isacnet_model.scenario import Scenario, Sensing
from isacnet_model.units import SPEED_OF_LIGHT_MPS, watts

_SINGLE_PRECISION_DB = 140
_SAME_PATH_M = 1.0


def synthesis_warnings(scenario: Scenario, traced: TracedPaths | None) -> list[str]:
    """For a run that makes its own echoes. Raises InputError for what cannot work at all."""
    sensing = scenario.sensing
    if traced is None and not scenario.target:
        raise InputError("target: a [[target]] is required, unless the echoes come from a file")
    if traced is None and sensing.calibration and not scenario.channel.direct_path:
        raise InputError("sensing.calibration: it needs channel.direct_path = true to measure")
    scene = scene_of(scenario, traced)
    warnings = _level_warnings(scenario, scene)
    by_snr = sensing.link_budget == "snr" and traced is None
    if by_snr and sensing.antenna_gain_db:
        warnings.append('sensing.antenna_gain_db has no effect unless link_budget = "radar"')
    if not by_snr and sensing.snr_db != Sensing().snr_db:
        warnings.append('sensing.snr_db has no effect on the echoes of "radar" or of a paths file')
    if traced is not None:
        return warnings + _traced_warnings(scenario, traced)
    first_frames = [truth.states for frame in range(2) if (truth := scene.truth(frame))]
    return warnings + _target_warnings(scenario, np.array(first_frames))


def truth_warnings(scenario: Scenario, truth: Floats) -> list[str]:
    """For a file's true states (frames, T, 4)."""
    low_m, high_m = np.transpose(scenario.sensing.area_m)
    outside = ((truth[..., :2] < low_m) | (truth[..., :2] > high_m)).any(-1)
    outside |= np.hypot(truth[..., 2], truth[..., 3]) > scenario.sensing.max_speed_mps
    warnings = _target_warnings(scenario, truth)
    if outside.any():
        warnings.append(
            f"{np.count_nonzero(outside)} of the file's {outside.size} true states lie outside "
            "sensing.area_m or sensing.max_speed_mps, where the search does not look"
        )
    return warnings


def _target_warnings(scenario: Scenario, truth: Floats) -> list[str]:
    warnings = []
    if truth.shape[1] > scenario.fusion.max_targets:
        warnings.append(
            f"there are {truth.shape[1]} targets and fusion.max_targets is "
            f"{scenario.fusion.max_targets}, so some are missed in every frame"
        )
    steps_m = truth[:-1, :, 2:] * scenario.ofdm.frame_period_s
    jumps_m = np.linalg.norm(np.diff(truth[..., :2], axis=0) - steps_m, axis=-1)
    if scenario.is_tracking and (jumps_m > 0.01 + np.linalg.norm(steps_m, axis=-1) / 2).any():
        warnings.append(
            "tracking is on, but a target does not move at its velocity from frame to frame, so "
            'tracks and the plans made for them mean little; see motion = "constant-velocity"'
        )
    return warnings


def _level_warnings(scenario: Scenario, scene: Scene) -> list[str]:
    """Judged by the strongest path of the first frame, at its transmitter's whole power."""
    gain = np.array([np.abs(scene.paths(0, q).amplitude).max(1) for q in range(len(scenario.rx))])
    snr = np.max(gain**2 * power_budgets_w(scenario)) / watts(scenario.sensing.noise_dbm)
    snr_db = 10 * math.log10(max(snr, 1e-30))
    level = f"the strongest path is {snr_db:.0f} dB above sensing.noise_dbm"
    if snr_db > limits.MAX_SNR_DB:
        raise InputError(f"sensing: {level}; the limit is {limits.MAX_SNR_DB} dB")
    if snr_db > _SINGLE_PRECISION_DB:
        return [f"{level}; rounding to complex64, which no bound counts, outweighs the noise"]
    return []


def _traced_warnings(scenario: Scenario, traced: TracedPaths) -> list[str]:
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
