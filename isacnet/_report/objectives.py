"""Detection and the 90th percentiles against fronthaul bit rate, beside their objectives."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes

from isacnet._report import accuracy, crowding, style
from isacnet._report.labels import Sweep, title_of
from isacnet._report.page import Block, Chart
from isacnet._report.rate_axis import CUT_NOTE, set_rate_axis
from isacnet._results import objectives as goals
from isacnet._results.objective_tables import with_level
from isacnet._results.objectives import Goal
from isacnet._study.objective_columns import columns_of
from isacnet._study.points import SavedPoint
from isacnet._study.scores import Row

_MOST_CURVES, _MOST_FIGURES = 4, 4
_LIMIT: style.Look = {"color": style.BLACK, "linestyle": ":", "linewidth": 0.8}
_LABELS = {
    goals.MISSED: "Targets missed (%)",
    goals.FALSE_DROPS: "Empty frames with\na detection (%)",
    goals.UNMATCHED: "Detections\nunmatched (%)",
    goals.HORIZONTAL: "Horizontal (m)",
    goals.VERTICAL: "Vertical (m)",
    goals.VELOCITY: "Velocity (m/s)",
    goals.RADIAL: "Radial velocity (m/s)",
}
_CAPTIONS = {
    "detection": "Misses and both kinds of false alarm, on a square-root scale,",
    "percentiles": "The 90th percentile of each error, over the targets that were not missed,",
}


def objective_charts(sweep: Sweep) -> Iterator[Block]:
    """A curve for each point, through its modes."""
    points = [point for point in sweep.points if _drawable(point)]
    if not points:
        yield "There is no objectives figure, since no point has detection on and a truth."
    for number, start in enumerate(range(0, len(points), _MOST_CURVES)[:_MOST_FIGURES], 1):
        chosen = points[start : start + _MOST_CURVES]
        rows = [row for point in chosen for row in _drawable(point)]
        known = [goal for goal in goals.GOALS if any(row.get(goal.key) is not None for row in rows)]
        for name in _CAPTIONS:
            if shown := [goal for goal in known if goal.is_share == (name == "detection")]:
                yield _chart(name, f"-{number}" * (number > 1), chosen, shown)
    if len(points) > _MOST_CURVES * _MOST_FIGURES:
        yield "Further points are not drawn; see results.csv."


def _drawable(point: SavedPoint) -> list[Row]:
    rows = [row for row in point.rows if row.get("missed_verdict") and row["fronthaul_bps"]]
    return sorted(rows, key=lambda row: row["fronthaul_bps"])


def _chart(name: str, ending: str, points: Sequence[SavedPoint], shown: list[Goal]) -> Chart:
    figure, grid = style.new_figure(len(shown), 1, 0.5 + 1.4 * len(shown), sharex=True)
    curves = [_drawable(point) for point in points]
    rows = [row for curve in curves for row in curve]
    modes = list(dict.fromkeys(row["mode"] for point in points for row in point.rows))
    markers = {mode: style.series_look(index)["marker"] for index, mode in enumerate(modes)}
    for axes, goal in zip(grid[:, 0], shown, strict=True):
        for colour, curve in zip(style.PALETTE, curves, strict=False):
            _draw_curve(axes, goal, curve, colour, markers)
        _finish_panel(axes, goal)
    if name == "percentiles":
        style.set_title(grid[0, 0], "Errors at the 90th percentile")
    grid[-1, 0].set_xlabel("Fronthaul (bit/s)")
    is_cut = set_rate_axis(list(grid[:, 0]), accuracy.values(rows, "fronthaul_bps"))
    entries = [
        style.key(title_of(point.labels), color=colour)
        for colour, point in zip(style.PALETTE, points, strict=False)
    ]
    entries.append(style.key("objective", **_LIMIT))
    hollow: style.Look = {"linestyle": "", "markerfacecolor": "none", "markersize": 4}
    entries += [
        style.key(with_level(mode), marker=marker, **hollow) for mode, marker in markers.items()
    ]
    style.add_legend(figure, entries)
    caption = f"{_CAPTIONS[name]} against the bit rate of all receivers together."
    caption += " Bars are 95% intervals, and the table has the counts behind them."
    if any(
        row.get(g.key) is not None and row[columns_of(g)["high"]] is None
        for g in shown
        for row in rows
    ):
        caption += " A bar that runs off the top had too few errors for an upper end."
    if goals.RADIAL in shown:
        caption += " The radial velocity is drawn where the stations see no more than that."
    return Chart(name + ending, figure, caption + CUT_NOTE * is_cut)


def _draw_curve(
    axes: Axes, goal: Goal, rows: list[Row], colour: str, markers: dict[str, str]
) -> None:
    columns, loads_bps = columns_of(goal), accuracy.values(rows, "fronthaul_bps")
    scale = 100 if goal.is_share else 1
    value, low, high = (scale * accuracy.values(rows, columns[n]) for n in ("value", "low", "high"))
    axes.plot(loads_bps, value, color=colour, linewidth=0.9)
    axes.update_datalim(np.column_stack([np.tile(loads_bps, 2), np.append(low, high)]))
    ends = np.fmin(low, value), np.where(np.isnan(high), 1e9 * value, high)
    bars = axes.vlines([], [], [], color=colour, linewidth=0.5, alpha=0.7)  # so they set no limit
    bars.set_segments(list(np.stack([np.tile(loads_bps, (2, 1)), ends], -1).swapaxes(0, 1)))
    for row, load_bps, level in zip(rows, loads_bps, value, strict=True):
        look = {"color": colour, "marker": markers[row["mode"]], "markerfacecolor": "white"}
        crowding.draw_point(axes, load_bps, level, look)


def _finish_panel(axes: Axes, goal: Goal) -> None:
    axes.axhline(limit := goal.limit * (100 if goal.is_share else 1), **_LIMIT)
    axes.set_ylabel(_LABELS[goal])
    low, high = axes.dataLim.intervaly
    if goal.is_share:
        axes.set_yscale(
            "function", functions=(lambda y: np.sign(y) * np.abs(y) ** 0.5, lambda y: y * np.abs(y))
        )
        axes.set_yticks([0, 1, 5, 10, 25, 50, 100])
        axes.set_ylim(-0.012 * (top := 1.2 * max(high, 2 * limit)), top)
    else:
        low = max(low, 1e-6 * limit)
        room = 1.2 * (high / low) ** 0.08
        axes.set(yscale="log", ylim=(low / room, high * room))
        style.plain_log_ticks(axes.yaxis, 6)
