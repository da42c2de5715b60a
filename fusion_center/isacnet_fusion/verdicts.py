"""From a fit to the estimates that are reported."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from isacnet_fusion.estimate import AMBIGUOUS, OK, TOO_FEW_LINKS, Estimate, Verdict
from isacnet_fusion.evidence import Evidence
from isacnet_fusion.likelihood import Fit
from isacnet_fusion.peak_lists import LEAST_SQUARES
from isacnet_fusion.search import search
from isacnet_fusion.ties import settle_ties
from isacnet_model import bounds
from isacnet_model.arrays import Floats

_SURELY_OBSERVABLE = 1e9  # by how much the other coordinates may inflate each one's variance


def verdict_on(evidence: Evidence, fit: Fit, rivals: Iterable[Floats], capped: bool) -> Verdict:
    """The estimates of those targets that are fixed and beyond doubt, the strongest first."""
    fit, in_doubt = settle_ties(evidence, fit, rivals)
    found, observable = estimates_of(evidence, fit), np.ones(len(in_doubt), bool)
    inflation = (
        np.concatenate([one.covariance.diagonal() for one in found]) * fit.information.diagonal()
    )
    if not all(0.5 < one < _SURELY_OBSERVABLE for one in inflation.tolist()):
        observable = bounds.is_observable(fit.blocks)
    sound = zip(found, (observable > in_doubt).tolist(), strict=True)
    estimates = sorted((one for one, is_sound in sound if is_sound), key=lambda one: -one.score)
    status = OK
    if len(estimates) < len(fit.states):
        status = AMBIGUOUS if (in_doubt & observable).any() else TOO_FEW_LINKS
    return Verdict(status, tuple(estimates), capped=capped, basis=(evidence, fit))


def estimates_of(evidence: Evidence, fit: Fit) -> list[Estimate]:
    scores = (fit.own.sum(0) + sum(evidence.reports.floor.tolist())).tolist()
    return list(map(Estimate, fit.states, fit.covariances, scores))


def least_squares_verdict(evidence: Evidence, weighted: bool) -> Verdict:
    """Fit each link's first report, whether or not it agrees with the others."""
    space, reports = evidence.space, evidence.reports
    strength = np.maximum(reports.strength[:, :1], 1e-30)
    information = weight = reports.unit_information * strength[..., None]
    if not weighted:
        # The common factor only sets when refinement stops.
        metric = bounds.plain_weights(space.deployment)
        weight = metric * information.max() / metric.max()
    first, unit = reports.coordinates[:, :1].copy(), weight / strength[..., None]
    plain = reports._replace(
        coordinates=first, strength=strength, unit_information=unit, rule=LEAST_SQUARES
    )
    evidence = replace(evidence, reports=plain)
    found = search(evidence)
    assert found.fit is not None
    verdict = verdict_on(evidence, found.fit, found.rivals, found.capped)
    if weighted or not verdict.estimates:
        return verdict
    (estimate,) = verdict.estimates
    jacobian = space.deployment.linearise(estimate.state)[1][space.links]
    covariance = bounds.unweighted_covariance(space.deployment, jacobian, information)
    if not np.isfinite(covariance).all():  # with too few links to disagree, weights change nothing
        return verdict
    return replace(verdict, estimates=(replace(estimate, covariance=covariance),))
