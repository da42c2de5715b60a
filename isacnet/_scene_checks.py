"""Where a scenario's settings do not suit its scene, and the numbers would mislead."""

import math

import numpy as np

from isacnet_model import limits
from isacnet_model.arrays import Bools, Floats
from isacnet_model.channel.ray_traced import TracedPaths, scene_of
from isacnet_model.channel.scene import Scene
from isacnet_model.errors import InputError
from isacnet_model.geometry import Deployment, position_of, spatial, velocity_of
from isacnet_model.link_budget import power_budgets_w
from isacnet_model.observability import geometric_information, lacks_only_height
from isacnet_model.scenario import Scenario, Sensing
from isacnet_model.units import SPEED_OF_LIGHT_MPS, watts

_SINGLE_PRECISION_DB = 140
_SAME_PATH_M = 1.0
_LEVEL = 0.01  # in m and in m/s: room for a file's rounding
_MOST_LINK_STATES = 100_000  # links x true states at which the geometry is judged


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
    return warnings + height_warnings(scenario) + _target_warnings(scenario, np.array(first_frames))


def truth_warnings(scenario: Scenario, truth: Floats) -> list[str]:
    """For a file's true states (frames, T, 6)."""
    deployment = Deployment.of(scenario)
    searched, (low_m, high_m) = deployment.as_searched(truth), deployment.area_m.T
    outside = ((position_of(searched) < low_m) | (position_of(searched) > high_m)).any(-1)
    outside |= np.linalg.norm(velocity_of(searched), axis=-1) > deployment.max_speed_mps
    warnings = _target_warnings(scenario, truth)
    if strays := np.count_nonzero(_leaves_plane(deployment, truth)):
        warnings.append(_off_plane(scenario, f"{strays} of the file's {outside.size} true states"))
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
    steps_m = velocity_of(truth[:-1]) * scenario.ofdm.frame_period_s
    jumps_m = np.linalg.norm(np.diff(position_of(truth), axis=0) - steps_m, axis=-1)
    if scenario.is_tracking and (jumps_m > 0.01 + np.linalg.norm(steps_m, axis=-1) / 2).any():
        warnings.append(
            "tracking is on, but a target does not move at its velocity from frame to frame, so "
            'tracks and the plans made for them mean little; see motion = "constant-velocity"'
        )
    deployment = Deployment.of(scenario)
    states = deployment.as_searched(truth.reshape(-1, 6))
    states = states[: _MOST_LINK_STATES // deployment.link_count]
    if len(states) and lacks_only_height(geometric_information(deployment, states)).any():
        warnings.append(
            "a target lies where its height cannot be observed, as in the stations' own plane; "
            "raise or lower a station, or search a known sensing.target_height_m"
        )
    return warnings


def height_warnings(scenario: Scenario) -> list[str]:
    """For the scenario's own targets, where they can leave a plane that is searched."""
    deployment, strays = Deployment.of(scenario), []
    for number, target in enumerate(scenario.target, 1):
        centre = spatial([target.position_m, target.velocity_mps]).ravel()
        spread = spatial([target.position_spread_m, target.velocity_spread_mps]).ravel()
        if _leaves_plane(deployment, np.array([centre - spread, centre + spread])).any():
            strays.append(f"target.{number}")
    return [_off_plane(scenario, ", ".join(strays))] if strays else []


def _leaves_plane(deployment: Deployment, states: Floats) -> Bools:
    """Whether each state (..., 6) has a height or a climb that the search cannot give."""
    nearest = deployment.in_space(deployment.as_searched(states))
    return np.asarray((np.abs(states - nearest) > _LEVEL).any(-1))


def _off_plane(scenario: Scenario, who: str) -> str:
    return (
        f"{who}: not level at sensing.target_height_m = {scenario.sensing.target_height_m:g} m, "
        "the one height that is searched, which biases the estimates in a way that no bound "
        "counts; set that key, or give sensing.area_m a third pair to search heights"
    )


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
