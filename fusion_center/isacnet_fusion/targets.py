"""Several targets: detect one, refine all together, cancel them, and look again."""

import contextlib
from dataclasses import dataclass

import numpy as np

from isacnet_fusion.estimate import Estimate, NoEstimate, best_agreed_state, most_likely_state
from isacnet_fusion.evidence import Evidence, Scores
from isacnet_fusion.search import StateSearch
from isacnet_model.arrays import Floats
from isacnet_model.bounds import is_observable
from isacnet_signal.ascent import ascend

# Strong links of different targets can pass for one more. Such a ghost is only exposed once the
# real ones are in the fit, so the search may run this far past the most that are wanted.
_SPARE_PLACES = 2
_MOST_ROUNDS = 3
# Any two links agree on some state, so what strong echoes leave on two must not make a target:
# one link counts for at most this share of the threshold.
_LINK_SHARE = 0.36


@dataclass(frozen=True)
class _Fit:
    states: Floats  # (T, 4)
    explained: Floats  # (l,) log-likelihood ratio against noise
    fim: Floats  # (4T, 4T)


def detect_targets(
    search: StateSearch, evidence: Evidence, max_targets: int, threshold: float
) -> list[Estimate]:
    """The targets, up to `max_targets`, that each add `threshold` to the log-likelihood."""
    scene = _Scene(search, evidence, threshold)
    if (first := scene.find(evidence, alone=max_targets == 1)) is None:
        return []
    if max_targets == 1:
        return [first]
    fit = scene.refine(first.state[None])
    for attempt in range(_MOST_ROUNDS):
        grown, exhausted = scene.grow(fit, max_targets + _SPARE_PLACES)
        pruned = scene.prune(grown, max_targets)
        if attempt and scene.merit(pruned) <= scene.merit(fit) + 1:
            break
        fit = pruned
        if exhausted and pruned is grown:
            break
    covariance = np.linalg.pinv(fit.fim, hermitian=True)
    blocks = [slice(4 * t, 4 * t + 4) for t in range(len(fit.states))]
    return [
        Estimate(state, covariance[block, block], first.score)
        for state, block in zip(fit.states, blocks, strict=True)
        if is_observable(fit.fim[block, block])
    ]


@dataclass(frozen=True)
class _Scene:
    search: StateSearch
    evidence: Evidence
    threshold: float

    def find(self, evidence: Evidence, alone: bool = False) -> Estimate | None:
        """A target that stands out. Among several, the one that the links agree on best."""
        for pick in (most_likely_state,) if alone else (best_agreed_state, most_likely_state):
            with contextlib.suppress(NoEstimate):
                if (estimate := pick(self.search, evidence)).score >= self.threshold:
                    return estimate
        return None

    def merit(self, fit: _Fit) -> float:
        return float(fit.explained.sum() - self.threshold * len(fit.states))

    def grow(self, fit: _Fit, most: int) -> tuple[_Fit, bool]:
        """Add targets, and say whether it stopped because nothing more stands out."""
        while len(fit.states) < most:
            coordinates = self.search.deployment.coordinates(fit.states)[:, self.evidence.links]
            if (found := self.find(self.evidence.without(coordinates.swapaxes(0, 1)))) is None:
                return fit, True
            fit = self.refine(np.vstack([fit.states, found.state]))
        return fit, False

    def prune(self, fit: _Fit, most: int) -> _Fit:
        """Drop the targets that the others, once refined, can stand in for."""
        cap = _LINK_SHARE * self.threshold if np.count_nonzero(fit.explained > 0) > 2 else np.inf
        while len(fit.states) > 1:
            fewer = [self.refine(np.delete(fit.states, t, 0)) for t in range(len(fit.states))]
            added = np.array([fit.explained - other.explained for other in fewer])
            needless = np.minimum(added, cap).sum(1) < self.threshold
            if len(fit.states) <= most and not needless.any():
                break
            fit = fewer[int(np.lexsort((added.sum(1), ~needless))[0])]
        return fit

    def refine(self, states: Floats) -> _Fit:
        """States (T, 4) to the nearest maximum of their joint likelihood."""
        search, links, targets = self.search, self.evidence.links, len(states)

        def model(points: Floats) -> Scores:
            coordinates, blocks = search.deployment.linearise(points.reshape(targets, 4))
            value, gradient, information = self.evidence.explain(
                coordinates[:, links].swapaxes(0, 1)
            )
            jacobian = np.einsum("tlij,tu->ltiuj", blocks[:, links], np.eye(targets))
            jacobian = jacobian.reshape(-1, 2 * targets, 4 * targets)
            return (
                value.sum(keepdims=True),
                np.einsum("li,lij->j", gradient, jacobian)[None],
                (jacobian.mT @ information @ jacobian).sum(0, keepdims=True),
            )

        limits = np.tile(search.limits[0], targets), np.tile(search.limits[1], targets)
        longest_step = np.tile(search.longest_step, targets)
        top, _, fim = ascend(model, states.reshape(1, -1), longest_step, limits)
        states = top.reshape(targets, 4)
        coordinates = search.deployment.coordinates(states)[:, links].swapaxes(0, 1)
        return _Fit(states, self.evidence.explain(coordinates)[0], fim[0])
