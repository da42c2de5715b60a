"""A paths file against the scenario, and against its own truth."""

import numpy as np

from isacnet._checks.targets import truth_warnings
from isacnet._checks.traced_arrays import array_warnings
from isacnet._input.echo_match import SAME_PATH_M, match_echoes
from isacnet_model.channel.ray_traced import TracedPaths
from isacnet_model.errors import InputError
from isacnet_model.geometry import Deployment
from isacnet_model.scenario import Scenario
from isacnet_model.units import SPEED_OF_LIGHT_MPS

_NO_ECHOES = (
    "the echoes seem to be missing: in Sionna RT a PathSolver gives none, so join an RCSSolver's "
    "paths to its own"
)


def traced_warnings(scenario: Scenario, traced: TracedPaths) -> list[str]:
    """Raises InputError for paths that cannot be those of the scenario's stations."""
    _check_lengths(scenario, traced)
    warnings = array_warnings(scenario, traced)
    if scenario.sensing.learns_static_paths and len(traced.amplitude) < 4:
        warnings.append(
            "channel.paths has so few frames that the targets' echoes repeat and pass for clutter"
        )
    if traced.truth is not None:
        return warnings + _echo_warnings(scenario, traced) + truth_warnings(scenario, traced.truth)
    if not (traced.is_target.any() or _moves(traced)):
        warnings.append(f"no path in channel.paths moves or is marked `is_target`; {_NO_ECHOES}")
    return warnings


def _moves(traced: TracedPaths) -> bool:
    return bool(traced.doppler_hz[traced.magnitude > 0].any())


def _check_lengths(scenario: Scenario, traced: TracedPaths) -> None:
    baselines_m = Deployment.of(scenario).baselines_m.reshape(len(scenario.rx), -1)
    detour_m = traced.delay_s * SPEED_OF_LIGHT_MPS - baselines_m[..., None]
    detour_m[traced.magnitude == 0] = np.inf
    if detour_m.min() < -SAME_PATH_M:
        _, q, p, _ = np.unravel_index(detour_m.argmin(), detour_m.shape)
        raise InputError(
            f"channel.paths: a path from {scenario.tx_names[p]} to {scenario.rx_names[q]} is "
            f"{-detour_m.min():.1f} m shorter than the straight line between them. `tau_s` must "
            "be whole delays (in Sionna RT, normalize_delays=False), between these stations"
        )
    if scenario.sensing.calibration and not (detour_m[0] < SAME_PATH_M).any(-1).all():
        raise InputError("sensing.calibration: a link of channel.paths has no direct path")


def _echo_warnings(scenario: Scenario, traced: TracedPaths) -> list[str]:
    """A target may be hidden from some links, so it takes most of them to raise a doubt."""
    assert traced.truth is not None
    deployment = Deployment.of(scenario)
    for number, states in enumerate(traced.truth.swapaxes(0, 1), 1):
        match = match_echoes(traced, deployment, states)
        at_delay = match.at_delay.any(-1)
        if at_delay.mean() < 0.5:
            cause = _NO_ECHOES
            if traced.is_target.any() or _moves(traced):
                cause = (
                    "if it is not hidden, the likely cause is heights: give the stations' z in "
                    "position_m, and the target's in `truth` and sensing.target_height_m"
                )
            return [
                f"channel.paths has no path at the delay of true target {number} on "
                f"{1 - at_delay.mean():.0%} of its links and frames; {cause}"
            ]
        if (match.at_delay & match.at_doppler).any(-1).sum() < at_delay.sum() / 2:
            ratios = match.doppler_ratio[match.at_delay & np.isfinite(match.doppler_ratio)]
            ratio = float(np.median(ratios)) if len(ratios) else np.inf
            cause = "check the velocities, and that an approaching target's Doppler is positive"
            if 0 < ratio < np.inf:
                cause = f"it may have been traced at {ratio * scenario.ofdm.carrier_hz:.3g} Hz"
            return [
                f"the Dopplers in channel.paths are {ratio:.3g} times what its truth gives at "
                f"ofdm.carrier_hz, so velocities will be wrong; {cause}"
            ]
    return []
