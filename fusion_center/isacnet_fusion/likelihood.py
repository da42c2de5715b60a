"""The joint log-likelihood ratio of T targets against noise: the one score of the fusion center.

It is the sum over the links. A link that sent its echoes adds what T paths with free amplitudes
explain of them (`isacnet_signal.link_fit`), and one that sent reports adds the peaks that the
targets claim (`peak_lists`). The links of echoes come first.
"""

import math
from typing import NamedTuple

import numpy as np

from isacnet_fusion.peak_lists import PeakLists, claim_peaks
from isacnet_fusion.space import Frame
from isacnet_model.arrays import Complexes, Floats, Ints
from isacnet_model.geometry import NEAREST_M
from isacnet_signal.compiled import inner
from isacnet_signal.link_fit import LinkFit, fit_link
from isacnet_signal.profiles import coordinate_count
from isacnet_signal.tables import Tables

_NEAR_STATION = 10.0  # a move of a third of the distance to all stations has a length of 1.5


class Fit(NamedTuple):
    states: Floats  # (T, 2d)
    gradient: Floats  # (2dT,)
    information: Floats  # (2dT, 2dT) Fisher's, at the estimated amplitudes
    metric: Floats  # (T, 2d, 2d) a move m takes the mean link m^T metric m / 2 down its peak
    coordinates: Floats  # (l, T, C)
    explained: Floats  # (l,) each link's part of the value
    own: Floats  # (l, T) how much of that would be lost with one target
    amplitude: Complexes  # (l, T) on a link of echoes, and else 0
    claims: Ints  # (l, T) each target's peak on a link of reports, and else -1

    @classmethod
    def room_for(cls, links: int, targets: int, size: int, axes: int) -> "Fit":
        return cls(
            np.empty((targets, size)),
            np.empty(targets * size),
            np.empty((targets * size, targets * size)),
            np.empty((targets, size, size)),
            np.empty((links, targets, axes)),
            np.empty(links),
            np.empty((links, targets)),
            np.empty((links, targets), complex),
            np.empty((links, targets), int),
        )

    @property
    def blocks(self) -> Floats:
        """(T, 2d, 2d) each target's information, were the others known."""
        return self._blocks(self.information)

    @property
    def covariances(self) -> Floats:
        """(T, 2d, 2d) each target's. Two on one spot cannot be told apart, and get huge ones."""
        targets, size = self.states.shape
        scale = np.maximum(self.information.diagonal(), 1e-30) ** -0.5
        scale = scale * scale[:, None]
        scaled = self.information * scale
        scaled.flat[:: targets * size + 1] += 1e-12
        return self._blocks(np.linalg.inv(scaled) * scale)

    def _blocks(self, matrix: Floats) -> Floats:
        if len(self.states) == 1:
            return matrix[None]
        return np.asarray(np.einsum("titj->tij", matrix.reshape(self.states.shape * 2)))

    @property
    def value(self) -> float:
        return math.fsum(self.explained.tolist())


class Scratch(NamedTuple):
    link: LinkFit
    jacobian: Floats  # (CT, 2d) of one link
    pairs: Floats  # (T, K, 2)


@inner
def evaluate(frame: Frame, tables: Tables, reports: PeakLists, fit: Fit, scratch: Scratch) -> float:
    """Fill in `fit` at its states, and return its value.

    With J a link's Jacobian, its gradient g and its information F count as J^T g and J^T F J.
    """
    links, echoes, one, jacobian = len(frame.ends), len(tables.tx), scratch.link, scratch.jacobian
    (targets, size), count = fit.states.shape, coordinate_count(frame.angle_axes)
    for t in range(targets):
        for a in range(size):
            fit.gradient[t * size + a] = 0.0
            for b in range(size):
                fit.metric[t, a, b] = 0.0
            for b in range(targets * size):
                fit.information[t * size + a, b] = 0.0
    value = 0.0
    for link in range(links):
        _linearise(frame, link, fit.states, one.coordinates, jacobian, fit.metric)
        _add_angles(frame, frame.angle_axes, link, fit.states, one.coordinates, jacobian)
        if link < echoes:
            fit.explained[link] = fit_link(tables, link, targets, one)
        else:
            row = link - echoes
            fit.explained[link] = claim_peaks(reports, row, one, fit.claims[link], scratch.pairs)
        value += fit.explained[link]
        for i in range(count * targets):
            t, axis = i // count, i % count
            fit.coordinates[link, t, axis], fit.own[link, t] = one.coordinates[t, axis], one.own[t]
            fit.amplitude[link, t] = one.amplitude[t] if link < echoes else 0j
            fit.claims[link, t] = -1 if link < echoes else fit.claims[link, t]
            share = frame.sharpness[link, axis] ** 2 / links
            for a in range(size):
                fit.gradient[t * size + a] += jacobian[i, a] * one.gradient[i]
                for b in range(size):
                    fit.metric[t, a, b] += share * jacobian[i, a] * jacobian[i, b]
            for u in range(targets):
                for b in range(size * (u == t or link < echoes)):  # reports couple no two targets
                    slope = 0.0
                    for j in range(count):
                        slope += one.information[i, count * u + j] * jacobian[count * u + j, b]
                    for a in range(size):
                        fit.information[u * size + b, t * size + a] += slope * jacobian[i, a]
    return value


@inner
def _linearise(
    frame: Frame, link: int, states: Floats, coordinates: Floats, jacobian: Floats, metric: Floats
) -> None:
    """`Deployment.linearise` for one link's delay and Doppler, in (T, C) and (CT, 2d).

    That fails over a move as long as the way to a station, so the metric makes such a move long.
    """
    axes, per_m, per_mps = len(frame.area_m), 1 / frame.bin_sizes[0], 1 / frame.bin_sizes[1]
    for t in range(len(states)):
        coordinates[t, 0] = coordinates[t, 1] = 0.0
        row = coordinate_count(frame.angle_axes) * t
        for a in range(2 * axes):
            jacobian[row, a] = jacobian[row + 1, a] = 0.0
        for end in range(2):
            station_m = frame.stations_m[frame.ends[link, end]]
            squared_m2, radial = station_m[2] ** 2 * (axes == 2), 0.0
            for a in range(axes):
                squared_m2 += (states[t, a] - station_m[a]) ** 2
                radial += (states[t, a] - station_m[a]) * states[t, axes + a]
            distance_m = max(math.sqrt(squared_m2), NEAREST_M)
            radial /= distance_m
            coordinates[t, 0] += distance_m * per_m
            coordinates[t, 1] -= radial * per_mps
            for a in range(axes):
                metric[t, a, a] += _NEAR_STATION / (len(frame.ends) * distance_m * distance_m)
                direction = (states[t, a] - station_m[a]) / distance_m
                turning = (radial * direction - states[t, axes + a]) / distance_m
                jacobian[row, a] += direction * per_m
                jacobian[row + 1, a] += turning * per_mps
                jacobian[row + 1, axes + a] -= direction * per_mps


@inner
def _add_angles(
    frame: Frame,
    angle_axes: Floats | None,
    link: int,
    states: Floats,
    coordinates: Floats,
    jacobian: Floats,
) -> None:
    """The same for its angles."""
    if angle_axes is not None:
        axes, station_m = len(frame.area_m), frame.stations_m[frame.ends[link, 1]]
        for t in range(len(states)):
            x, y = states[t, 0] - station_m[0], states[t, 1] - station_m[1]
            z = (states[t, 2] if axes == 3 else 0.0) - station_m[2]
            per_m = 1 / max(math.sqrt(x * x + y * y + z * z), NEAREST_M)
            direction = x * per_m, y * per_m, z * per_m
            for angle in range(2):
                axis, row = angle_axes[link, angle], jacobian[4 * t + 2 + angle]
                value = (axis[0] * x + axis[1] * y + axis[2] * z) * per_m
                coordinates[t, 2 + angle] = value
                for a in range(axes):
                    row[a], row[axes + a] = (axis[a] - value * direction[a]) * per_m, 0.0
