"""A study's finished points: each seed as it is saved, and each point as it is shown."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from isacnet._results.rows import FrameRow
from isacnet._study.pooling import Tally, pooled_row
from isacnet._study.scores import Row
from isacnet._study.study_file import Part
from isacnet_model.scenario import Scenario

MOST_MAPPED_POINTS = 4  # in a figure of bound maps


@dataclass(frozen=True)
class Outcome:
    """One seed of a point, as it is saved."""

    status: Literal["ok", "infeasible", "failed"]
    rows: list[Row]  # one per mode
    reason: str = ""
    warnings: list[str] = field(default_factory=list)
    scenario: Scenario | None = None
    tallies: list[Tally] = field(default_factory=list)  # one per mode, where seeds are pooled
    first_rows: list[FrameRow] = field(default_factory=list)  # of the first mode, for a figure


@dataclass(frozen=True)
class SavedPoint:
    part: Part
    labels: dict[str, Any]
    outcome: Outcome  # of all its seeds together
    rows: list[Row]  # as in results.csv


def pooled(seeds: list[Outcome], repeats: int) -> Outcome:
    """Over the seeds that have a result. The reason tells of those that do not."""
    if not (good := [one for one in seeds if one.status == "ok"]):
        return next((one for one in seeds if one.status == "failed"), seeds[0])
    rows = [
        pooled_row(
            [one.rows[mode] for one in good],
            [one.tallies[mode] if one.tallies else Tally() for one in good],
        )
        for mode in range(len(good[0].rows))
    ]
    cause = next((f"{s.status}: {s.reason}" for s in seeds if s.status != "ok"), "not yet run")
    reason = f"only {len(good)} of {repeats} seeds are pooled; the first other one is {cause}"
    warnings = list(dict.fromkeys(warning for one in good for warning in one.warnings))
    reason *= len(good) < repeats
    return replace(good[0], rows=rows, reason=reason, warnings=warnings, tallies=[])


def sampled(points: list[SavedPoint]) -> list[SavedPoint]:
    """The first, middle and last values of the first key, with the others at their first."""
    if not points:
        return []
    order = [list(labels.values())[1:] for labels in points[0].part.points]
    rest = min((list(point.labels.values())[1:] for point in points), key=order.index)
    line = [point for point in points if list(point.labels.values())[1:] == rest]
    return [line[index] for index in sorted({0, len(line) // 2, len(line) - 1})]
