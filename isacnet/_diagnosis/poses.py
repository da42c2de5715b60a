"""Arrays that are not turned, or whose elements are not ordered, as the scenario says.

A link's strongest path comes from a known direction: its transmitter's where static paths are
learned, and else that of the place which the delays alone give. The path's values c at the elements
match an array's steering s by the share |s^H c|^2 / (K |c|^2).
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from isacnet._diagnosis.offsets import FRAMES, places_by_delay
from isacnet._input.scenario_file import load_scenario
from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Complexes, Floats
from isacnet_model.geometry import Deployment, wrapped
from isacnet_model.scenario import Scenario
from isacnet_nodes.job import Replayed
from isacnet_signal.strongest import links_in

_ORDER = "recording.element_order"
_TURNED = "the arrays' orientation"
_CLEARLY = 2  # times the misfit of the best pose, which is then all noise
_GRID_DEG = 10


class Pose(NamedTuple):
    cause: str
    changes: dict[str, Any]
    remark: str = ""


class _Seen(NamedTuple):
    """At one receiver."""

    directions: Floats  # (n, 3)
    values: Complexes  # (n, K)

    def misfit(self, aperture: Aperture) -> float:
        steering = aperture.steering(self.directions @ aperture.angle_axes.T)
        along = np.sum(np.abs(np.vecdot(steering, self.values)) ** 2) / aperture.elements
        return float(1 - along / max(np.vdot(self.values, self.values).real, 1e-300))


def usual_mistakes(scenario: Scenario, is_recording: bool) -> Iterator[Pose]:
    """Each is made at all arrays alike."""
    apertures = Deployment.of(scenario).apertures
    arrays = {f"rx.{q + 1}.array": one for q, one in enumerate(apertures) if one.elements > 1}
    if is_recording and any(min(one.shape) > 1 for one in apertures):
        order = "by-row" if scenario.recording.element_order == "by-column" else "by-column"
        yield Pose("the order of the arrays' elements", {_ORDER: order})
    if oblong := {key: one for key, one in arrays.items() if one.rows != one.columns}:
        swapped = {f"{key}.rows": one.columns for key, one in oblong.items()}
        swapped |= {f"{key}.columns": one.rows for key, one in oblong.items()}
        yield Pose("the arrays' rows and columns being swapped", swapped)
    for convention, times, plus in (
        ("a positive pitch points down", (1, -1, 1), 0),
        ("yaw runs anticlockwise", (-1, 1, 1), 0),
        ("yaw runs anticlockwise from +x, and is no compass bearing", (-1, 1, 1), (90, 0, 0)),
        ("columns run along local +y", (1, -1, -1), (180, 0, 0)),
    ):
        changes = {}
        for key, one in arrays.items():
            turn = wrapped(np.multiply(one.orientation_deg, times) + plus, 360)
            if not np.allclose(
                replace(one, orientation_deg=tuple(turn)).angle_axes, one.angle_axes
            ):
                changes[f"{key}.orientation_deg"] = turn.tolist()
        if changes:
            yield Pose(f"{_TURNED} ({convention})", changes)


def poses_seen(scenario: Scenario, frames: Iterable[Replayed]) -> list[Pose] | None:
    """Those that match the strongest paths, if the scenario's does not. None if it is unknown."""
    deployment = Deployment.of(scenario)
    if not deployment.has_arrays or not (seen := _seen(scenario, list(islice(frames, FRAMES)))):
        return None
    stated = {q: one.misfit(deployment.apertures[q]) for q, one in seen.items()}
    fits = {q: _fitted(one, deployment.apertures[q]) for q, one in seen.items()}
    least = sum(misfit for misfit, _ in fits.values())
    mistakes = [(_misfit(scenario, seen, one), one) for one in usual_mistakes(scenario, True)]
    allowed = min(_CLEARLY * least, sum(stated.values()) / _CLEARLY)
    poses = [one for misfit, one in sorted(mistakes, key=lambda pair: pair[0]) if misfit < allowed]
    changes = {
        f"rx.{q + 1}.array.orientation_deg": turn
        for q, (misfit, turn) in fits.items()
        if stated[q] > _CLEARLY * misfit
    }
    remark = (
        " Those are a yaw and a pitch fitted to the first frames' directions. A wrong roll, "
        "spacing or order of elements can look the same there, so check the arrays themselves."
    )
    return poses + [Pose(_TURNED, changes, remark)] * bool(changes)


def _seen(scenario: Scenario, frames: list[Replayed]) -> dict[int, _Seen]:
    """By receiver with an array."""
    deployment, transmitters = Deployment.of(scenario), len(scenario.tx)
    sources_m = np.tile(deployment.tx_m, (len(frames), 1, 1))
    if not scenario.sensing.learns_static_paths:
        if (places_m := places_by_delay(scenario, frames)) is None:
            return {}
        sources_m[:] = places_m[:, None]
    seen = {}
    for q, aperture in enumerate(deployment.apertures):
        directions = deployment.directions(sources_m)[:, :, transmitters + q].reshape(-1, 3)
        if aperture.elements > 1 and (is_apart := directions.any(1)).any():
            links = (x for one in frames for x in links_in([one.grids[q]], one.pilots.grids()))
            values = np.array([link.by_element(link.strongest().coordinates) for link in links])
            seen[q] = _Seen(directions[is_apart], values[is_apart])
    return seen


def _misfit(scenario: Scenario, seen: dict[int, _Seen], pose: Pose) -> float:
    apertures, misfit = Deployment.of(load_scenario(scenario, pose.changes)).apertures, 0.0
    for q, one in seen.items():
        if order := pose.changes.get(_ORDER):
            rows, columns = apertures[q].rows, apertures[q].columns
            as_read = (rows, columns) if order == "by-row" else (columns, rows)
            values = one.values.reshape(-1, *as_read).mT.reshape(one.values.shape)
            misfit += _Seen(one.directions, values).misfit(apertures[q])
        else:
            misfit += one.misfit(apertures[q])
    return misfit


def _fitted(seen: _Seen, aperture: Aperture) -> tuple[float, list[float]]:
    """The least misfit, and its orientation. Of several that fit alike, the nearest is taken."""
    from scipy.optimize import minimize

    def turned(by_deg: Floats) -> Aperture:
        return replace(aperture, orientation_deg=tuple(aperture.orientation_deg + np.r_[by_deg, 0]))

    def cost(by_deg: Floats) -> float:
        # The pull grows with the misfit, and is too slight to move a minimum.
        return seen.misfit(turned(by_deg)) * (1 + float(np.sum((by_deg / 360) ** 2)))

    yaws, pitches = np.arange(-180, 180, _GRID_DEG), np.arange(-60, 61, _GRID_DEG)
    start = min(np.stack(np.meshgrid(yaws, pitches), -1).reshape(-1, 2) * 1.0, key=cost)
    simplices = [at + np.vstack([[0, 0], _GRID_DEG / 2 * np.eye(2)]) for at in (start, 0 * start)]
    ends = [
        minimize(cost, one[0], method="Nelder-Mead", options={"initial_simplex": one}).x
        for one in simplices
    ]
    best = turned(min(ends, key=cost))
    return seen.misfit(best), wrapped(np.array(best.orientation_deg), 360).round(1).tolist()
