"""Whether a frame's estimates can be trusted, judged without the truth."""

import math
from collections.abc import Callable

import numpy as np

from isacnet_fusion.estimate import GOOD, POOR, WEAK
from isacnet_fusion.evidence import Evidence
from isacnet_fusion.likelihood import Fit
from isacnet_model.arrays import Bools, Floats
from isacnet_signal.summits import summits
from isacnet_signal.tables import RIDGE

_WRONGLY_POOR = 1e-3  # the share of sound frames in which noise alone leaves a peak that high
_FADING = 4  # a link's echo may be this much weaker than the radar equation and the others say
_MERGED_BINS = 0.5


def qualities(
    evidence: Evidence, fit: Fit, resolved: bool, noise_score: Callable[[], float]
) -> list[str]:
    """For each target of a fit: good, weak or poor.

    `resolved` tells that reported peaks are paths, and none a sidelobe. `noise_score` gives the
    score that noise alone seldom beats; it is costly, and only asked for in doubt.
    """
    links, axes = len(evidence.space.links), evidence.space.dimensions
    if leaves_too_much(evidence, fit, resolved):
        return [POOR] * len(fit.states)
    # No search over d links' maps beats this on noise, by a union and a Chernoff bound.
    surprise = min(axes, links) * float(evidence.space.noise_level(1).max()) - math.log(
        _WRONGLY_POOR
    )
    sure = links + surprise + math.sqrt(2 * links * surprise)
    found = []
    for target, score in enumerate(fit.own.sum(0).tolist()):
        if score < sure and score < noise_score():
            found.append(WEAK)
        else:
            found.append(POOR if is_ghost(evidence, fit, target, sure / 2) else GOOD)
    return found


def leaves_too_much(evidence: Evidence, fit: Fit, resolved: bool) -> bool:
    """Whether, on any link, what the targets leave is more than noise.

    On echoes that is the highest peak that is left. On reports it is what the claimed peaks miss
    of their strength, and the strongest peak that nobody claims.
    """
    echoes, reports, rest = evidence.echo_links, evidence.reports, evidence.without(fit)
    left = np.zeros(len(fit.explained))
    if echoes:
        left[:echoes] = summits(rest.tables, 1)[1][:, 0] - 2 * RIDGE * fit.explained[:echoes]
    if len(reports.floor):
        unclaimed, claimed = rest.reports.strength, fit.claims[echoes:] >= 0
        taken = (reports.strength - unclaimed).sum(1) - reports.floor * claimed.sum(1)
        stray = unclaimed.max(1) if resolved else unclaimed[:, 0]
        missed = taken - fit.explained[echoes:]
        if not claimed.all() and len(fit.states) > 1:
            missed[_share_a_peak(fit.coordinates[echoes:], claimed)] = 0
        left[echoes:] = np.maximum(missed, stray)
    return bool((left > evidence.space.noise_level(_WRONGLY_POOR / len(left))).any())


def _share_a_peak(coordinates: Floats, claimed: Bools) -> Bools:
    """(l,) where two targets (l, T, C) have made one peak, which then lies between them."""
    near = np.linalg.norm(coordinates[:, :, None] - coordinates[:, None], axis=-1) < _MERGED_BINS
    return np.asarray((near & claimed[:, :, None] & ~claimed[:, None]).any((1, 2)))


def is_ghost(evidence: Evidence, fit: Fit, target: int, threshold: float) -> bool:
    """Any d links agree on some state, so what strong echoes leave there makes no target.

    With arrays it takes fewer: as many as fix a position. The other links must bring half of their
    share of the threshold, unless the radar equation says that they cannot.
    """
    space, echoes = evidence.space, evidence.echo_links
    links, axes = len(space.links), space.dimensions
    excess: Floats = fit.own[:, target] - (np.arange(links) < echoes)  # noise gives an echo 1
    order = np.argsort(-excess)
    strong, others = np.split(order, [np.searchsorted(space.measures[order].cumsum(), axes) + 1])
    share = (threshold - echoes) * len(others) / links / 2
    if not len(others) or excess[others].sum() >= share:
        return False
    relative = space.relative_strength(fit.states[target])
    expected = excess[strong].sum() / relative[strong].sum() * relative[others].sum()
    return bool(expected > _FADING * max(share, len(others) * space.noise_level(1).max() / 2))
