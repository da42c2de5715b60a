"""Fusing objects that each receiver has located alone: states with covariances, and no echoes."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from isacnet_fusion.estimate import Estimate
from isacnet_model.arrays import Floats
from isacnet_model.geometry import position_of

# By a state's entries: the squared distance that two estimates of one target pass once in 100,000.
_GATE = {4: 28.5, 6: 33.1}


def widened(one: Estimate, receiver_m: Floats, max_speed_mps: float) -> Estimate:
    """With room in its covariance for what an ellipsoid leaves out.

    Seen from a receiver at distance r, an error e across the line of sight lies on an arc, which
    falls e^2 / 2r short of the tangent. It also turns the line along which the velocity is known.
    """
    axes, covariance = len(one.state) // 2, one.covariance.copy()
    sight_m = position_of(one.state) - receiver_m[:axes]
    distance_m = max(float(np.linalg.norm(sight_m)), 1.0)
    along = np.outer(sight_m, sight_m) / distance_m**2
    across_m2 = np.vdot(np.eye(axes) - along, covariance[:axes, :axes])
    covariance[:axes, :axes] += along * 3 * (across_m2 / (2 * distance_m)) ** 2
    covariance[axes:, axes:] += along * across_m2 * (max_speed_mps / distance_m) ** 2 / 3
    return replace(one, covariance=covariance)


def fused_objects(by_receiver: list[list[Estimate]]) -> list[Estimate]:
    """The closest two from different receivers are merged, until none pass the gate.

    Merging weights each by its inverse covariance. Their scores add up, less half of their squared
    distance. The best come first.
    """
    groups = [(one, {q}) for q, objects in enumerate(by_receiver) for one in objects]
    while pairs := [
        (distance, i, j)
        for (i, (one, ours)), (j, (other, theirs)) in combinations(enumerate(groups), 2)
        if not ours & theirs and (distance := _distance(one, other)) < _GATE[len(one.state)]
    ]:
        distance, i, j = min(pairs)
        (one, ours), (other, theirs) = groups[i], groups.pop(j)
        gain = np.linalg.solve(one.covariance + other.covariance, one.covariance).T
        state, covariance = one.state + gain @ (other.state - one.state), gain @ other.covariance
        score = one.score + other.score - distance / 2
        groups[i] = Estimate(state, (covariance + covariance.T) / 2, score), ours | theirs
    return sorted((one for one, _ in groups), key=lambda one: -one.score)


def _distance(one: Estimate, other: Estimate) -> float:
    """Mahalanobis's, squared."""
    apart = one.state - other.state
    return float(apart @ np.linalg.solve(one.covariance + other.covariance, apart))
