"""A mode's objectives as columns of a study's row, and back."""

from collections.abc import Mapping
from typing import Any

from isacnet._results.objectives import GOALS, Goal
from isacnet._results.summary import Objective

VERDICT_COLUMNS = tuple(f"{goal.name}_verdict" for goal in GOALS)


def columns_of(goal: Goal) -> dict[str, str]:
    """By the field of `Objective`. The unit stays last: `vertical_p90_low_m`."""
    stem, unit = (goal.key, "") if goal.is_share else goal.key.rsplit("_", 1)
    return {
        "value": goal.key,
        **{end: f"{stem}_{end}_{unit}".rstrip("_") for end in ("low", "high")},
        **{name: f"{goal.name}_{name}" for name in ("count", "out_of", "verdict")},
    }


def as_columns(objectives: Mapping[str, Objective]) -> dict[str, Any]:
    return {
        column: getattr(objectives[goal.key], name)
        for goal in GOALS
        if goal.key in objectives
        for name, column in columns_of(goal).items()
    }


def objectives_in(row: Mapping[str, Any]) -> dict[str, Objective]:
    return {
        goal.key: Objective(limit=goal.limit, **{n: row[c] for n, c in columns_of(goal).items()})
        for goal in GOALS
        if row.get(f"{goal.name}_verdict")
    }
