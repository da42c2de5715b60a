"""Drawing an RMSE with its interval and bound, against what it costs on the fronthaul."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from isacnet._report import style
from isacnet._report.page import Chart
from isacnet._study.scores import Row, interval_columns
from isacnet_model.arrays import Floats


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
_RING_NOTE = " A ringed point had frames with no estimate, which its RMSE leaves out."


def values(rows: Sequence[Row], column: str) -> Floats:
    """NaN where a row has none."""
    return np.array([row.get(column) for row in rows], float)


def draw_rmse(
    axes: Axes, x: Floats, rows: Sequence[Row], quantity: Quantity, look: style.Look
) -> None:
    rmse = values(rows, quantity.column("rmse"))
    axes.plot(x, rmse, zorder=3, **look)
    draw_bars(axes, x, rows, quantity.column("rmse"), look)
    gaps = values(rows, "missing_share") > 0
    axes.plot(x[gaps], rmse[gaps], color=look["color"], markeredgewidth=0.6, **RING)


def draw_bars(axes: Axes, x: Floats, rows: Sequence[Row], column: str, look: style.Look) -> None:
    """The intervals of a column. One broken line draws them all."""
    low, high = (values(rows, name) for name in interval_columns(column))
    ends = np.stack([low, high, np.full_like(low, np.nan)], -1).ravel()
    axes.plot(np.repeat(x, 3), ends, "_-", color=look["color"], linewidth=0.7, markersize=3)


def seeds_note(rows: Sequence[Row]) -> str:
    """Empty for a study without repeats."""
    if not (counts := sorted({row["seeds"] for row in rows if row.get("seeds")})):
        return ""
    span = f"{counts[0]}" + (f" to {counts[-1]}" if len(counts) > 1 else "")
    return f" Each point pools {span} seed(s). Bars are 95% intervals across seeds."


def draw_against_cost(axes: Axes, rows: Sequence[Row], cost: str, quantity: Quantity) -> None:
    """A marker per mode, with its bound as a short dashed line."""
    axes.set(xscale="log", yscale="log", xmargin=0.07, ymargin=0.1)
    for row in plottable(rows, cost):
        look = style.mode_look(row["mode"])
        draw_rmse(axes, values([row], cost), [row], quantity, look)
        if bound := row[quantity.column("bound")]:
            axes.update_datalim([(row[cost], bound)])
            for shift in (-5, 0, 5):
                beside = offset_copy(axes.transData, axes.figure, shift, units="points")  # type: ignore[arg-type]
                dash = Line2D([row[cost]], [bound], marker="_", markersize=3, color=look["color"])
                dash.set_transform(beside)
                axes.add_artist(dash)
    axes.autoscale()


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


def mode_keys(rows: Sequence[Row]) -> list[Line2D]:
    modes = dict.fromkeys(row["mode"] for row in rows)
    return [style.key(mode, linestyle="", **style.mode_look(mode)) for mode in modes]


def bytes_chart(rows: Sequence[Row]) -> Chart:
    figure, (grid,) = style.new_figure(1, 2, 2.3)
    for axes, quantity in zip(grid, (POSITION, VELOCITY), strict=True):
        draw_against_cost(axes, rows, "wire_bytes_per_frame", quantity)
        axes.set(xlabel="Fronthaul (wire bytes per frame)", ylabel=quantity.label("RMSE"))
        low, high = axes.get_ylim()
        room = max(np.sqrt(2 * low / high), 1)  # or a difference of 0.1% would fill the panel
        axes.set_ylim(low / room, high * room)
        style.plain_log_ticks(axes.xaxis)
        style.plain_log_ticks(axes.yaxis)
    entries, note = marks(rows)
    style.add_legend(figure, mode_keys(rows) + entries)
    caption = "Each mode's RMSE, outliers included, against the bytes that all receivers sent."
    return Chart("accuracy", figure, caption + note)
