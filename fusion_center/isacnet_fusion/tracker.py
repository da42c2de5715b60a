"""Constant-velocity Kalman tracks on the fused estimates and their covariances."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isacnet_fusion.estimate import Estimate
from isacnet_model.arrays import Floats

_GATE = {4: 33.4, 6: 38.3}  # chi-squared on that many entries, exceeded once in a million
_ESTABLISHED_HITS = 3
_COAST_FRAMES = 25  # estimates in a row that a track may fail to claim
_MOST_TRACKS = 64


@dataclass
class Track:
    number: int
    state: Floats  # (2d,)
    covariance: Floats  # (2d, 2d)
    hits: int = 1
    misses: int = 0


class Tracker:
    def __init__(
        self, dimensions: int, period_s: float, acceleration_mps2: float, one_target: bool
    ) -> None:
        """`acceleration_mps2` is the standard deviation of an acceleration held for one frame."""
        self._one_target = one_target
        self._drift = period_s * np.eye(2 * dimensions, k=dimensions)  # per frame
        self._transition = np.eye(2 * dimensions) + self._drift
        push = acceleration_mps2 * np.kron([[period_s**2 / 2], [period_s]], np.eye(dimensions))
        self._process_noise = push @ push.T
        self._tracks: list[Track] = []
        self._numbers = itertools.count()

    def step(self, estimates: Sequence[Estimate]) -> list[Track]:
        """Advance one frame. Returns the track of each estimate.

        With one target that is always the best-founded track, so an outlier does not move it.
        """
        for track in self._tracks:
            track.state = self._transition @ track.state
            track.covariance = (
                self._transition @ track.covariance @ self._transition.T + self._process_noise
            )
            track.misses += bool(estimates)
        # A young track is vague, and would take estimates from the one that it is a copy of.
        owners: dict[int, Track] = {}
        for _, tracks in itertools.groupby(self._tracks, self._standing):
            free = {i: one for i, one in enumerate(estimates) if i not in owners}
            owners |= _assign(list(tracks), free)
        for i, estimate in enumerate(estimates):
            if i in owners:
                _update(owners[i], estimate)
            else:
                owners[i] = Track(next(self._numbers), estimate.state, estimate.covariance)
                self._tracks.append(owners[i])
        alive = [t for t in self._tracks if t.misses <= min(_COAST_FRAMES, 3 * t.hits)]
        self._tracks = sorted(alive, key=lambda track: -track.hits)[:_MOST_TRACKS]
        return [self._tracks[0] if self._one_target else owners[i] for i in range(len(estimates))]

    def predict(self, frames_ahead: float) -> Floats | None:
        """(2d,) where the best-founded track will be."""
        if not self._tracks:
            return None
        state = self._tracks[0].state
        return np.asarray(state + frames_ahead * self._drift @ state)

    def _standing(self, track: Track) -> int:
        """Tracks of one standing share out the estimates; a higher one chooses first."""
        return track.hits if self._one_target else min(track.hits, _ESTABLISHED_HITS)


def _assign(tracks: list[Track], estimates: dict[int, Estimate]) -> dict[int, Track]:
    """The likeliest pairing within the gates, over all tracks at once.

    Distances count position and velocity, which keeps targets apart where their ways cross.
    """
    if not estimates:
        return {}
    innovation = np.array([[e.state - t.state for e in estimates.values()] for t in tracks])
    spread = np.array([[e.covariance + t.covariance for e in estimates.values()] for t in tracks])
    distance = np.vecdot(innovation, np.linalg.solve(spread, innovation[..., None])[..., 0])
    inside, pairs = distance < _GATE[innovation.shape[-1]], [(0, 0)]
    if distance.size > 1:
        from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

        cost = np.where(inside, distance + np.linalg.slogdet(spread)[1], 1e9)
        pairs = list(zip(*linear_sum_assignment(cost), strict=True))
    return {list(estimates)[e]: tracks[t] for t, e in pairs if inside[t, e]}


def _update(track: Track, estimate: Estimate) -> None:
    gain = np.linalg.solve(track.covariance + estimate.covariance, track.covariance).T
    keep = np.eye(len(gain)) - gain
    track.state = track.state + gain @ (estimate.state - track.state)
    # Joseph's form stays positive definite under rounding.
    track.covariance = keep @ track.covariance @ keep.T + gain @ estimate.covariance @ gain.T
    track.hits, track.misses = track.hits + 1, 0
