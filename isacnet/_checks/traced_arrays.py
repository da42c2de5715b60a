"""The phases that a paths file has at each array, against the scenario's elements and pose."""

import numpy as np

from isacnet._input.echo_match import SAME_PATH_M, match_echoes
from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_model.channel.ray_traced import TracedPaths
from isacnet_model.geometry import Deployment
from isacnet_model.scenario import Scenario
from isacnet_model.units import SPEED_OF_LIGHT_MPS

_PLANE_SHARE = 0.98  # of a path's power in one plane wave: room for a front that is curved
_ORDER = "element number `row + rows * column` counts rows from the top and columns along local +y"


def array_warnings(scenario: Scenario, traced: TracedPaths) -> list[str]:
    """One for antennas that go unused, and one for the first array that does not fit."""
    deployment, warnings = Deployment.of(scenario), []
    held = traced.by_antenna.swapaxes(0, 1)
    if spare := [
        q for q, one in enumerate(deployment.apertures) if held[q, :, one.elements :].any()
    ]:
        names = ", ".join(scenario.rx_names[q] for q in spare)
        warnings.append(
            f"channel.paths has more antennas than rx.array gives {names}; only the first are used"
        )
    sources = _known_sources(deployment, traced) if deployment.has_arrays else []
    for q, aperture in enumerate(deployment.apertures):
        if aperture.elements > 1 and (misfit := _misfit(deployment, traced, q, sources)):
            return [*warnings, misfit]
    return warnings


def _known_sources(deployment: Deployment, traced: TracedPaths) -> list[tuple[Bools, Floats]]:
    """Paths (frames, Q, P, paths), and the places (frames, P, 3) that they come from."""
    frames, receivers, transmitters, _ = traced.delay_s.shape
    baselines_m = deployment.baselines_m.reshape(receivers, transmitters, 1)
    is_direct = np.abs(traced.delay_s * SPEED_OF_LIGHT_MPS - baselines_m) < SAME_PATH_M
    # A reflection off the ground can be as short as that, so only the shortest path counts.
    delay_s = np.where(traced.magnitude > 0, traced.delay_s, np.inf)
    is_direct &= (delay_s == delay_s.min(-1, keepdims=True)) & (baselines_m > SAME_PATH_M)
    shape = (frames, transmitters, 3)
    sources = [(is_direct, np.broadcast_to(deployment.tx_m, shape))]
    for states in () if traced.truth is None else traced.truth.swapaxes(0, 1):
        match = match_echoes(traced, deployment, states)
        places_m = np.broadcast_to(states[:, None, :3], shape)
        sources.append((match.at_delay & match.at_doppler, places_m))
    return sources


def _misfit(
    deployment: Deployment, traced: TracedPaths, q: int, sources: list[tuple[Bools, Floats]]
) -> str | None:
    aperture, key = deployment.apertures[q], f"rx.{q + 1}.array"
    by_element = np.moveaxis(traced.by_antenna[:, q, : aperture.elements], 1, -1)
    if not len(paths := by_element[by_element.any(-1)]):
        return None
    # From straight ahead any order of the elements looks right, so the worst paths count.
    along = np.abs(np.vecdot(aperture.steering(_angles(aperture, paths)), paths)) ** 2
    if np.quantile(along / np.vecdot(paths, paths).real, 0.1) < _PLANE_SHARE * aperture.elements:
        return (
            f"the paths of channel.paths are no plane waves on the {aperture.rows} rows and "
            f"{aperture.columns} columns of {key}, so angles will be wrong; check both, and that "
            f"{_ORDER}"
        )
    for number, (is_its, places_m) in enumerate(sources):
        frame, p, slot = np.nonzero(is_its[:, q])
        if not len(frame):
            continue
        offset_m = places_m[frame, p] - deployment.rx_m[q]
        distance_m = np.linalg.norm(offset_m, axis=1)
        due = aperture.steering(offset_m / distance_m[:, None] @ aperture.angle_axes.T)
        off_bins = _angles(aperture, by_element[frame, p, slot] * due.conj())
        off = np.linalg.norm(off_bins @ np.linalg.pinv(aperture.angle_axes).T, axis=1)
        if np.median(off * distance_m) > SAME_PATH_M:
            what = f"the echoes of true target {number}" if number else "the direct paths"
            return (
                f"in channel.paths, {what} reach rx{q + 1} about {np.degrees(np.median(off)):.2g}° "
                f"from where {key} expects them, so positions will be wrong; check its "
                f"orientation_deg (a positive pitch points down) and spacing, and that {_ORDER}"
            )
    return None


def _angles(aperture: Aperture, paths: Complexes) -> Floats:
    """From amplitudes (n, K) to angles (n, 2) in bins, by the turn from an element to the next."""
    grid = paths.reshape(-1, *aperture.shape)
    across = (grid[:, 1:] * grid[:, :-1].conj()).sum((1, 2))
    upwards = (grid[:, :, :-1] * grid[:, :, 1:].conj()).sum((1, 2))
    return np.asarray(np.angle(np.column_stack([across, upwards])) / (2 * np.pi) * aperture.shape)
