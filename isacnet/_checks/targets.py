"""Targets and true states that the search or the tracker cannot follow."""

import numpy as np

from isacnet_model.arrays import Bools, Floats
from isacnet_model.bounds import geometric_information
from isacnet_model.geometry import Deployment, position_of, spatial, velocity_of
from isacnet_model.observability import lacks_only_height
from isacnet_model.scenario import Scenario

_LEVEL = 0.01  # in m and in m/s: room for a file's rounding
_MOST_LINK_STATES = 100_000  # links x true states at which the geometry is judged


def truth_warnings(scenario: Scenario, truth: Floats) -> list[str]:
    """For a file's true states (frames, T, 6), which are NaN where they are not known."""
    deployment = Deployment.of(scenario)
    searched, (low_m, high_m) = deployment.as_searched(truth), deployment.area_m.T
    outside = ((position_of(searched) < low_m) | (position_of(searched) > high_m)).any(-1)
    outside |= np.linalg.norm(velocity_of(searched), axis=-1) > deployment.max_speed_mps
    warnings = target_warnings(scenario, truth)
    if strays := np.count_nonzero(_leaves_plane(deployment, truth)):
        warnings.append(_off_plane(scenario, f"{strays} of the file's {outside.size} true states"))
    if outside.any():
        warnings.append(
            f"{np.count_nonzero(outside)} of the file's {outside.size} true states lie outside "
            "sensing.area_m or sensing.max_speed_mps, where the search does not look"
        )
    return warnings


def target_warnings(scenario: Scenario, truth: Floats) -> list[str]:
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
    states = deployment.as_searched(truth[np.isfinite(truth).all(-1)])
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
