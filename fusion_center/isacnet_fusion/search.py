"""The most likely single target, anywhere in the area and speed range. It is given no hint."""

import math
from dataclasses import dataclass, replace

import numpy as np

from isacnet_fusion.box_scores import CEILING, PROMISE, RANK
from isacnet_fusion.boxes import descend
from isacnet_fusion.climb import Starts, climb
from isacnet_fusion.evidence import Evidence
from isacnet_fusion.likelihood import Fit
from isacnet_fusion.peak_lists import AGREEMENT, LEAST_SQUARES, LIKELIHOOD
from isacnet_model.arrays import Floats
from isacnet_model.geometry import LEVEL_ENTRIES
from isacnet_model.pulse import pulse

TIE = math.log(100)  # a rival that is less likely by under this factor has not been ruled out

# Beams, in boxes. The first finds a good state, so that the next can rule out most of the space.
_FIRST_BEAM = 8
_BEAM = {2: 256, 3: 1024}  # by axes
_STATE_COLUMNS = {2: np.array(LEVEL_ENTRIES), 3: np.arange(6)}  # of a box
_MOST_LINK_BOXES = 2**20  # links x beam: a second or two of work
_WIDENING = 8
_BOXES_PER_CLIMB = 8  # a climb costs about as much as carrying this many boxes down to it
_MOST_CLIMBS, _MOST_FINE_CLIMBS = 64, 256
# In the ranking, a link counts as if its highest peak were at most this strong: clearly more than
# noise. Else the errors of one strong link's ceilings would outweigh all that the others tell.
SURE_STRENGTH = 30.0
_NOISE_PROMISE = 3.0  # per link: noise alone gives the best boxes up to 2.2
_DISAGREEMENT = 2.5  # per link: a lone target scores about 1 less than its link's own peak


@dataclass(frozen=True)
class Found:
    fit: Fit | None = None  # None if no state reaches what was asked for
    value: float = -np.inf
    rivals: tuple[Floats, ...] = ()  # each (1, 2d): the other tops within the margin
    capped: bool = False  # boxes that promised more were left out of the widest beam


@dataclass(frozen=True)
class Search:
    """How thoroughly to look."""

    margin: float = TIE  # within which the best state's rivals are wanted
    any_will_do: bool = False  # stop at the first state that scores enough
    fine: bool = False  # see `Starts`
    widest: float = math.inf  # the most by which the usual beam is widened

    def __call__(self, evidence: Evidence, at_least: float = -np.inf) -> Found:
        """Past the usual beam, each pass widens it while it leaves out a box that promises more."""
        space, reports, ceilings = evidence.space, evidence.lists, evidence.ceilings
        links, usual = len(space.links), _BEAM[space.dimensions]
        strongest, past_noise = [0.0] * links, SURE_STRENGTH + _NOISE_PROMISE * links
        peaks = ceilings.highest.tolist() + list(map(max, reports.strength.tolist()))
        if reports.rule == LIKELIHOOD:
            strongest = peaks
        weight = np.array([SURE_STRENGTH / max(one, SURE_STRENGTH) for one in strongest])
        if reports.rule == LEAST_SQUARES:  # it has few maxima, and its boxes promise their ceilings
            usual, past_noise = usual // 4, np.inf
        elif not evidence.echo_links:
            at_least = max(at_least, 1e-300)  # a box in which no peak has a say scores 0
        widest = round(max(min(_MOST_LINK_BOXES // links, usual * self.widest), usual))

        found, beam = Found(), _FIRST_BEAM
        # Where every link has a clear peak, the best state is most often the one that claims them
        # all. Asking for that much rules out nearly every box at once; it holds if it is reached.
        if not (self.any_will_do or reports.rule == AGREEMENT) and min(peaks) > SURE_STRENGTH / 2:
            hoped = sum(peaks) - sum(reports.floor.tolist()) - _DISAGREEMENT * links
            needed = max(at_least, hoped - self.margin)
            leaves, left_out = descend(space.frame, ceilings, reports, weight, needed, usual)
            if len(leaves) and left_out == -np.inf:
                found = self._climb(evidence, leaves, found, at_least, usual)
                if found.value >= hoped:
                    return _with_mirror_image(evidence, found, self.margin)
        while True:
            pulse()
            needed = max(at_least, found.value - self.margin)
            leaves, left_out = descend(space.frame, ceilings, reports, weight, needed, beam)
            if len(leaves):
                found = self._climb(evidence, leaves, found, at_least, beam)
            if left_out == -np.inf or (self.any_will_do and found.fit is not None):
                break
            if beam >= usual and left_out < max(at_least, found.value, past_noise):
                break
            if beam >= widest:
                found = replace(found, capped=True)
                break
            beam = usual if beam < usual else min(beam * _WIDENING, widest)
        return _with_mirror_image(evidence, found, self.margin)

    def _climb(
        self, evidence: Evidence, leaves: Floats, found: Found, at_least: float, beam: int
    ) -> Found:
        order = (-leaves[:, RANK]).argsort(kind="stable")
        leaves = leaves.take(order if found.fit is None else np.concatenate([order[:1], order]), 0)
        states = leaves.take(_STATE_COLUMNS[evidence.space.dimensions], 1)[:, None]
        ceiling, promise = leaves[:, CEILING].copy(), leaves[:, PROMISE].copy()
        if found.fit is not None:  # first, so that no other start climbs it again
            states[0], ceiling[0], promise[0] = found.fit.states, np.inf, np.inf
        frame, tables, reports = evidence.space.frame, evidence.tables, evidence.reports
        # Each choice of peaks to claim has a top of its own, and several can share a main lobe.
        fine = self.fine or (reports.rule == LIKELIHOOD and len(reports.floor) > 0)
        starts = Starts(np.ascontiguousarray(states), ceiling, promise, fine)
        most = min(beam, _MOST_FINE_CLIMBS) if fine else min(beam // _BOXES_PER_CLIMB, _MOST_CLIMBS)
        fit = climb(frame, tables, reports, starts, at_least - TIE, self.margin, most)
        if (value := fit.value) < at_least:
            return found
        ceiling[ceiling.argmax()] = -np.inf
        tied = (ceiling >= value - self.margin).nonzero()[0].tolist()
        return Found(fit, value, tuple(starts.states[start] for start in tied))


search = Search()


def _with_mirror_image(evidence: Evidence, found: Found, margin: float) -> Found:
    """Near the stations' plane, a state and its image can lie in one box."""
    if found.fit is None or (image := evidence.space.mirror_image(found.fit.states[0])) is None:
        return found
    other = evidence.refine(image[None], found.value - margin)
    if other.value < found.value - margin:
        return found
    if other.value <= found.value:
        return replace(found, rivals=(*found.rivals, other.states))
    rivals = (*found.rivals, found.fit.states) if found.value >= other.value - margin else ()
    return Found(other, other.value, rivals, found.capped)
