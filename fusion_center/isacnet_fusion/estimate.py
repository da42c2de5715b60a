"""One target's state from a frame's evidence or reports."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from isacnet_fusion.evidence import Evidence, Scores
from isacnet_fusion.search import StateSearch
from isacnet_model import bounds
from isacnet_model.arrays import Floats, Ints
from isacnet_signal.ascent import ascend
from isacnet_signal.peaks import Peaks

TOO_FEW_LINKS = "too_few_links"
AMBIGUOUS = "ambiguous"
NO_DETECTION = "no_detection"


class NoEstimate(Exception):
    """The frame does not fix a state. The argument is the status to report."""


@dataclass(frozen=True)
class Estimate:
    state: Floats  # (4,)
    covariance: Floats  # (4, 4), from the estimated amplitudes
    score: float  # log-likelihood ratio against noise


def most_likely_state(search: StateSearch, evidence: Evidence) -> Estimate:
    """Search everywhere, then refine the joint likelihood."""
    starts = search.starts_from_maps(evidence.links, evidence.maps)
    return _refine(search, evidence.links, evidence.score, starts)


def best_agreed_state(search: StateSearch, evidence: Evidence) -> Estimate:
    """As `most_likely_state`, but an echo on every link outweighs strong echoes on a few."""
    start = search.starts_from_maps(evidence.links, np.log1p(evidence.maps))[:1]
    return _refine(search, evidence.links, evidence.score, start)


def least_squares_state(search: StateSearch, links: Ints, peaks: Peaks, weighted: bool) -> Estimate:
    """The paper's PLF: fit each link's one report, whether or not it agrees with the others."""
    deployment, reported = search.deployment, peaks.coordinates[:, 0]
    information = weight = np.linalg.inv(peaks.covariance)
    if not weighted:
        # Metres and metres per second. The common factor only sets when refinement stops.
        metric = np.diag(deployment.bin_sizes**2)
        weight = np.broadcast_to(metric * information.max() / metric.max(), information.shape)

    def score(coordinates: Floats) -> Scores:
        offset = reported - coordinates
        pull = (weight @ offset[..., None])[..., 0]
        return peaks.strength[:, 0] - (offset * pull).sum(-1) / 2, pull, weight

    starts = search.starts_from_reports(links, reported, np.diagonal(weight, axis1=1, axis2=2))
    estimate = _refine(search, links, score, starts)
    if weighted:
        return estimate
    jacobian = deployment.linearise(estimate.state)[1][links]
    covariance = bounds.unweighted_covariance(deployment, jacobian, information)
    return Estimate(estimate.state, covariance, float(peaks.strength[:, 0].sum()))


def _refine(
    search: StateSearch, links: Ints, score: Callable[[Floats], Scores], starts: Floats
) -> Estimate:
    def model(states: Floats) -> Scores:
        coordinates, jacobian = search.deployment.linearise(states)
        jacobian = jacobian[:, links]
        value, gradient, information = score(coordinates[:, links])
        rows = jacobian.reshape(len(states), -1, 4)
        return (
            value.sum(1),
            (gradient.reshape(len(states), 1, -1) @ rows)[:, 0],
            bounds.state_information(jacobian, information),
        )

    states, values, fims = ascend(model, starts, search.longest_step, search.limits, rivals=True)
    best = int(values.argmax())
    if not bounds.is_observable(fims[best]):
        raise NoEstimate(TOO_FEW_LINKS)
    if np.count_nonzero(values > values[best] - 1) > 1:
        best = _among_mirror_images(search, links, score, states, best, fims[best])
    return Estimate(states[best], np.linalg.inv(fims[best]), float(values[best]))


def _among_mirror_images(
    search: StateSearch,
    links: Ints,
    score: Callable[[Floats], Scores],
    states: Floats,
    best: int,
    fim: Floats,
) -> int:
    """Two links, or stations on a line, see two far-apart states alike. Only the area can tell."""
    deployment = search.deployment
    coordinates = deployment.coordinates(states)[:, links]
    information = score(coordinates[best][None])[2].reshape(-1, 2, 2)
    shift, apart = coordinates - coordinates[best], states - states[best]
    alike = np.einsum("cli,lij,clj->c", shift, information, shift) < 0.5
    distinct = np.einsum("ci,ij,cj->c", apart, fim, apart) > 25
    low_m, high_m = deployment.area_m.T
    inside = ((low_m <= states[:, :2]) & (states[:, :2] <= high_m)).all(1)
    inside &= np.hypot(*states[:, 2:].T) <= deployment.max_speed_mps
    mirrors = np.flatnonzero(alike & distinct & inside)
    if not len(mirrors):
        return best
    if inside[best]:
        raise NoEstimate(AMBIGUOUS)
    return int(mirrors[0])
