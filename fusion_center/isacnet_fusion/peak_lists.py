"""Reported peaks as evidence: each link's map, rebuilt as far as its peaks tell.

At an offset p from a peak of strength s, the map is s (1 - q), where q = p^T U p / 2 and s U is
the inverse of the report's covariance. So the main lobe ends at q = 1. There are three ways to
score a state by its peaks:

- LIKELIHOOD: s (1 - q), less the link's floor, and 0 if that is better. Away from the peaks the
  map is only known to be below the weakest of them, w. The mean likelihood ratio of such a cell
  is w / (1 - exp(-w)), and the floor is its logarithm.
- LEAST_SQUARES: s (1 - q), however far away the peak is. This is the paper's PLF.
- AGREEMENT: log((1 + s) / (1 + s q)), or 0: how unlikely a point of the main lobe is to come that
  near by chance. A close fit on every link then beats strong peaks on a few.
"""

import math
from typing import NamedTuple

import numpy as np

from isacnet_fusion.space import Rectangle, Space
from isacnet_model.arrays import Floats, Ints
from isacnet_signal.compiled import inner
from isacnet_signal.link_fit import LinkFit
from isacnet_signal.peaks import Peaks
from isacnet_signal.profiles import coordinate_count

LIKELIHOOD, LEAST_SQUARES, AGREEMENT = range(3)


class PeakLists(NamedTuple):
    """Up to K peaks on each of l links. An empty place has strength 0."""

    coordinates: Floats  # (l, K, C) in bins
    strength: Floats  # (l, K)
    unit_information: Floats  # (l, C, C) U
    floor: Floats  # (l,)
    rule: int
    periods: Floats | None  # (l, 2) of the angles, where there are arrays

    @classmethod
    def of(cls, peaks: Peaks, space: Space) -> "PeakLists":
        """For the last links of a space."""
        weakest = [min(filter(None, row), default=1e-30) for row in peaks.strength.tolist()]
        return cls(
            np.ascontiguousarray(peaks.coordinates),
            np.ascontiguousarray(peaks.strength),
            np.linalg.inv(peaks.covariance * np.maximum(peaks.strength[:, :1, None], 1e-30)),
            floor_below(weakest),
            LIKELIHOOD,
            angle_periods(space, len(weakest)),
        )

    @classmethod
    def none(cls, has_arrays: bool) -> "PeakLists":
        axes, periods = (4, np.zeros((0, 2))) if has_arrays else (2, None)
        peaks = np.zeros((0, 1, axes)), np.zeros((0, 1))
        return cls(*peaks, np.zeros((0, axes, axes)), np.zeros(0), LIKELIHOOD, periods)

    def without(self, claims: Ints) -> "PeakLists":
        """With the peaks (l, T) taken out; -1 stands for none."""
        taken = (claims[:, :, None] == np.arange(self.strength.shape[1])).any(1)
        return self._replace(strength=self.strength * ~taken)


def floor_below(weakest: list[float]) -> Floats:
    return np.array([math.log(one / -math.expm1(-one)) for one in weakest])


def angle_periods(space: Space, links: int) -> Floats | None:
    """Of that many of a space's last links."""
    return space.periods[-links:, 2:].copy() if space.deployment.has_arrays else None


@inner
def _offset(periods: Floats | None, link: int, axis: int, apart: float) -> float:
    """The difference of two coordinates; for angles, the shorter way round."""
    if periods is not None:  # noqa: SIM102 (Numba drops a branch only on this test alone)
        if axis >= 2:
            period = float(periods[link, axis - 2])
            return apart - period * math.floor(apart / period + 0.5)
    return apart


@inner
def _peak_value(rule: int, strength: float, floor: float, q: float) -> float:
    """What a peak adds to a state's score, before AGREEMENT's logarithm; -inf for no say."""
    if rule == AGREEMENT:
        return (1 + strength) / (1 + strength * q) if q < 1 and strength > 0 else -np.inf
    if rule == LEAST_SQUARES:
        return strength * (1 - q)
    return strength * (1 - q) - floor if strength * (1 - q) > floor else -np.inf


@inner
def highest_in_reports(
    reports: PeakLists, link: int, rectangle: Rectangle, angles: Rectangle
) -> float:
    """With arrays, the peaks must be in the order of their delays."""
    delay, half_delay, doppler, half_doppler = rectangle
    unit, peaks, highest = reports.unit_information[link], reports.coordinates[link], -np.inf
    # With a correlation r between the axes, q is at least 1 - |r| times what it would be with none.
    apart = (1 - abs(unit[0, 1]) / math.sqrt(unit[0, 0] * unit[1, 1])) / 2
    has_angles, first, last = coordinate_count(reports.periods) > 2, 0, len(peaks)
    if has_angles and reports.rule != LEAST_SQUARES:  # lists are long, and a lobe ends at q = 1
        reach = half_delay + 1 / math.sqrt(apart * unit[0, 0])
        first, last = _count_below(peaks, delay - reach), _count_below(peaks, delay + reach)
    for k in range(first, last):
        x = max(abs(peaks[k, 0] - delay) - half_delay, 0.0)
        y = max(abs(peaks[k, 1] - doppler) - half_doppler, 0.0)
        q = apart * (unit[0, 0] * x * x + unit[1, 1] * y * y)
        if has_angles and (q < 1 or reports.rule == LEAST_SQUARES):
            x = max(
                abs(_offset(reports.periods, link, 2, peaks[k, 2] - angles[0])) - angles[1], 0.0
            )
            y = max(
                abs(_offset(reports.periods, link, 3, peaks[k, 3] - angles[2])) - angles[3], 0.0
            )
            q += (unit[2, 2] * x * x + unit[3, 3] * y * y) / 2
        value = _peak_value(reports.rule, reports.strength[link, k], reports.floor[link], q)
        highest = max(highest, value)
    if reports.rule == AGREEMENT and highest > 0:
        return math.log(highest)
    return highest if reports.rule == LEAST_SQUARES else max(highest, 0.0)


@inner
def _count_below(peaks: Floats, delay: float) -> int:
    low, size = 0, len(peaks)
    while size > 1:
        low, size = low + size // 2 * (peaks[low + size // 2, 0] < delay), size - size // 2
    return int(low + (peaks[low, 0] < delay))


@inner
def claim_peaks(reports: PeakLists, link: int, fit: LinkFit, claims: Ints, pairs: Floats) -> float:
    """Pair the targets at `fit.coordinates` with a link's peaks, one to one, the best pair first.

    It fills in `fit`, and `claims` (T,) with each target's peak or -1, and returns the link's
    score. `pairs` (T, K, 2) is room for each pair's value and q.
    """
    targets, peaks, unit = len(claims), reports.strength.shape[1], reports.unit_information[link]
    axes, at, periods = (
        coordinate_count(reports.periods),
        reports.coordinates[link],
        reports.periods,
    )
    for t in range(targets):
        claims[t], fit.own[t] = -1, 0.0
        for a in range(axes * t, axes * t + axes):
            fit.gradient[a] = 0.0
            for b in range(axes * targets):
                fit.information[a, b] = 0.0
        for k in range(peaks):
            q = 0.0
            for i in range(axes):
                x = _offset(periods, link, i, at[k, i] - fit.coordinates[t, i])
                for j in range(axes):
                    q += (
                        unit[i, j]
                        * x
                        * _offset(periods, link, j, at[k, j] - fit.coordinates[t, j])
                        / 2
                    )
            value = _peak_value(reports.rule, reports.strength[link, k], reports.floor[link], q)
            pairs[t, k, 0], pairs[t, k, 1] = value, q
    explained = 0.0
    for _ in range(targets):
        best, t, k = -np.inf, -1, -1
        for target in range(targets):
            for peak in range(peaks):
                if claims[target] < 0 and pairs[target, peak, 0] > best:
                    best, t, k = pairs[target, peak, 0], target, peak
        if t < 0:
            break
        weight = reports.strength[link, k]
        if reports.rule == AGREEMENT:
            best, weight = math.log(best), weight / (1 + weight * pairs[t, k, 1])
        claims[t], fit.own[t], explained = k, best, explained + best
        for i in range(axes):
            for j in range(axes):
                fit.information[axes * t + i, axes * t + j] = weight * unit[i, j]
                offset = _offset(periods, link, j, at[k, j] - fit.coordinates[t, j])
                fit.gradient[axes * t + i] += weight * unit[i, j] * offset
        for target in range(targets):
            pairs[target, k, 0] = -np.inf
    return explained
