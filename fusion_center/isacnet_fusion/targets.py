"""Several targets: the set of states with the highest merit.

A set's merit is its joint log-likelihood ratio, less the detection threshold for each target.
The search starts from the links' own paths, paired by agreement. It then tries to better that by
adding a target, dropping one, moving one, and pairing the paths anew.
"""

from collections.abc import Iterator

import numpy as np

from isacnet_fusion.crowds import rearrangements
from isacnet_fusion.evidence import Evidence
from isacnet_fusion.likelihood import Fit
from isacnet_fusion.pairing import other_pairings, pair, paths_of
from isacnet_fusion.quality import is_ghost, leaves_too_much
from isacnet_fusion.search import TIE, Found, Search, search
from isacnet_fusion.ties import is_tie, unmatched
from isacnet_model.arrays import Floats
from isacnet_signal.resolution import SPARE_PATHS
from isacnet_signal.tables import RIDGE

_ANY = Search(any_will_do=True)
# What other targets leave is full of ghosts, and a joint fit judges those better than a wide beam.
_AMONG_OTHERS = Search(widest=8)
_SEARCHES_PER_TARGET = 12
_MOST_ROUNDS = 10
_WORTH_A_ROUND = 0.1  # in log-likelihood: what half a standard deviation gains


class TargetSearch:
    def __init__(self, evidence: Evidence, max_targets: int, threshold: float) -> None:
        self._evidence, self._max_targets = evidence, max_targets
        self._threshold, self._room = threshold, max_targets + SPARE_PATHS
        self.capped, self._searches_left = False, _SEARCHES_PER_TARGET * self._room
        self._fresh_starts: list[Floats] = []

    def best(self, first: Fit) -> tuple[Fit, list[Floats]]:
        """From a first target that passes the threshold: the best set, and any that tie."""
        evidence = self._evidence
        # The tables are exact to a share of the echoes, and nothing below that is a target.
        self._threshold += 2 * RIDGE * first.value
        if _ANY(evidence.without(first), self._threshold).fit is None:
            found = search(evidence, first.value - TIE)
            self.capped |= found.capped
            return found.fit or first, list(found.rivals)

        paired = pair(paths_of(evidence, self._room), self._room)
        fit = self._settled(paired if len(paired) else first.states)
        self._fresh_starts.append(first.states)  # from there it grows by strength
        rivals: list[Fit] = []
        for turn in range(_MOST_ROUNDS):
            rivals = []
            for other in self._challengers(fit, turn):
                if self._merit(other) > self._merit(fit) + _WORTH_A_ROUND:
                    break
                rivals.append(other)
            else:
                break
            # A challenger that has not been pruned may owe its lead to a ghost.
            rivals, fit = [fit], max(self._settled(other.states), fit, key=self._merit)
        tied = [one for one in (fit, *rivals) if is_tie(fit, one)]
        fit = max(tied, key=self._merit)
        return fit, [other.states for other in tied if other is not fit and is_tie(fit, other)]

    def _may_search(self, times: int) -> bool:
        """Whether the frame has not yet had its share of searches."""
        self._searches_left -= times
        self.capped |= self._searches_left < 0
        return self._searches_left >= 0

    def _one_more(self, rest: Evidence) -> Found:
        return _AMONG_OTHERS(rest, self._threshold) if self._may_search(1) else Found()

    def _merit(self, fit: Fit) -> float:
        return fit.value - self._threshold * len(fit.states)

    def _challengers(self, fit: Fit, turn: int) -> Iterator[Fit]:
        """The cheap and likely ones first."""
        evidence, targets = self._evidence, len(fit.states)
        for states in other_pairings(evidence, fit):
            yield evidence.refine(states, fit.value - TIE)
        others = rearrangements(evidence.space, fit, targets < self._max_targets, turn)
        yield from sorted(map(evidence.refine, others), key=self._merit, reverse=True)
        if not leaves_too_much(evidence, fit, resolved=True):
            return
        if evidence.echo_links and self._may_search(targets):  # a report's paths stay as they are
            paired = pair(paths_of(evidence, self._room, fit), self._room)
            yield from [self._settled(paired)] if len(paired) else ()
        for t in np.argsort(fit.own.sum(0)).tolist():
            found = self._one_more(evidence.without(fit, spared=t))
            for (state,) in () if found.fit is None else (found.fit.states, *found.rivals[:1]):
                states = np.vstack([np.delete(fit.states, t, 0), state])
                if unmatched(fit, states)[t]:
                    yield self._settled(states)
        while self._fresh_starts:
            yield self._settled(self._fresh_starts.pop())
        for t in np.argsort(fit.own.sum(0)).tolist() if targets > 1 else ():
            yield self._settled(np.delete(fit.states, t, 0))

    def _settled(self, states: Floats) -> Fit:
        """The nearest maximum, with as many targets added and dropped as raises its merit."""
        fit = pruned = self._pruned(self._evidence.refine(states), self._room)
        while len(fit.states) < self._room:
            found = self._one_more(self._evidence.without(fit))
            if found.fit is None:
                break
            fit = self._evidence.refine(np.vstack([fit.states, found.fit.states]))
        if fit is pruned and len(fit.states) <= self._max_targets:
            return fit
        return self._pruned(fit, self._max_targets)

    def _pruned(self, fit: Fit, most: int) -> Fit:
        """Drop the targets that the others, once refined, can stand in for, and the ghosts."""
        while (targets := len(fit.states)) > 1:
            ghosts = [
                t for t in range(targets) if is_ghost(self._evidence, fit, t, self._threshold)
            ]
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
