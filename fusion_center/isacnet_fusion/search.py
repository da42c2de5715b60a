"""The coarse search of the whole area and speed range. It is given no hint of the target."""

from functools import cache
from typing import Any

import numpy as np

from isacnet_fusion.positions import POSITIONS_PER_BIN, search_positions
from isacnet_model.arrays import Complexes, Floats, Ints
from isacnet_model.geometry import Deployment
from isacnet_signal.window import Window

_FIRST_LOOK = 32  # positions
_MOST_POSITIONS = 4096
_RIVAL_SHARE = 0.75  # of the best score: the lattice can cost a peak the rest
_RIVAL_MISFIT = 2  # per report, in variances
_MOST_STARTS = 8
_APART_SPACINGS = 3.5
_PAIRED_LINKS = 5


class StateSearch:
    def __init__(self, deployment: Deployment) -> None:
        self.deployment = deployment
        self.window = window = Window.of_search(deployment)
        self._points, self._spacings_m = search_positions(deployment)
        self._stations = deployment.stations_m @ [
            1,
            1j,
            0,
        ]
        self._ends = np.stack([deployment.link_tx, len(deployment.tx_m) + deployment.link_rx])
        distance_m = np.abs(self._points - self._stations[:, None]).astype(np.float32)
        self._delays = distance_m[self._ends].sum(0) / float(deployment.bin_sizes[0])  # (L, G)
        self._rows = np.rint((self._delays - window.origin[:, :1]) / window.step[0]).astype(np.intp)

        # A state may leave the search a little, so that a target on its edge is not biased.
        margin_m = min(deployment.bin_sizes[0] / 2, np.diff(deployment.area_m).min() / 4)
        top_mps = 1.25 * deployment.max_speed_mps
        self.limits = (
            np.array([*deployment.area_m[:, 0] - margin_m, -top_mps, -top_mps]),
            np.array([*deployment.area_m[:, 1] + margin_m, top_mps, top_mps]),
        )
        self.longest_step = np.repeat(deployment.bin_sizes / 4, 2)

    def starts_from_maps(self, links: Ints, maps: Floats) -> Floats:
        """(C, 4) distinct states at which the links' maps (l, D, V) add up highest.

        A position can score no more than the sum of the maps' best values at its delays, so
        velocities are tried only where that sum could still win.
        """
        link, columns = np.arange(len(links))[:, None], maps.argmax(2)
        best_in_row = maps[link, np.arange(maps.shape[1]), columns]
        ceiling = best_in_row[0].take(self._rows[links[0]])
        for row_values, network_link in zip(best_in_row[1:], links[1:], strict=True):
            ceiling += row_values.take(self._rows[network_link])

        def best_velocities(positions: Ints) -> tuple[Complexes, Floats]:
            rows = self._rows[links[:, None], positions]
            return self._try_velocities(links, maps, positions, rows, columns[link, rows])

        positions = _highest(ceiling, _FIRST_LOOK, _RIVAL_SHARE * ceiling.max())
        velocities, scores = best_velocities(positions)
        rivals = _highest(ceiling, _MOST_POSITIONS, _RIVAL_SHARE * scores.max())
        if len(rivals) > len(positions):
            positions, (velocities, scores) = rivals, best_velocities(rivals)
        return self._distinct(positions, velocities, scores, _RIVAL_SHARE * scores.max())

    def starts_from_reports(self, links: Ints, coordinates: Floats, weight: Floats) -> Floats:
        """(C, 4) distinct states near the least-squares fit of reports (l, 2), weighted (l, 2)."""
        # No report counts for more than the lattice of positions can honour.
        weight = 1 / (1 / weight + (1 / POSITIONS_PER_BIN) ** 2)
        misfit = self._delays[links] - coordinates[:, :1].astype(np.float32)
        misfit *= misfit
        cost = weight[:, 0].astype(np.float32) @ misfit
        positions = _highest(-cost, _MOST_POSITIONS, -1.1 * cost.min() - _RIVAL_MISFIT * len(links))
        gradient = self._doppler_gradients(links, positions)
        doppler, doppler_weight = coordinates[:, 1], weight[:, 1]
        # The normal equations of Re(conj(g) v) = Doppler, in complex form.
        total, skew = doppler_weight @ np.abs(gradient) ** 2, doppler_weight @ gradient**2
        pull = (doppler_weight * doppler) @ gradient
        determinant = total**2 * (1 + 1e-6) - np.abs(skew) ** 2 + 1e-300
        velocities = self._within_speed(2 * (total * pull - skew * pull.conj()) / determinant)
        misses = (gradient.conj() * velocities).real - doppler[:, None]
        scores = -cost[positions] - doppler_weight @ misses**2
        return self._distinct(
            positions, velocities, scores, 1.5 * scores.max() - _RIVAL_MISFIT * len(links)
        )

    def _try_velocities(
        self, links: Ints, maps: Floats, positions: Ints, rows: Ints, columns: Ints
    ) -> tuple[Complexes, Floats]:
        """For each position, the best velocity that two links' strongest Dopplers give.

        `rows` and `columns` (l, C) are each map's highest cell at the positions' delays.
        """
        origin, step = self.window.origin[links, 1:], self.window.step[1]
        gradient, doppler = self._doppler_gradients(links, positions), origin + columns * step
        link, position = np.arange(len(links))[:, None], np.arange(len(positions))
        first, second = _pairs(min(len(links), _PAIRED_LINKS))
        if len(links) > _PAIRED_LINKS:
            strongest = np.argsort(-maps[link, rows, columns], 0)
            first, second = (strongest[first], position), (strongest[second], position)
        one, other = gradient[first], gradient[second]
        cross = (one.conj() * other).imag
        cross += 1e-12 * (cross == 0)
        velocities = self._within_speed(
            1j * (doppler[second] * one - doppler[first] * other) / cross
        )
        heard = (gradient.conj() * velocities[:, None]).real  # (pairs, l, C)
        cells = ((heard - origin) / step + 0.5).astype(np.intp)
        cells += (link * maps.shape[1] + rows) * maps.shape[2]
        scores = maps.take(cells).sum(1)
        best = scores.argmax(0)
        return velocities[best, position], scores[best, position]

    def _doppler_gradients(self, links: Ints, positions: Ints) -> Complexes:
        """(l, C) complex g such that a velocity v gives the Doppler Re(conj(g) v), in bins."""
        offset = self._stations[:, None] - self._points[positions]
        direction = offset / (np.maximum(np.abs(offset), 1e-9) * self.deployment.bin_sizes[1])
        return np.asarray(direction[self._ends[:, links]].sum(0))

    def _within_speed(self, velocities: Complexes) -> Complexes:
        return np.asarray(
            velocities / np.maximum(np.abs(velocities) / self.deployment.max_speed_mps, 1)
        )

    def _distinct(
        self, positions: Ints, velocities: Complexes, scores: Floats, least: float
    ) -> Floats:
        """The best-scoring states that lie apart from each other, down to the score `least`."""
        points = self._points[positions]
        scores = scores.astype(float)
        starts: list[tuple[complex, complex]] = []
        while len(starts) < _MOST_STARTS:
            best = scores.argmax()
            if starts and scores[best] < least:
                break
            starts.append((points[best], velocities[best]))
            apart_m = _APART_SPACINGS * self._spacings_m[positions[best]]
            scores[np.abs(points - points[best]) < apart_m] = -np.inf
        return np.array(starts).view(float)


def _highest(values: Floats, most: int, least_value: float) -> Ints:
    places = np.flatnonzero(values >= least_value)
    return places if len(places) <= most else places[np.argpartition(values[places], -most)[-most:]]


@cache
def _pairs(count: int) -> tuple[Any, Any]:
    first, second = np.triu_indices(count, 1)
    return first, second
