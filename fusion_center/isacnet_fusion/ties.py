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
from isacnet_model.arrays import Bools, Floats

_DISTINCT = 5**2  # in variances
_ALIKE = 0.5  # two paths whose echoes share this much of their power are not resolved


def settle_ties(evidence: Evidence, best: Fit, rivals: Iterable[Floats]) -> tuple[Fit, Bools]:
    """The fit to report, and which of its targets (T,) a rival (T, 2d) leaves in doubt."""
    space, tied = evidence.space, []
    for states in rivals:
        if unmatched(best, states).any() and _sound_alike(space, best, states):
            tied.append(states)
    # Where only one of them lies in the search proper, the area has decided.
    inside = [
        states for states in tied if space.holds(states).sum() > space.holds(best.states).sum()
    ]
    if inside:
        best = evidence.refine(inside[0])
    doubt = np.zeros(len(best.states), bool)
    for states in tied:
        if space.holds(states).sum() >= space.holds(best.states).sum():
            doubt |= unmatched(best, states)
    return best, doubt


def is_tie(best: Fit, other: Fit) -> bool:
    return len(other.states) == len(best.states) and other.value >= best.value - TIE


def distances(fit: Fit, states: Floats) -> Floats:
    """(T, n) from each target of the fit to states (n, 2d), squared and in its own variances."""
    apart = states - fit.states[:, None]
    return np.asarray(((apart @ np.linalg.inv(fit.covariances)) * apart).sum(-1))


def unmatched(fit: Fit, states: Floats) -> Bools:
    """(T,) the fit's targets that none of `states` (n, 2d) stands for."""
    return np.asarray(distances(fit, states).min(1) > _DISTINCT)


def _sound_alike(space: Space, fit: Fit, states: Floats) -> bool:
    """Whether on every link each of `states` (T, 2d) has nearly the echo of one of the fit's."""
    pilots, theirs = space.pilots, space.deployment.coordinates(states)[:, space.links]
    for link, tx in enumerate(space.tx.tolist()):
        own = pilots.spans[tx]
        offset = theirs[:, link, None] - fit.coordinates[link]
        shared = np.exp(1j * offset @ pilots.turn[own].T) @ pilots.power_w[own]
        if (np.abs(shared).max(1) ** 2 < _ALIKE * pilots.total_power_w[tx] ** 2).any():
            return False
    return True
