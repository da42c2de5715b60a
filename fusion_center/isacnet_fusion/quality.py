"""Whether a frame's estimates can be trusted, judged without the truth."""

import math
from collections.abc import Callable

import numpy as np

from isacnet_fusion.estimate import GOOD, POOR, WEAK
from isacnet_fusion.evidence import Evidence
from isacnet_fusion.likelihood import Fit
from isacnet_model.arrays import Bools, Floats
from isacnet_signal.summits import summits
from isacnet_signal.tables import RIDGE, without_paths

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
    surprise = min(axes, links) * max(evidence.space.noise_level(1).tolist()) - math.log(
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
    echoes, reports, explained = evidence.echo_links, evidence.reports, fit.explained.tolist()
    limits = evidence.space.noise_level(_WRONGLY_POOR / len(explained)).tolist()
    if echoes:
        rest = without_paths(evidence.tables, fit.coordinates[:echoes], fit.amplitude[:echoes])
        highest = summits(rest, 1, at_least=min(limits))[1][:, 0].tolist()
        if any(left - 2 * RIDGE * explained[n] > limits[n] for n, left in enumerate(highest)):
            return True
    peaks = zip(reports.strength.tolist(), reports.floor.tolist(), strict=True)
    for link, (strength, floor) in enumerate(peaks, echoes):
        claims = fit.claims[link].tolist()
        missed = sum(strength[k] - floor for k in claims if k >= 0) - explained[link]
        if missed > limits[link] and not _share_a_peak(
            fit.coordinates[link], fit.claims[link] >= 0
        ):
            return True
        telling = strength if resolved else strength[:1]
        if any(one > limits[link] and k not in claims for k, one in enumerate(telling)):
            return True
    return False


def _share_a_peak(coordinates: Floats, claimed: Bools) -> bool:
    """Whether two of a link's targets (T, C) have made one peak, which then lies between them."""
    near = np.linalg.norm(coordinates[:, None] - coordinates, axis=-1) < _MERGED_BINS
    return bool((near & claimed[:, None] & ~claimed).any())


def is_ghost(evidence: Evidence, fit: Fit, target: int, threshold: float) -> bool:
    """Any d links agree on some state, so what strong echoes leave there makes no target.

    With arrays it takes fewer: as many as fix a position. The other links must bring half of their
    share of the threshold, unless the radar equation says that they cannot.
    """
    space, echoes = evidence.space, evidence.echo_links
    links, axes = len(space.links), space.dimensions
    # Noise gives an echo 1.
    excess = [own - (link < echoes) for link, own in enumerate(fit.own[:, target].tolist())]
    others, strong = sorted(range(links), key=excess.__getitem__), []
    while others and axes > 0:
        strong.append(others.pop())
        axes -= space.measures[strong[-1]]
    share = (threshold - echoes) * len(others) / links / 2
    if not others or sum(excess[link] for link in others) >= share:
        return False
    relative = space.relative_strength(fit.states[target])
    expected = (
        sum(excess[link] for link in strong) / relative[strong].sum() * relative[others].sum()
    )
    return bool(expected > _FADING * max(share, len(others) * space.noise_level(1).max() / 2))
