"""Telling when the links cannot decide between two explanations.

Mirror images, grating lobes and, on few links, other pairings of links with targets give the same
echoes. That is a fault of the geometry or the mask, and is reported. Two unlike explanations of
weak echoes may also score alike by chance: that is noise, and the better one stands.
"""

from collections.abc import Iterable

import numpy as np

from isacnet_fusion.evidence import Evidence
from isacnet_fusion.likelihood import Fit
from isacnet_fusion.search import TIE
from isacnet_fusion.space import Space
from isacnet_model import bounds
from isacnet_model.aperture import TOLD_BY_PATTERNS
from isacnet_model.arrays import Bools, Floats

_DISTINCT = 5**2  # in variances
_ALIKE = 0.5  # two paths whose echoes share this much of their power are not resolved
_MOST_TERMS = 2**16  # rivals x REs that are compared in one go


def settle_ties(evidence: Evidence, best: Fit, rivals: Iterable[Floats]) -> tuple[Fit, Bools]:
    """The fit to report, and which of its targets (T,) a rival (T, 2d) leaves in doubt."""
    space, best = evidence.space, with_speed_limit(evidence, best)
    others, at_once = list(rivals), max(_MOST_TERMS // len(space.pilots.tx), 1)
    tied = [
        states
        for first in range(0, len(others), at_once)
        for states in _sounding_alike(space, best, others[first : first + at_once])
        if unmatched(best, states).any()
    ]
    for states in tied:
        if _prevails(space, states, best.states):
            best = with_speed_limit(evidence, evidence.refine(states))
    doubt = np.zeros(len(best.states), bool)
    for states in tied:
        if not _prevails(space, best.states, states):
            doubt |= unmatched(best, states)
    return best, doubt


def _prevails(space: Space, states: Floats, others: Floats) -> bool:
    """Whether the area decides for states (T, 2d) over as many others, or else the patterns do."""
    if inside := int(space.holds(states).sum()) - int(space.holds(others).sum()):
        return inside > 0
    ours, theirs = (np.log(space.antenna_gain(one).sum(-1)).sum() for one in (states, others))
    return bool(ours - theirs > np.log(TOLD_BY_PATTERNS))


def with_speed_limit(evidence: Evidence, fit: Fit) -> Fit:
    """With 0 for each component of a velocity that no link shows, and the top speed as its spread.

    That takes arrays: without them, the links that fix a position show the whole velocity.
    """
    deployment, size = evidence.space.deployment, fit.states.shape[1]
    if not deployment.has_arrays or not (blind := bounds.blind_velocities(fit.blocks)).any():
        return fit
    fit = evidence.fit_at(fit.states - np.matvec(blind, fit.states))
    for t, projection in enumerate(blind):
        own = slice(t * size, (t + 1) * size)
        fit.information[own, own] += projection * 3 / deployment.max_speed_mps**2
    return fit


def is_tie(best: Fit, other: Fit) -> bool:
    return len(other.states) == len(best.states) and other.value >= best.value - TIE


def distances(fit: Fit, states: Floats) -> Floats:
    """(T, n) from each target of the fit to states (n, 2d), squared and in its own variances."""
    apart = states - fit.states[:, None]
    return np.asarray(((apart @ np.linalg.inv(fit.covariances)) * apart).sum(-1))


def unmatched(fit: Fit, states: Floats) -> Bools:
    """(T,) the fit's targets that none of `states` (n, 2d) stands for."""
    return np.asarray(distances(fit, states).min(1) > _DISTINCT)


def _sounding_alike(space: Space, fit: Fit, rivals: list[Floats]) -> list[Floats]:
    """The rivals (T, 2d) whose every state has, on every link, nearly the echo of a fitted one."""
    pilots, left = space.pilots, np.arange(len(rivals))
    theirs = space.deployment.coordinates(np.array(rivals))[:, :, space.links]
    for link, tx in enumerate(space.tx.tolist()):
        own = pilots.spans[tx]
        offset = theirs[left, :, link, None] - fit.coordinates[link]
        shared = np.exp(1j * offset[..., :2] @ pilots.turn[own].T) @ pilots.power_w[own]
        if space.deployment.has_arrays:
            aperture = space.deployment.apertures[space.deployment.link_rx[space.links[link]]]
            shared *= aperture.steering(offset[..., 2:]).mean(-1)
        left = left[(np.abs(shared).max(2) ** 2 >= _ALIKE * pilots.total_power_w[tx] ** 2).all(1)]
        if not len(left):
            break
    return [rivals[n] for n in left.tolist()]
