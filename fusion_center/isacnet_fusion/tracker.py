"""Constant-velocity Kalman tracks on the fused estimates and their covariances."""

from dataclasses import dataclass

import numpy as np

from isacnet_fusion.estimate import Estimate
from isacnet_model.arrays import Floats

_GATE = 33.4  # chi-squared on 4 degrees of freedom, exceeded once in a million
_COAST_FRAMES = 25  # estimates in a row that a track may fail to claim
_MOST_TRACKS = 64


@dataclass
class Track:
    state: Floats  # (4,)
    covariance: Floats  # (4, 4)
    hits: int = 1
    misses: int = 0


class Tracker:
    def __init__(self, period_s: float, acceleration_mps2: float, one_target: bool) -> None:
        """`acceleration_mps2` is the standard deviation of an acceleration held for one frame."""
        self._period_s, self._one_target = period_s, one_target
        self._transition = np.eye(4) + period_s * np.eye(4, k=2)
        push = acceleration_mps2 * np.kron([[period_s**2 / 2], [period_s]], np.eye(2))
        self._process_noise = push @ push.T
        self._tracks: list[Track] = []

    def step(self, estimates: list[Estimate]) -> list[Track]:
        """Advance one frame. Returns the track of each estimate.

        With one target that is always the best-founded track, so an outlier does not move it.
        """
        for track in self._tracks:
            track.state = self._transition @ track.state
            track.covariance = (
                self._transition @ track.covariance @ self._transition.T + self._process_noise
            )
            track.misses += bool(estimates)
        owners: dict[int, Track] = {}
        for track in self._tracks:  # the best-founded choose first
            distances = {i: _distance(track, e) for i, e in enumerate(estimates) if i not in owners}
            nearest = min(distances, key=distances.__getitem__, default=None)
            if nearest is not None and distances[nearest] < _GATE:
                _update(track, estimates[nearest])
                owners[nearest] = track
        for i, estimate in enumerate(estimates):
            if i not in owners:
                owners[i] = Track(estimate.state, estimate.covariance)
                self._tracks.append(owners[i])
        alive = [t for t in self._tracks if t.misses <= min(_COAST_FRAMES, 3 * t.hits)]
        self._tracks = sorted(alive, key=lambda track: -track.hits)[:_MOST_TRACKS]
        return [self._tracks[0] if self._one_target else owners[i] for i in range(len(estimates))]

    def predict(self, frames_ahead: float) -> Floats | None:
        """(4,) where the best-founded track will be."""
        if not self._tracks:
            return None
        state = self._tracks[0].state
        return np.concatenate([state[:2] + state[2:] * frames_ahead * self._period_s, state[2:]])


def _distance(track: Track, estimate: Estimate) -> float:
    innovation = estimate.state - track.state
    return float(innovation @ np.linalg.solve(track.covariance + estimate.covariance, innovation))


def _update(track: Track, estimate: Estimate) -> None:
    gain = np.linalg.solve(track.covariance + estimate.covariance, track.covariance).T
    keep = np.eye(4) - gain
    track.state = track.state + gain @ (estimate.state - track.state)
    # Joseph's form stays positive definite under rounding.
    track.covariance = keep @ track.covariance @ keep.T + gain @ estimate.covariance @ gain.T
    track.hits, track.misses = track.hits + 1, 0
