"""Drawing an RMSE with its interval and bound, against what it costs on the fronthaul."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.path import Path

from isacnet._report import crowding, style
from isacnet._report.page import Chart
from isacnet._report.rate_axis import CUT_NOTE, set_rate_axis
from isacnet._study.scores import Row, interval_columns
from isacnet_model.arrays import Floats
from isacnet_nodes.modes.catalogue import find_built_in


class Quantity(NamedTuple):
    name: str
    suffix: str  # of its columns
    unit: str

    def column(self, what: str) -> str:
        return f"{self.name}_{what}_{self.suffix}"

    def label(self, what: str) -> str:
        return f"{self.name.capitalize()} {what} ({self.unit})"


POSITION, VELOCITY = Quantity("position", "m", "m"), Quantity("velocity", "mps", "m/s")
RING: style.Look = {"marker": "o", "markersize": 10, "markerfacecolor": "none", "linestyle": ""}
_DASHES = Path([(x, 0) for x in (-8, -4, -2, 2, 4, 8)], [Path.MOVETO, Path.LINETO] * 3)
_RING_NOTE = " A ringed point had frames with no estimate, which its RMSE leaves out."


def values(rows: Sequence[Row], column: str) -> Floats:
    """NaN where a row has none."""
    return np.array([row.get(column) for row in rows], float)


def draw_rmse(
    axes: Axes, x: Floats, rows: Sequence[Row], quantity: Quantity, look: style.Look
) -> None:
    """The line, its intervals and its rings. The markers are the caller's."""
    rmse = values(rows, quantity.column("rmse"))
    axes.plot(x, rmse, color=look["color"], linewidth=0.9)
    draw_bars(axes, x, rows, quantity.column("rmse"), look)
    gaps = values(rows, "missing_share") > 0
    axes.plot(x[gaps], rmse[gaps], color=look["color"], markeredgewidth=0.6, **RING)


def draw_bars(axes: Axes, x: Floats, rows: Sequence[Row], column: str, look: style.Look) -> None:
    """The intervals of a column. One broken line draws them all."""
    low, high = (values(rows, name) for name in interval_columns(column))
    ends = np.stack([low, high, np.full_like(low, np.nan)], -1).ravel()
    axes.plot(np.repeat(x, 3), ends, color=look["color"], linewidth=0.6)


def seeds_note(rows: Sequence[Row]) -> str:
    """Empty for a study without repeats."""
    if not (counts := sorted({row["seeds"] for row in rows if row.get("seeds")})):
        return ""
    span = f"{counts[0]}" + (f" to {counts[-1]}" if len(counts) > 1 else "")
    return f" Each point pools {span} seed(s). Bars are 95% intervals across seeds."


def draw_against_cost(
    axes: Axes, rows: Sequence[Row], cost: str, quantity: Quantity, goal: float | None = None
) -> None:
    """A labelled curve for each family of modes, with its bound dashed. The y axis holds `goal`."""
    rows, rmse = plottable(rows, cost), quantity.column("rmse")
    families: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: row[cost]):
        ours = find_built_in(row["mode"])
        families.setdefault(ours.form if ours else row["mode"], []).append(row)
    points = []
    for members in families.values():
        look, x = style.mode_look(members[0]["mode"]), values(members, cost)
        if len(members) > 1 or isinstance(look["marker"], Path):  # the labels tell the sizes
            marker = "^" if members[0]["mode"].startswith("slf") else "o"
            look = {"color": look["color"], "marker": marker}
        draw_rmse(axes, x, members, quantity, look)
        bound = values(members, quantity.column("bound"))
        lone: style.Look = {"marker": _DASHES, "markersize": 16} if np.ptp(np.log(x)) < 0.1 else {}
        axes.plot(x, bound, "--", color=look["color"], lw=0.7, markeredgewidth=0.7, **lone)
        names = [re.sub(r"\D", "", row["mode"]) for row in members[:-1]] + [members[-1]["mode"]]
        points += [(row, look, name) for row, name in zip(members, names, strict=True)]
    for row, look, _ in sorted(points, key=lambda point: not point[0].get("pareto")):
        face = look["color"] if row.get("pareto", True) else "white"
        crowding.draw_point(axes, row[cost], row[rmse], look | {"markerfacecolor": face})
    for row, look, name in sorted(points, key=lambda point: len(point[2])):
        crowding.draw_label(axes, style.shortened(name, 24), row[cost], row[rmse], look["color"])

    levels = [goal, *(axes.dataLim.intervaly if rows else (1,))]
    low, high = min(filter(None, levels)), max(filter(None, levels))
    spare = max(np.sqrt(2 * low / high), 1)  # or a difference of 0.1% would fill the panel
    room = (high / low * spare**2) ** 0.2 * spare  # for the labels
    axes.set(yscale="log", ylim=(low / room, high * room**0.6), ylabel=quantity.label("RMSE"))
    style.plain_log_ticks(axes.yaxis)


def finish_cost_axis(grid: Sequence[Axes], rows: Sequence[Row], cost: str, label: str) -> str:
    """For a stack of panels from `draw_against_cost`. Returns sentences for the caption."""
    rows = plottable(rows, cost)
    grid[-1].set_xlabel(label)
    is_cut = bool(rows) and set_rate_axis(list(grid), values(rows, cost))
    forms = [mode.form for mode in map(find_built_in, {row["mode"] for row in rows}) if mode]
    joined = " A line joins a family of modes: its costliest is named, the rest go by their number."
    return joined * (len(set(forms)) < len(forms)) + CUT_NOTE * is_cut


def plottable(rows: Sequence[Row], cost: str) -> list[Row]:
    return [row for row in rows if row.get("position_rmse_m") and row.get(cost)]


def marks(rows: Sequence[Row]) -> tuple[list[Line2D], str]:
    """The legend's entries and the caption's sentences for what `draw_rmse` adds to a marker."""
    entries, note = [style.key("bound", linestyle="--", linewidth=0.9)], ""
    if pooled := seeds_note(rows):
        note += pooled
    elif any(row.get("position_rmse_low_m") is not None for row in rows):
        note += " Bars are 95% bootstrap intervals."
    if any(row.get("missing_share") and row["position_rmse_m"] for row in rows):
        entries.append(style.key("some frames had no estimate", markeredgewidth=0.6, **RING))
        note += _RING_NOTE
    if empty := dict.fromkeys(row["mode"] for row in rows if row.get("missing_share") == 1):
        note += f" Left out where no frame had an estimate: {', '.join(empty)}."
    return entries, note


def bytes_chart(rows: Sequence[Row]) -> Chart:
    figure, grid = style.new_figure(2, 1, 3.4, sharex=True)
    cost = "wire_bytes_per_frame"
    for axes, quantity in zip(grid[:, 0], (POSITION, VELOCITY), strict=True):
        draw_against_cost(axes, rows, cost, quantity)
    note = finish_cost_axis(grid[:, 0], rows, cost, "Fronthaul (wire bytes per frame)")
    entries, marks_note = marks(rows)
    style.add_legend(figure, entries)
    caption = "Each mode's RMSE, outliers included, against the bytes that all receivers sent."
    return Chart("accuracy", figure, caption + note + marks_note)
