"""Scoring modelled on 3GPP's drone evaluation (TR 38.765): six objectives, each with its evidence.

Every objective allows a share of its cases to go wrong. For an error at the 90th percentile, a
tenth may lie beyond the limit. So one exact binomial interval tells what a sample can prove.
"""

import math
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from isacnet._results.radial import RadialErrors
from isacnet._results.rows import FrameRow, distances
from isacnet._results.summary import Objective
from isacnet_model.scenario import Scenario

MET, FAILED, UNPROVEN, NOT_JUDGED = "met", "failed", ", unproven", "not judged: "
_PERCENT, _TAIL = 90, 0.025  # the errors' percentile; what a 95% interval leaves on each side
_NO_MATCH = "no target was detected"


class Goal(NamedTuple):
    name: str
    suffix: str  # of its field and column
    limit: float
    if_no_cases: str

    @property
    def key(self) -> str:
        return f"{self.name}_{self.suffix}"

    @property
    def is_share(self) -> bool:
        return self.suffix == "share"


GOALS = (
    MISSED := Goal("missed", "share", 0.05, "no frame has a target"),
    FALSE_DROPS := Goal("false_drop", "share", 0.05, "no frame is empty; see sensing.empty_share"),
    UNMATCHED := Goal("unmatched", "share", 0.05, "no frame with a target has a detection"),
    HORIZONTAL := Goal("horizontal", "p90_m", 10, _NO_MATCH),
    VERTICAL := Goal("vertical", "p90_m", 10, _NO_MATCH),
    VELOCITY := Goal("velocity", "p90_mps", 5, _NO_MATCH),
    # Not one of the six. It stands beside the velocity for stations that cannot see all of that.
    RADIAL := Goal("radial_velocity", "p90_mps", 5, _NO_MATCH),
)


@dataclass(frozen=True)
class Sample:
    """One run's cases for one objective."""

    count: int  # that went wrong
    out_of: int
    errors: list[float] = field(default_factory=list)  # sorted; they stand for `out_of` of them
    obstacle: str = ""  # why this scenario cannot judge the objective, however long it runs

    def thinned(self, most: int) -> Self:
        return replace(self, errors=[self.errors[i] for i in even_ranks(len(self.errors), most)])


def even_ranks(size: int, most: int) -> list[int]:
    """Up to `most` evenly spaced places among `size` sorted values."""
    kept = min(size, most)
    return [(2 * i + 1) * size // (2 * kept) for i in range(kept)]


class Evidence:
    """One mode's cases, added up from its rows. A frame whose truth is unknown adds none."""

    def __init__(self, scenario: Scenario) -> None:
        self._radial = RadialErrors(scenario)
        self._shares = {goal: [0, 0] for goal in GOALS if goal.is_share}
        self._errors = {goal: array("d") for goal in GOALS if not goal.is_share}
        self._obstacles = {
            goal: f"fusion.match_radius_m lets no error over {goal.limit:g} m count"
            for goal in (HORIZONTAL, VERTICAL)
            if scenario.fusion.match_radius_m <= goal.limit
        }
        if len(scenario.sensing.area_m) == 2:
            self._obstacles[VERTICAL] = "no height is searched"

    def add_frame(self, rows: Sequence[FrameRow]) -> None:
        targets = sum(row.truth is not None for row in rows)
        detections = sum(row.state is not None for row in rows)
        matches = sum(row.is_match for row in rows)
        if targets:
            self._add(MISSED, targets - matches, targets)
            self._add(UNMATCHED, detections - matches, detections)
        elif all(row.target is None for row in rows):
            self._add(FALSE_DROPS, detections > 0, 1)
        for row in rows:
            if row.state is not None and row.truth is not None:
                self._errors[HORIZONTAL].append(distances(row.state, row.truth, axes=2)[0])
                self._errors[VELOCITY].append(distances(row.state, row.truth)[1])
                if len(row.state) == 6:
                    self._errors[VERTICAL].append(abs(row.state[2] - row.truth[2]))
        self._errors[RADIAL].extend(self._radial.of(rows))

    def _add(self, goal: Goal, count: int, out_of: int) -> None:
        self._shares[goal][0] += count
        self._shares[goal][1] += out_of

    def samples(self) -> dict[str, Sample]:
        found = {goal.key: Sample(count, out_of) for goal, (count, out_of) in self._shares.items()}
        for goal, errors in self._errors.items():
            if goal is not RADIAL or self._radial.applies:
                beyond, obstacle = sum(e > goal.limit for e in errors), self._obstacles.get(goal)
                found[goal.key] = Sample(beyond, len(errors), sorted(errors), obstacle or "")
        return found


def judged(runs: Sequence[Mapping[str, Sample]]) -> dict[str, Objective]:
    """Runs of one scenario, as if their frames were those of one."""
    return {
        goal.key: _objective(goal, [run[goal.key] for run in runs])
        for goal in GOALS
        if runs and all(goal.key in run for run in runs)
    }


def _objective(goal: Goal, samples: list[Sample]) -> Objective:
    count, out_of = sum(one.count for one in samples), sum(one.out_of for one in samples)
    if not out_of:
        verdict = NOT_JUDGED + (samples[0].obstacle or goal.if_no_cases)
        return Objective(None, None, None, goal.limit, 0, 0, verdict)
    low, high = share_interval(count, out_of)
    allowed = goal.limit if goal.is_share else (100 - _PERCENT) / 100
    verdict = (MET if count / out_of <= allowed else FAILED) + UNPROVEN * (low <= allowed < high)
    if obstacle := samples[0].obstacle:
        verdict = NOT_JUDGED + obstacle
    figures = (count / out_of, low, high) if goal.is_share else _percentile(samples, out_of)
    return Objective(*figures, goal.limit, count, out_of, verdict)


def share_interval(count: int, out_of: int) -> tuple[float, float]:
    """Clopper and Pearson's, which holds the true share at least 95 times in 100."""
    from scipy.special import betaincinv  # slow to import, and only detection needs it

    low = betaincinv(count, out_of - count + 1, _TAIL) if count else 0
    high = betaincinv(count + 1, out_of - count, 1 - _TAIL) if count < out_of else 1
    return float(low), float(high)


def _percentile(samples: list[Sample], size: int) -> tuple[float, float | None, float | None]:
    """The lowest error that 90% do not exceed, and its 95% interval from the order statistics.

    How many errors lie below the true percentile is binomial, whatever their distribution. An end
    that falls outside the sample is unknown, as the upper one is below 36 errors.
    """
    from scipy.special import bdtr

    errors = np.concatenate([one.errors for one in samples])
    kept = [len(one.errors) for one in samples]
    weights = np.repeat([one.out_of for one in samples] / np.maximum(kept, 1), kept)
    order = np.argsort(errors)
    ranks = np.cumsum(weights[order]) + 1e-6

    def at(rank: int) -> float:
        return float(errors[order[min(int(np.searchsorted(ranks, rank)), len(order) - 1)]])

    below = bdtr(np.arange(size + 1), size, _PERCENT / 100)
    low, high = np.searchsorted(below, (_TAIL, 1 - _TAIL)).tolist()
    value = at(math.ceil(size * _PERCENT / 100))
    return value, at(low) if low else None, at(high + 1) if high < size else None
