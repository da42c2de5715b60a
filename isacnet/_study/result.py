"""What `isacnet.study` returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from isacnet._results.display import ShownAsTable, data_frame, with_warnings
from isacnet._results.tables import Table
from isacnet._study.cautions import study_warnings
from isacnet._study.columns import TEXT_COLUMNS, column_names
from isacnet._study.store import Store
from isacnet._study.tables import label_text, overview_table, results_table

_FLAGS = ("pareto", "cheapest", "plan_meets_limits")


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult(ShownAsTable):
    """`results.csv` as arrays: `result["position_rmse_m"][result["mode"] == "slf"]`."""

    name: str
    swept: tuple[str, ...]  # the columns that tell the points apart
    columns: dict[str, NDArray[Any]]  # each (rows,); what is unknown is NaN, "" or False
    out: Path | None
    _store: Store | None = None  # what the figures are drawn from

    @classmethod
    def of(cls, store: Store, out: Path | None) -> Self:
        rows, keys = store.rows(), store.manifest.keys
        names = column_names(keys, rows)
        columns = {name: _as_array(name, [row.get(name) for row in rows]) for name in names}
        return cls(store.manifest.name, tuple(keys), columns, out, store)

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self.columns[column]

    @property
    def warnings(self) -> list[str]:
        """As in the report."""
        return study_warnings(self._store) if self._store else []

    def to_pandas(self) -> Any:
        """`results.csv` as a DataFrame."""
        return data_frame(self.columns)

    def _table(self) -> Table:
        if self._store is None:
            return Table(f"Results of {self.name}", ["column"], [[name] for name in self.columns])
        parts, points = self._store.manifest.parts, self._store.points()
        if len(parts) == 1:
            table = results_table(parts[0], points, len(self["mode"]), brief=True)
        else:
            table = overview_table(self.name, parts, points)
        return with_warnings(table, self.warnings, "warnings")


def _as_array(name: str, cells: list[Any]) -> NDArray[Any]:
    if name in TEXT_COLUMNS or any(isinstance(cell, str) for cell in cells):
        return np.array(["" if cell is None else label_text(cell) for cell in cells])
    if name in _FLAGS:
        return np.array(cells, bool)
    return np.array(cells, float if None in cells else None)
