"""A study's results as tables of plain text, which the terminal and the report both show."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

from isacnet._results.accuracy_tables import FIT_NOTE, OLD_OUTLIERS_NOTE, RADIAL_NOTE
from isacnet._results.objective_tables import table_of, with_level
from isacnet._results.tables import Table, number
from isacnet._study.objective_columns import objectives_in
from isacnet._study.points import SavedPoint
from isacnet._study.scores import Row
from isacnet._study.study_file import Part

_MOST_ROWS = 500
_DETAILS = ("median", "normalised")


def label_text(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def point_name(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {label_text(value)}" for key, value in labels.items())


def results_table(
    part: Part, points: Sequence[SavedPoint], most_rows: int = _MOST_ROWS, brief: bool = False
) -> Table:
    header, cells = ["bound\nm", "bound\nm/s", "CRB", "sidelobe\ndB", "sensing\nREs"], _bound_cells
    if part.emulated:
        header = ["RMSE\nm", "95% interval\nm", "median\nm", "bound\nm", "RMSE\nm/s", "median\nm/s"]
        header += ["bound\nm/s", "normalised\npos., vel.", "outliers\n%", "missing\n%"]
        header, cells = [*header, "load\nkbit/s"], _accuracy_cells
    shown = [not (brief and name.startswith(_DETAILS)) for name in header]
    header = list(compress(header, shown))
    rows = [
        [*map(label_text, point.labels.values()), row["mode"], *compress(cells(row), shown)]
        for point in points
        if point.outcome.status == "ok"
        for row in point.rows
    ]
    notes = [] if part.emulated else ["No frames were run. Bounds hold at the planned-for state."]
    if part.repeats > 1:
        notes.append(f"Each row pools up to {part.repeats} seeds. Intervals are across seeds.")
    if brief and (lacking := sum(point.outcome.status != "ok" for point in points)):
        notes.append(f"{lacking:,} point(s) have no result; see the columns status and reason.")
    results = [row for point in points if point.outcome.status == "ok" for row in point.rows]
    if doubted := sum(any(row.get(f"fit_{f}_share") for f in ("weak", "poor")) for row in results):
        notes += [f"In {doubted:,} of the rows some fits are not good; see results.csv.", FIT_NOTE]
    if any(row.get("radial_velocity_rmse_mps") for row in results):
        notes.append(f"{RADIAL_NOTE} See radial_velocity_rmse_mps in results.csv.")
    if part.emulated and any("position_outlier_share" not in row for row in results):
        notes.append(OLD_OUTLIERS_NOTE)
    if len(rows) > most_rows:
        notes.append(f"These are the first {most_rows} of {len(rows):,} rows; see results.csv.")
    return Table(f"Results of {part.name}", [*part.axes, "mode", *header], rows[:most_rows], notes)


def objectives_table(
    part: Part, points: Sequence[SavedPoint], most_rows: int = _MOST_ROWS
) -> Table:
    """Empty without detection."""
    scored = [
        (
            [*map(label_text, point.labels.values()), with_level(row["mode"])],
            found,
            row["fronthaul_bps"],
        )
        for point in points
        for row in point.rows
        if (found := objectives_in(row))
    ]
    table = table_of([*part.axes, "level: mode"], scored[:most_rows])
    if len(scored) > most_rows:
        table.notes.append(
            f"These are the first {most_rows} of {len(scored):,} rows; see results.csv."
        )
    return table


def overview_table(name: str, parts: Sequence[Part], points: Sequence[SavedPoint]) -> Table:
    """Of a collection, whose studies share no columns."""
    done = Counter(point.part.name for point in points if point.outcome.status == "ok")
    rows = [[p.name, ", ".join(p.axes), f"{len(p.points):,}", f"{done[p.name]:,}"] for p in parts]
    return Table(f"Studies of {name}", ["study", "sweeps", "points", "with a result"], rows)


def frontier_table(part: Part, points: Sequence[SavedPoint]) -> Table:
    header, rows = [*part.axes, "Pareto front, cheapest first"], []
    notes = ["Only a mode with an estimate in every frame can be on the front."]
    if part.accuracy_m is not None:
        header += [f"cheapest\nwithin {part.accuracy_m:g} m", "load\nkbit/s", "RMSE\nm"]
        notes.append("A mode is within the accuracy if its RMSE's whole 95% interval is.")
    for point in [point for point in points if point.outcome.status == "ok"][:_MOST_ROWS]:
        front = ", ".join(row["mode"] for row in pareto_front(point.rows)) or "-"
        rows.append([*map(label_text, point.labels.values()), front])
        if part.accuracy_m is not None:
            best: Row = next((row for row in point.rows if row.get("cheapest")), {})
            load, rmse_m = best.get("fronthaul_bps"), best.get("position_rmse_m")
            rows[-1] += [best.get("mode", "none"), number(load, 1e-3), number(rmse_m)]
    return Table("Accuracy for the fewest bits", header, rows, notes)


def trouble_table(points: Sequence[SavedPoint]) -> Table:
    rows = [
        [point_name(point.labels) or "-", point.outcome.status, point.outcome.reason]
        for point in points
        if point.outcome.status != "ok"
    ]
    notes = [f"These are the first of {len(rows):,}; see results.csv."] * (len(rows) > _MOST_ROWS)
    return Table("Points with no result", ["point", "status", "reason"], rows[:_MOST_ROWS], notes)


def pareto_front(rows: Sequence[Row]) -> list[Row]:
    return sorted((row for row in rows if row.get("pareto")), key=lambda row: row["fronthaul_bps"])


def _accuracy_cells(row: Row) -> list[str]:
    ends = row["position_rmse_low_m"], row["position_rmse_high_m"]
    return [
        number(row["position_rmse_m"]),
        "-" if None in ends else " - ".join(map(number, ends)),
        *(number(row.get(f"position_{what}_m")) for what in ("median", "bound")),
        *(number(row.get(f"velocity_{what}_mps")) for what in ("rmse", "median", "bound")),
        ", ".join(number(row.get(f"{q}_normalised_error")) for q in ("position", "velocity")),
        *(number(row[share], 100, ".1f") for share in ("outlier_share", "missing_share")),
        number(row["fronthaul_bps"], 1e-3),
    ]


def _bound_cells(row: Row) -> list[str]:
    return [
        *(number(row[f"nominal_{k}"]) for k in ("position_bound_m", "velocity_bound_mps", "crb")),
        number(row["plan_sidelobe_db"], form=".1f"),
        number(row["plan_sensing_res"], form=".0f"),
    ]
