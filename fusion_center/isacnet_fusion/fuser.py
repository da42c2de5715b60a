"""One frame's contributions from the receivers in, target states out."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from isacnet_fusion.estimate import AMBIGUOUS, NO_DETECTION, OK, TOO_FEW_LINKS, Estimate, Verdict
from isacnet_fusion.evidence import Evidence
from isacnet_fusion.likelihood import Fit
from isacnet_fusion.reports import LEAST_SQUARES, Reports
from isacnet_fusion.search import search
from isacnet_fusion.space import Space
from isacnet_fusion.targets import TargetSearch
from isacnet_fusion.ties import settle_ties
from isacnet_model import bounds
from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_model.geometry import Deployment
from isacnet_model.modes import Format
from isacnet_model.pilots import Pilots
from isacnet_signal.correlator import Correlator, Echoes
from isacnet_signal.peaks import Peaks
from isacnet_signal.tables import tables_of
from isacnet_signal.window import Window


@dataclass(frozen=True)
class Contribution:
    """What one receiver sent about one frame."""

    receiver: int
    heard: Bools  # (P,) the transmitters that it has a link with
    noise_w: Floats  # (P,) per RE, the codec's quantisation included
    content: Complexes | Peaks  # the sensing REs (R,), or peaks for each link heard


class Fuser:
    """Fuses frames sent under one set of pilots."""

    def __init__(self, deployment: Deployment, pilots: Pilots, max_targets: int = 1) -> None:
        self.deployment, self.pilots, self._max_targets = deployment, pilots, max_targets
        self._space = lru_cache(64)(lambda links: Space(deployment, pilots, np.array(links)))

    def fuse(
        self, contributions: list[Contribution], form: Format | None, threshold: float | None = None
    ) -> Verdict:
        """`form` is None where receivers have their own formats.

        With no `threshold` it is taken as given that there is one target.
        """
        if sum(np.count_nonzero(one.heard) for one in contributions) < self.deployment.dimensions:
            return Verdict(TOO_FEW_LINKS)
        evidence = self._evidence(contributions)
        plain = None if form is None or form.sends_echoes or form.peaks else form
        if plain is not None and threshold is None:
            return _least_squares(evidence, plain.weighted)
        # Least squares has no use for a link that disagrees, so the likelihood detects for it.
        several = self._max_targets > 1 and plain is None
        at_least = -np.inf if threshold is None else threshold
        found = search(evidence, at_least, any_will_do=several and threshold is not None)
        if found.fit is None:
            return Verdict(
                TOO_FEW_LINKS if threshold is None else NO_DETECTION, capped=found.capped
            )
        if plain is not None:
            verdict = _least_squares(evidence, plain.weighted)
        elif several and threshold is not None:
            ceiling = self._correlator.noise_ceiling[evidence.tables.tx]
            targets = TargetSearch(evidence, self._max_targets, threshold, ceiling)
            verdict = _verdict(evidence, *targets.best(found.fit), targets.capped)
        else:
            verdict = _verdict(evidence, found.fit, found.rivals, found.capped)
        return replace(verdict, score=found.value)

    def _evidence(self, contributions: list[Contribution]) -> Evidence:
        echoes = [one for one in contributions if not isinstance(one.content, Peaks)]
        reports = [one for one in contributions if isinstance(one.content, Peaks)]
        links = tuple(
            one.receiver * len(one.heard) + tx
            for one in echoes + reports
            for tx, is_heard in enumerate(one.heard.tolist())
            if is_heard
        )
        evidence = Evidence(self._space(links))
        if echoes:
            scale = np.array([one.noise_w for one in echoes]) ** -0.5
            samples = np.array([one.content for one in echoes]) * scale[:, self.pilots.tx]
            receivers = np.array([one.receiver for one in echoes])
            tables = tables_of(Echoes(self._correlator, samples, receivers))
            heard = np.concatenate([one.heard for one in echoes])
            evidence = replace(evidence, tables=tables.only(heard))
        if reports:
            peaks = Peaks.joined([one.content for one in reports if isinstance(one.content, Peaks)])
            evidence = replace(evidence, reports=Reports.of(peaks))
        return evidence

    @cached_property
    def _correlator(self) -> Correlator:
        return Correlator(self.pilots, Window.of_search(self.deployment))


def _least_squares(evidence: Evidence, weighted: bool) -> Verdict:
    """The paper's PLF: fit each link's one report, whether or not it agrees with the others."""
    space, reports = evidence.space, evidence.reports._replace(rule=LEAST_SQUARES)
    information = reports.unit_information * reports.strength[:, :, None]
    if not weighted:
        # Metres and metres per second. The common factor only sets when refinement stops.
        metric = np.diag(space.deployment.bin_sizes**2)
        weight = metric * information.max() / metric.max()
        reports = reports._replace(unit_information=weight / reports.strength[:, :, None])
    evidence = replace(evidence, reports=reports)
    found = search(evidence)
    assert found.fit is not None
    verdict = _verdict(evidence, found.fit, found.rivals, found.capped)
    if weighted or not verdict.estimates:
        return verdict
    (estimate,) = verdict.estimates
    jacobian = space.deployment.linearise(estimate.state)[1][space.links]
    covariance = bounds.unweighted_covariance(space.deployment, jacobian, information)
    return replace(verdict, estimates=(replace(estimate, covariance=covariance),))


def _verdict(
    evidence: Evidence, fit: Fit, rivals: Iterable[Floats], capped: bool = False
) -> Verdict:
    """The estimates of those targets of a fit that are fixed, and beyond doubt."""
    fit, in_doubt = settle_ties(evidence, fit, rivals)
    targets, size = fit.states.shape
    blocks = fit.information.reshape(targets, size, targets, size)
    observable = bounds.is_observable(np.einsum("titj->tij", blocks))
    scale = np.maximum(fit.information.diagonal(), 1e-150) ** -0.5
    # Two targets on one spot cannot be told apart, which gives both a huge but finite covariance.
    correlation = fit.information * scale * scale[:, None] + 1e-12 * np.eye(targets * size)
    covariance = (np.linalg.inv(correlation) * scale * scale[:, None]).reshape(blocks.shape)
    scores = fit.own.sum(0) + evidence.reports.floor.sum()
    estimates = tuple(
        Estimate(fit.states[t], covariance[t, :, t], float(scores[t]))
        for t in np.argsort(-scores).tolist()
        if observable[t] and not in_doubt[t]
    )
    if len(estimates) == targets:
        return Verdict(OK, estimates, capped=capped)
    return Verdict(
        AMBIGUOUS if (in_doubt & observable).any() else TOO_FEW_LINKS, estimates, capped=capped
    )
