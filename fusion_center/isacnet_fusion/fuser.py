"""One frame's contributions from the receivers in, target states out."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from isacnet_fusion.estimate import NO_DETECTION, OK, TOO_FEW_LINKS, Estimate, Verdict
from isacnet_fusion.evidence import Evidence
from isacnet_fusion.peak_lists import PeakLists
from isacnet_fusion.quality import qualities
from isacnet_fusion.received import Contribution, Reports
from isacnet_fusion.search import Search, search
from isacnet_fusion.space import Space
from isacnet_fusion.targets import TargetSearch
from isacnet_fusion.verdicts import estimates_of, least_squares_verdict, verdict_on
from isacnet_model.arrays import Complexes, Floats, Ints
from isacnet_model.geometry import Deployment
from isacnet_model.pilots import Pilots
from isacnet_signal.correlator import Correlator, Echoes
from isacnet_signal.peaks import Peaks
from isacnet_signal.tables import Tables, tables_of
from isacnet_signal.window import Window


class Fuser:
    """Fuses frames sent under one set of pilots.

    With no threshold it is taken as given that there is one target.
    """

    def __init__(self, deployment: Deployment, pilots: Pilots, max_targets: int = 1) -> None:
        self.deployment, self.pilots, self.max_targets = deployment, pilots, max_targets
        self._correlator = correlator = Correlator(pilots, Window.of_search(deployment))
        self._space = lru_cache(64)(lambda links: Space(deployment, correlator, np.array(links)))
        self._latest: Echoes | None = None

    def search(self, received: list[Contribution], threshold: float | None = None) -> Verdict:
        """The most likely targets."""
        if (evidence := self.evidence(received)) is None:
            return Verdict(TOO_FEW_LINKS)
        several = self.max_targets > 1 and threshold is not None
        found = Search(any_will_do=several)(evidence, -np.inf if threshold is None else threshold)
        if found.fit is None:
            return Verdict(
                TOO_FEW_LINKS if threshold is None else NO_DETECTION, capped=found.capped
            )
        if threshold is None or not several:
            verdict = verdict_on(evidence, found.fit, found.rivals, found.capped)
        else:
            targets = TargetSearch(evidence, self.max_targets, threshold)
            verdict = verdict_on(evidence, *targets.best(found.fit), targets.capped)
        return replace(verdict, score=found.value)

    def least_squares(
        self, received: list[Contribution], weighted: bool, threshold: float | None = None
    ) -> Verdict:
        """The paper's PLF. It cannot leave out a link, so the search detects for it."""
        if (evidence := self.evidence(received)) is None:
            return Verdict(TOO_FEW_LINKS)
        if evidence.echo_links:
            raise TypeError("least squares takes reports, and these are samples")
        score = -np.inf
        if threshold is not None and (score := search(evidence, threshold).value) == -np.inf:
            return Verdict(NO_DETECTION)
        verdict = least_squares_verdict(evidence, weighted)
        basis = verdict.basis and (evidence, evidence.fit_at(verdict.basis[1].states))
        return replace(verdict, score=score, basis=basis)

    def given(self, received: list[Contribution], states: Floats) -> Verdict:
        """For states (T, 2d) that another rule has found: what the evidence says of them."""
        evidence = (
            self.evidence(received)
            if all(one.is_readable(self.pilots) for one in received)
            else None
        )
        if evidence is None:  # a tracker needs a covariance, and a bin is all that is known
            spread = np.diag(np.repeat(self.deployment.bin_sizes, states.shape[1] // 2) ** 2 / 12)
            return Verdict(OK, tuple(Estimate(state, spread, 0) for state in states))
        fit = evidence.fit_at(states)
        return Verdict(OK, tuple(estimates_of(evidence, fit)), basis=(evidence, fit))

    def qualities(self, verdict: Verdict, noise_score: Callable[[], float]) -> tuple[str, ...]:
        """One for each estimate, or none if the evidence is of a kind that only its mode reads."""
        if verdict.basis is None or not verdict.estimates:
            return ()
        evidence, fit = verdict.basis
        found = qualities(evidence, fit, self.max_targets > 1, noise_score)
        return tuple(found[(fit.states == one.state).all(1).argmax()] for one in verdict.estimates)

    def evidence(self, received: list[Contribution]) -> Evidence | None:
        """None with fewer links than a position has axes."""
        if unread := [one for one in received if not one.is_readable(self.pilots)]:
            raise TypeError(f"the search takes samples or reports, not {unread[0].content!r:.80}")
        echoes = [one for one in received if not isinstance(one.content, Reports)]
        reports = [one for one in received if isinstance(one.content, Reports)]
        links = tuple(
            one.receiver * len(one.heard) + tx
            for one in echoes + reports
            for tx, is_heard in enumerate(one.heard.tolist())
            if is_heard
        )
        if len(links) < self.deployment.dimensions:
            return None
        evidence = Evidence(self._space(links))
        if echoes:
            scale = np.array([one.noise_w for one in echoes]) ** -0.5
            samples = np.array([one.content for one in echoes]) * scale[:, self.pilots.tx]
            receivers = np.array([one.receiver for one in echoes])
            tables = self._tables(samples, receivers)
            heard = np.concatenate([one.heard for one in echoes])
            evidence = replace(evidence, tables=tables.only(heard))
        if reports:
            unit = self.pilots.unit_covariance
            peaks = Peaks.joined([one.content.as_peaks(unit[one.heard]) for one in reports])
            evidence = replace(evidence, reports=PeakLists.of(peaks))
        return evidence

    def _tables(self, samples: Complexes, receivers: Ints) -> Tables:
        """Modes that deliver the same samples, as `slf-grid` and `slf` do, share the work."""
        latest = self._latest
        if latest is None or not (
            np.array_equal(latest.samples, samples) and np.array_equal(latest.receivers, receivers)
        ):
            latest = self._latest = Echoes(self._correlator, samples, receivers)
        return tables_of(latest)
