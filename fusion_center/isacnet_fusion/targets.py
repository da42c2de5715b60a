"""Several targets: the set of states with the highest merit.

A set's merit is its joint log-likelihood ratio, less the detection threshold for each target.
The search starts from the links' own paths, paired by agreement. It then tries to better that by
adding a target, dropping one, moving one, and pairing the paths anew.
"""

from collections.abc import Iterator

import numpy as np

from isacnet_fusion.evidence import Evidence
from isacnet_fusion.likelihood import Fit
from isacnet_fusion.pairing import other_pairings, pair, paths_of
from isacnet_fusion.search import TIE, search
from isacnet_fusion.ties import is_tie, unmatched
from isacnet_model.arrays import Floats
from isacnet_signal.resolution import SPARE_PATHS
from isacnet_signal.summits import summits
from isacnet_signal.tables import RIDGE

_MOST_ROUNDS = 6
_FADING = 4  # a link's echo may be this much weaker than the radar equation and the others say


class TargetSearch:
    def __init__(
        self, evidence: Evidence, max_targets: int, threshold: float, noise_ceiling: Floats
    ) -> None:
        """`noise_ceiling` is what a lone path must pass, on each link of echoes."""
        self._evidence, self._max_targets, self._noise_ceiling = (
            evidence,
            max_targets,
            noise_ceiling,
        )
        self._threshold, self._room = threshold, max_targets + SPARE_PATHS
        self.capped = False

    def best(self, first: Fit) -> tuple[Fit, list[Floats]]:
        """From a first target that passes the threshold: the best set, and any that tie."""
        evidence = self._evidence
        # The tables are exact to a share of the echoes, and nothing below that is a target.
        self._threshold += 2 * RIDGE * first.value
        if search(evidence.without(first), self._threshold, any_will_do=True).fit is None:
            found = search(evidence, first.value - TIE)
            self.capped |= found.capped
            return found.fit or first, list(found.rivals)

        paired = pair(paths_of(evidence, self._room, self._noise_ceiling), self._room)
        fit = self._settled(paired if len(paired) else first.states)
        rivals: list[Fit] = []
        for _ in range(_MOST_ROUNDS):
            rivals = []
            for other in self._challengers(fit, first):
                if self._merit(other) > self._merit(fit) + 1e-2:
                    rivals.append(fit)
                    break
                rivals.append(other)
            else:
                break
            fit = other
        return fit, [other.states for other in rivals if is_tie(fit, other)]

    def _merit(self, fit: Fit) -> float:
        return fit.value - self._threshold * len(fit.states)

    def _challengers(self, fit: Fit, first: Fit) -> Iterator[Fit]:
        """The cheap and likely ones first."""
        evidence, targets = self._evidence, len(fit.states)
        for states in other_pairings(evidence, fit):
            yield evidence.refine(states, fit.value - TIE)
        if self._is_clean(fit):
            return
        paths = paths_of(evidence, self._room, self._noise_ceiling, fit)
        if len(paired := pair(paths, self._room)):
            yield self._settled(paired)
        for t in np.argsort(fit.own.sum(0)).tolist():
            found = search(evidence.without(fit, spared=t), self._threshold)
            for (state,) in () if found.fit is None else (found.fit.states, *found.rivals[:1]):
                states = np.vstack([np.delete(fit.states, t, 0), state])
                if unmatched(fit, states)[t]:
                    yield self._settled(states)
        yield self._settled(first.states)
        for t in np.argsort(fit.own.sum(0)).tolist() if targets > 1 else ():
            yield self._settled(np.delete(fit.states, t, 0))

    def _is_clean(self, fit: Fit) -> bool:
        """Whether nothing but noise is left, and every target shows on more links than it needs."""
        evidence, rest = self._evidence, self._evidence.without(fit)
        left = rest.reports.strength.max(1)
        if evidence.echo_links:
            left = np.concatenate([summits(rest.tables, 1)[1][:, 0], left])
        misfit = np.zeros(len(left))
        if len(evidence.reports.floor):
            taken = evidence.reports.strength - rest.reports.strength
            taken = taken.sum(1) - evidence.reports.floor * (
                fit.claims[evidence.echo_links :] >= 0
            ).sum(1)
            misfit[evidence.echo_links :] = taken - fit.explained[evidence.echo_links :]
        ceiling = self._threshold
        return bool((np.maximum(left, misfit) < ceiling).all())

    def _settled(self, states: Floats) -> Fit:
        """The nearest maximum, with as many targets added and dropped as raises its merit."""
        fit = pruned = self._pruned(self._evidence.refine(states), self._room)
        while len(fit.states) < self._room:
            found = search(self._evidence.without(fit), self._threshold)
            if found.fit is None:
                break
            fit = self._evidence.refine(np.vstack([fit.states, found.fit.states]))
        if fit is pruned and len(fit.states) <= self._max_targets:
            return fit
        return self._pruned(fit, self._max_targets)

    def _pruned(self, fit: Fit, most: int) -> Fit:
        """Drop the targets that the others, once refined, can stand in for, and the ghosts."""
        while (targets := len(fit.states)) > 1:
            ghosts = [t for t in range(targets) if self._is_ghost(fit, t)]
            needed = -np.inf if ghosts or targets > most else fit.value - self._threshold
            best = None
            for t in ghosts or np.argsort(fit.own.sum(0)).tolist():
                fewer = self._evidence.refine(np.delete(fit.states, t, 0), needed)
                if fewer.value > needed:
                    best, needed = fewer, fewer.value
            if best is None:
                break
            fit = best
        return fit

    def _is_ghost(self, fit: Fit, target: int) -> bool:
        """Any d links agree on some state, so what strong echoes leave there makes no target.

        The other links must bring half of their share of the threshold, unless the radar equation
        says that they cannot.
        """
        space, echoes = self._evidence.space, self._evidence.echo_links
        links, axes = len(space.links), space.dimensions
        excess = fit.own[:, target] - (np.arange(links) < echoes)  # noise gives an echo's link 1
        order = np.argsort(-excess)
        strong, others = order[:axes], order[axes:]
        share = (self._threshold - echoes) * len(others) / links / 2
        if not len(others) or excess[others].sum() >= share:
            return False
        relative = space.relative_strength(fit.states[target])
        expected = excess[strong].sum() / relative[strong].sum() * relative[others].sum()
        return bool(expected > _FADING * share)
