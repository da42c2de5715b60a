"""The columns of `results.csv`, and writing it. `docs/studies.md` defines each."""

import csv
import io
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from isacnet._results.objectives import GOALS
from isacnet._results.summary import ModeSummary
from isacnet._study.objective_columns import VERDICT_COLUMNS, columns_of
from isacnet._study.scores import NESTED_FIELDS, Row

TEXT_COLUMNS = ("study", "mode", "status", "reason", "plan_scheme", *VERDICT_COLUMNS)
_OTHER_COLUMNS = ("seeds", "frames_per_second", "pareto", "cheapest", "gospa_m")
_GROUPS = ("position", "velocity", "outlier", "plan", "nominal", "track", "messages")
# A collection's studies, and a study's points, differ in columns. These always come, and first.
LEADING_COLUMNS = (
    *("mode", "status", "frames", "estimates", "missing_share"),
    *("position_rmse_m", "position_rmse_low_m", "position_rmse_high_m", "position_bound_m"),
    *("velocity_rmse_mps", "velocity_rmse_low_mps", "velocity_rmse_high_mps"),
    *("velocity_bound_mps", "position_p95_m", "velocity_p95_mps"),
    *("outlier_share", "outlier_share_low", "outlier_share_high"),
    *("payload_bytes_per_frame", "wire_bytes_per_frame", "fronthaul_bps"),
)


def is_result_column(name: str) -> bool:
    taken = {*TEXT_COLUMNS, *_OTHER_COLUMNS, *LEADING_COLUMNS}
    taken |= {field.name for field in fields(ModeSummary)} - set(NESTED_FIELDS)
    taken |= {column for goal in GOALS for column in columns_of(goal).values()}
    return name in taken or any(name.startswith(f"{group}_") for group in _GROUPS)


def column_names(keys: Sequence[str], rows: Sequence[Row]) -> list[str]:
    names = dict.fromkeys((*keys, *LEADING_COLUMNS, *(name for row in rows for name in row)))
    return [*(name for name in names if name != "reason"), "reason"]


def csv_bytes(keys: Sequence[str], rows: Sequence[Row]) -> bytes:
    names, text = column_names(keys, rows), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, names))
    writer.writerows([_cell(row.get(name)) for name in names] for row in rows)
    return text.getvalue().encode(errors="replace")


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    text = " ".join(value.split())
    # A spreadsheet would run these as formulas.
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
