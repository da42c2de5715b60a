"""Several targets: detect one, refine all together, cancel them, and look again."""

from collections.abc import Callable

import numpy as np

from isacnet_fusion.estimate import Estimate, NoEstimate, most_likely_state
from isacnet_fusion.evidence import Evidence, Scores
from isacnet_fusion.search import StateSearch
from isacnet_model.arrays import Floats
from isacnet_model.bounds import covariance_of
from isacnet_model.extraction.ascent import ascend

# Strong links of different targets can pass for one more. Such a ghost is only exposed once the
# real ones are in the fit, so the search may run this far past the most that are wanted.
_SPARE_PLACES = 2


def detect_targets(
    search: StateSearch, evidence: Evidence, max_targets: int, threshold: float
) -> list[Estimate]:
    """The targets, up to `max_targets`, that each add `threshold` to the log-likelihood."""
    try:
        first = most_likely_state(search, evidence)
    except NoEstimate:
        return []
    if first.score < threshold:
        return []
    if max_targets == 1:
        return [first]

    def coordinates(states: Floats) -> Floats:
        return search.deployment.coordinates(states)[:, evidence.links].swapaxes(0, 1)

    states = first.state[None]
    while len(states) < max_targets + _SPARE_PLACES:
        try:
            next_one = most_likely_state(search, evidence.without(coordinates(states)))
        except NoEstimate:
            break
        if next_one.score < threshold:
            break
        states = _refine_together(search, evidence, np.vstack([states, next_one.state]))[0]

    while True:
        states, fim = _refine_together(search, evidence, states)
        support = _support(evidence, coordinates, states, threshold)
        if len(states) == 1 or (len(states) <= max_targets and support.min() >= threshold):
            break
        states = np.delete(states, support.argmin(), 0)
    blocks = [slice(4 * t, 4 * t + 4) for t in range(len(states))]
    covariance = np.linalg.pinv(fim, hermitian=True)
    return [
        Estimate(state, covariance[block, block], float(score))
        for state, block, score in zip(states, blocks, support, strict=True)
        if np.isfinite(covariance_of(fim[block, block])).all()
    ]


def _support(
    evidence: Evidence, coordinates: Callable[[Floats], Floats], states: Floats, threshold: float
) -> Floats:
    """(T,) what each target adds to the others' fit.

    Any two links agree on some state, so what is left of strong echoes on two links must not
    make a target: where there are more, the two that add most count for less than the threshold.
    """
    if len(states) == 1:
        return np.array([evidence.explain(coordinates(states))[0].sum()])
    together = evidence.explain(coordinates(states))[0]
    added = np.array(
        [
            together - evidence.explain(coordinates(np.delete(states, t, 0)))[0]
            for t in range(len(states))
        ]
    )
    if len(evidence.links) > 2:
        return np.asarray(np.minimum(added, 0.36 * threshold).sum(1) + 1e-9 * added.sum(1))
    return np.asarray(added.sum(1))


def _refine_together(
    search: StateSearch, evidence: Evidence, states: Floats
) -> tuple[Floats, Floats]:
    """States (T, 4) to their joint maximum and its FIM (4T, 4T)."""
    targets = len(states)

    def model(points: Floats) -> Scores:
        coordinates, blocks = search.deployment.linearise(points.reshape(targets, 4))
        value, gradient, information = evidence.explain(
            coordinates[:, evidence.links].swapaxes(0, 1)
        )
        jacobian = np.einsum("tlij,tu->ltiuj", blocks[:, evidence.links], np.eye(targets))
        jacobian = jacobian.reshape(-1, 2 * targets, 4 * targets)
        return (
            value.sum(keepdims=True),
            np.einsum("li,lij->j", gradient, jacobian)[None],
            (jacobian.mT @ information @ jacobian).sum(0, keepdims=True),
        )

    limits = np.tile(search.limits[0], targets), np.tile(search.limits[1], targets)
    top, _, fim = ascend(
        model, states.reshape(1, -1), np.tile(search.longest_step, targets), limits
    )
    return top.reshape(targets, 4), fim[0]
