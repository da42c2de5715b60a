"""Offsets with which the links' strongest paths would agree on one target in each frame.

The offset is that of one station, or one that all receivers share. It is fitted, with a state for
each frame, by least squares on the paths' delays and Dopplers. Few links leave several that fit.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_model.geometry import Deployment, at_rest, wrapped
from isacnet_model.offsets import LinkOffsets
from isacnet_model.scenario import Scenario
from isacnet_nodes.job import Replayed
from isacnet_signal.strongest import links_in

FRAMES, _MOST_STATIONS = 4, 16
_CHANCE = 1e-3  # that noise passes for a path, or that the right offset is turned down
_DEVIATIONS = 4  # from 0, for an offset to be one
_KEYS = (("clock", "clock_offset_s"), ("carrier", "carrier_offset_hz"))


class Offset(NamedTuple):
    misfit: float
    kind: str
    changes: dict[str, float]
    error: float  # one standard deviation, in the key's unit


def fitting_offsets(scenario: Scenario, frames: Iterator[Replayed]) -> list[Offset]:
    """The one that fits best comes first. Declared offsets are added to."""
    from scipy.special import chdtri

    deployment, ofdm = _without_angles(scenario), scenario.ofdm
    paths = [one for frame in islice(frames, FRAMES) if (one := _paths(deployment, frame))]
    spare = len(paths) * 2 * (deployment.link_count - deployment.dimensions) - 1
    if spare < 1:
        return []
    declared = _declared(scenario)
    seen, spread = (np.array(one) for one in zip(*paths, strict=True))
    groups = [("rx", list(range(len(scenario.rx))))] * (len(scenario.rx) > 1)
    groups += [(t, [i]) for t in ("rx", "tx") for i in range(len(getattr(scenario, t)))]
    found = []
    for axis, (kind, key) in enumerate(_KEYS):
        for table, members in groups[: _MOST_STATIONS + 1]:
            effect = np.zeros_like(declared)  # of one bin of it, on each link
            ends = deployment.link_rx if table == "rx" else deployment.link_tx
            effect[np.isin(ends, members), axis] = 1 if (table == "rx") == (axis == 0) else -1
            misfit, bins, error, _ = _fit(deployment, seen - declared, spread, effect)
            if misfit < chdtri(spare, _CHANCE) and abs(bins) > _DEVIATIONS * error:
                unit = (ofdm.delay_bin_s, ofdm.doppler_bin_hz)[axis]
                digits = 1 - math.floor(math.log10(error * unit))
                values = {
                    f"{table}.{i + 1}.{key}": round(
                        getattr(getattr(scenario, table)[i], key) + bins * unit, digits
                    )
                    for i in members
                }
                if len(members) > 1 and len(same := set(values.values())) == 1:
                    values = {f"{table}.{key}": same.pop()}
                found.append(Offset(misfit, kind, values, error * unit))
    return sorted(found, key=lambda offset: offset.misfit)


def places_by_delay(scenario: Scenario, frames: list[Replayed]) -> Floats | None:
    """(frames, 3) of one target, if delays and Dopplers alone fix it, and agree on it."""
    from scipy.special import chdtri

    deployment = _without_angles(scenario)
    spare = len(frames) * 2 * (deployment.link_count - deployment.dimensions)
    paths = [one for frame in frames if (one := _paths(deployment, frame))]
    if spare < 0 or len(paths) < max(len(frames), 1):
        return None
    seen, spread = (np.array(one) for one in zip(*paths, strict=True))
    misfit, _, _, states = _fit(deployment, seen - _declared(scenario), spread, 0 * seen[0])
    return deployment.in_space(states)[:, :3] if misfit < chdtri(max(spare, 1), _CHANCE) else None


def _without_angles(scenario: Scenario) -> Deployment:
    return replace(Deployment.of(scenario), antennas=())


def _declared(scenario: Scenario) -> Floats:
    return np.concatenate([LinkOffsets(scenario, q).bins for q in range(len(scenario.rx))])


def _paths(deployment: Deployment, frame: Replayed) -> tuple[Floats, Floats] | None:
    """The strongest paths' coordinates (L, 2) and their spread (L, 2), if every link has one."""
    links = links_in(frame.grids, frame.pilots.grids())
    pairs = [(link, link.strongest()) for link in links]
    if not all(link.stands_out(path.coherence, _CHANCE) for link, path in pairs):
        return None
    snr = np.array(
        [link.samples * path.coherence / max(1 - path.coherence, 1e-9) for link, path in pairs]
    )
    variance = frame.pilots.unit_covariance[deployment.link_tx].diagonal(0, 1, 2) / snr[:, None]
    return np.array([path.coordinates for _, path in pairs]), np.sqrt(variance)


def _fit(
    deployment: Deployment, seen: Floats, spread: Floats, effect: Floats
) -> tuple[float, float, float, Floats]:
    """For coordinates (frames, L, 2): the chi-square, the offset and its error, and the states."""
    from scipy.optimize import least_squares

    span, size = np.array(deployment.ofdm.shape), deployment.dimensions

    def errors(unknown: Floats) -> Floats:
        states = unknown[1:].reshape(len(seen), -1)
        apart = seen - deployment.coordinates(states) - unknown[0] * effect
        return np.asarray((wrapped(apart, span) / spread).ravel())

    offsets, states = zip(*(_first_guess(deployment, one, effect) for one in seen), strict=True)
    limits = np.vstack([deployment.area_m, np.outer([deployment.max_speed_mps] * size, [-1, 1])])
    low, high = np.vstack([[-np.inf, np.inf], *[limits] * len(seen)]).T
    guess = np.clip(np.r_[np.median(offsets), np.ravel(states)], low, high)
    fit = least_squares(errors, guess, bounds=(low, high), x_scale="jac", max_nfev=40)
    variance = np.linalg.pinv(fit.jac.T @ fit.jac, rcond=1e-14)[0, 0]
    error = math.sqrt(variance) if variance > 0 else math.inf
    return 2 * fit.cost, float(fit.x[0]), error, fit.x[1:].reshape(len(seen), -1)


def _first_guess(deployment: Deployment, seen: Floats, effect: Floats) -> tuple[float, Floats]:
    """At a given position, the coordinates (L, 2) are linear in the offset and the velocity."""
    size, span = deployment.dimensions, np.array(deployment.ofdm.shape)
    places = deployment.lattice_m(1 + 2 ** (7 - size))
    still, jacobian = deployment.linearise(at_rest(places))
    apart = wrapped(seen - still, span).reshape(len(places), -1, 1)
    slopes = np.concatenate(
        [np.broadcast_to(effect, still.shape)[..., None], jacobian[..., size:]], -1
    )
    slopes = slopes.reshape(len(places), -1, 1 + size)
    solved = np.linalg.pinv(slopes) @ apart
    best = np.linalg.norm(apart - slopes @ solved, axis=(1, 2)).argmin()
    return float(solved[best, 0, 0]), np.r_[places[best], solved[best, 1:, 0]]
