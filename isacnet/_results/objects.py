"""What `isacnet.run` and `isacnet.plan` return. Each holds all that its report draws."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from isacnet._results.accuracy_tables import accuracy_table
from isacnet._results.display import ShownAsTable, data_frame, with_warnings
from isacnet._results.estimates import Estimates
from isacnet._results.rows import column_names
from isacnet._results.snapshot import Snapshot
from isacnet._results.summary import PlanningSummary, RunSummary
from isacnet._results.tables import Table, plan_table
from isacnet_model.plan import Plan, PlanSummary
from isacnet_model.scenario import Scenario


@dataclass(frozen=True, eq=False, repr=False)
class RunResult(ShownAsTable):
    scenario: Scenario
    plan: Plan  # the first
    summary: RunSummary  # as in summary.json
    estimates: dict[str, Estimates]  # by mode, as in frames.csv
    out: Path | None
    snapshot: Snapshot | None = None  # as in snapshot.npz

    def to_pandas(self) -> Any:
        """`estimates` as a DataFrame, with the rows and the column names of `frames.csv`."""
        modes = self.estimates
        if not modes:
            return data_frame({})
        columns = {
            "frame": np.concatenate([one.frame for one in modes.values()]),
            "mode": np.repeat(list(modes), [len(one.frame) for one in modes.values()]),
        }
        for field in fields(Estimates):
            values = np.concatenate([getattr(one, field.name) for one in modes.values()])
            names = column_names(field.name, self.summary.dimensions)
            columns |= zip(names, values.reshape(len(values), -1).T, strict=True)
        order = np.argsort(columns["frame"], kind="stable")
        return data_frame({name: values[order] for name, values in columns.items()})

    def _table(self) -> Table:
        summary = self.summary
        return with_warnings(accuracy_table(summary), summary.warnings, "summary.warnings")


@dataclass(frozen=True, eq=False, repr=False)
class PlanResult(ShownAsTable):
    scenario: Scenario
    plan: Plan
    summary: PlanningSummary  # as in summary.json
    compared: dict[str, Plan]  # with `compare`: the plan of each scheme that has one
    out: Path | None

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each scheme. One that has no plan has a `reason`."""
        plans = self.summary.comparison or {self.summary.plan.scheme: self.summary.plan}
        rows = [
            {"scheme": name, "reason": one} if isinstance(one, str) else vars(one) | {"reason": ""}
            for name, one in plans.items()
        ]
        names = [*(field.name for field in fields(PlanSummary)), "reason"]
        return data_frame({name: [row.get(name) for row in rows] for name in names})

    def _table(self) -> Table:
        return with_warnings(plan_table(self.summary), self.summary.warnings, "summary.warnings")
