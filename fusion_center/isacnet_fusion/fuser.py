"""One frame's contributions from the receivers in, target states out."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from isacnet_fusion.estimate import NO_DETECTION, OK, TOO_FEW_LINKS, Estimate, Verdict
from isacnet_fusion.evidence import Evidence
from isacnet_fusion.listing import with_lists
from isacnet_fusion.peak_lists import PeakLists
from isacnet_fusion.quality import qualities
from isacnet_fusion.received import Contribution, Reports, joined
from isacnet_fusion.search import Search, search
from isacnet_fusion.space import Space
from isacnet_fusion.targets import TargetSearch
from isacnet_fusion.ties import with_speed_limit
from isacnet_fusion.verdicts import estimates_of, least_squares_verdict, verdict_on
from isacnet_model.arrays import Floats
from isacnet_model.geometry import Deployment
from isacnet_model.pilots import Pilots
from isacnet_signal.correlator import ArrayEchoes, Correlator, Echoes
from isacnet_signal.resolution import SPARE_PATHS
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
        evidence = None if self._unreadable(received) else self.evidence(received)
        if evidence is None:  # a tracker needs a covariance, and a bin is all that is known
            spread = np.diag(np.repeat(self.deployment.bin_sizes, states.shape[1] // 2) ** 2 / 12)
            return Verdict(OK, tuple(Estimate(state, spread, 0) for state in states))
        fit = with_speed_limit(evidence, evidence.fit_at(states))
        return Verdict(OK, tuple(estimates_of(evidence, fit)), basis=(evidence, fit))

    def qualities(self, verdict: Verdict, noise_score: Callable[[], float]) -> tuple[str, ...]:
        """One for each estimate, or none if the evidence is of a kind that only its mode reads."""
        if verdict.basis is None or not verdict.estimates:
            return ()
        evidence, fit = verdict.basis
        found = qualities(evidence, fit, self.max_targets > 1, noise_score)
        states = fit.states.tolist()
        return tuple(found[states.index(one.state.tolist())] for one in verdict.estimates)

    def evidence(self, received: list[Contribution]) -> Evidence | None:
        """None with too few links to fix a position."""
        if unread := self._unreadable(received):
            raise TypeError(f"the search takes samples or reports, not {unread[0].content!r:.80}")
        echoes = [one for one in received if not isinstance(one.content, Reports)]
        reports = [one for one in received if isinstance(one.content, Reports)]
        links = tuple(
            one.receiver * len(one.heard) + tx
            for one in echoes + reports
            for tx, is_heard in enumerate(one.heard.tolist())
            if is_heard
        )
        if not links or sum((space := self._space(links)).measures) < space.dimensions:
            return None
        evidence = Evidence.none(space)
        if echoes:
            tables, unlisted = self._tables(space, echoes)
            evidence = Evidence(space, tables, evidence.reports, unlisted)
        if reports:
            peaks = joined([one.content for one in reports], space.unit_covariance)
            evidence = Evidence(
                space, evidence.tables, PeakLists.of(peaks, space), evidence.unlisted
            )
        return evidence

    def _unreadable(self, received: list[Contribution]) -> list[Contribution]:
        return [one for one in received if not one.is_readable(self.deployment, self.pilots)]

    def _tables(self, space: Space, echoes: list[Contribution]) -> tuple[Tables, Floats | None]:
        """With arrays, also the strength below which each link's peaks are not listed."""
        scale = (np.array([one.noise_w for one in echoes]) ** -0.5)[:, self.pilots.tx]
        heard = np.concatenate([one.heard for one in echoes])
        if not self.deployment.has_arrays:
            samples = np.array([one.content for one in echoes]) * scale
            receivers = np.array([one.receiver for one in echoes])
            return tables_of(Echoes(self._correlator, samples, receivers)).only(heard), None
        parts = []
        for one, own in zip(echoes, scale.astype(np.float32), strict=True):
            samples, aperture = (
                np.atleast_2d(one.content) * own,
                self.deployment.apertures[one.receiver],
            )
            parts.append(tables_of(ArrayEchoes(self._correlator, samples, one.receiver, aperture)))
        return with_lists(space, Tables.joined(parts).only(heard), self.max_targets + SPARE_PATHS)
