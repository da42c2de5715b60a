"""A study's RMSEs and bounds against its first swept key, or against the size of the FFT."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from isacnet._report import accuracy, style
from isacnet._report.accuracy import POSITION, VELOCITY, values
from isacnet._report.labels import Sweep, axis_label, title_of
from isacnet._report.page import Block, Chart
from isacnet._study.scores import Row
from isacnet._study.tables import label_text
from isacnet_model.arrays import Floats
from isacnet_model.modes import AUTO, parse_format
from isacnet_model.scenario import Scheme

_MOST_CURVES, _MOST_FIGURES = 10, 6
_CRB_LABEL = "Weighted CRB, tr(WC)"
_MISSES: style.Look = {"marker": "o", "markerfacecolor": "white", "linestyle": ""}
# A scheme keeps its look as a mode does.
_SCHEME_LOOKS = dict(zip(get_args(Scheme), (0, 6, 1, 2, 4, 5, 3, 7), strict=True))


@dataclass(frozen=True)
class _Curve:
    label: str
    look: style.Look
    x: Floats
    rows: list[Row]  # empty where a point has no result, which breaks the line


def rmse_charts(sweep: Sweep) -> Iterator[Block]:
    for name, title, curves in _figures(sweep, "rmse"):
        rows = [row for curve in curves for row in curve.rows if row]
        has_gaps = any(row["missing_share"] for row in rows)
        figure, (grid,) = style.new_figure(1, 2 + has_gaps, 2.6)
        for axes, quantity in zip(grid, (POSITION, VELOCITY), strict=False):
            for curve in curves:
                accuracy.draw_rmse(axes, curve.x, curve.rows, quantity, curve.look)
                bound = values(curve.rows, quantity.column("bound"))
                axes.plot(curve.x, bound, "--", color=curve.look["color"], linewidth=0.9)
            _log_y(axes, quantity.label("RMSE"))
        for curve in curves if has_gaps else ():
            grid[2].plot(curve.x, 100 * values(curve.rows, "missing_share"), **curve.look)
            grid[2].set_ylabel("Frames with no estimate (%)")
        entries, note = accuracy.marks(rows)
        _finish(figure, sweep, title, [style.key(c.label, **c.look) for c in curves] + entries)
        if missing := [c.label for c in curves if any(map(_misses_limit, c.rows))]:
            note += f" Plans that miss the sidelobe limit: {', '.join(missing)}."
        yield Chart(name, figure, "RMSE, outliers included, and its bound." + note)
    yield from _overflow_note(sweep)


def bound_charts(sweep: Sweep, kind: str) -> Iterator[Block]:
    panels = {f"nominal_{q.column('bound')}": q.label("bound") for q in (POSITION, VELOCITY)}
    if kind == "crb":
        panels = {"nominal_crb": _CRB_LABEL}
    for name, title, curves in _figures(sweep, kind):
        figure, (grid,) = style.new_figure(1, len(panels), 2.5, style.WIDTH_IN * len(panels) / 2)
        entries = [style.key(c.label, linestyle="--", **c.look) for c in curves]
        for axes, (column, label) in zip(grid, panels.items(), strict=True):
            for curve in curves:
                bound = values(curve.rows, column)
                axes.plot(curve.x, bound, linestyle="--", **curve.look)
                missed = [_misses_limit(row) for row in curve.rows]
                axes.plot(curve.x[missed], bound[missed], **_MISSES | curve.look)
                if kind == "crb":
                    floor = values(curve.rows, "plan_crb_lower_bound")
                    axes.plot(curve.x, floor, ":", color=style.BLACK)
            _log_y(axes, label)
        rows = [row for curve in curves for row in curve.rows]
        if kind == "crb" and any(row.get("plan_crb_lower_bound") for row in rows):
            entries.append(style.key("no plan is lower", linestyle=":"))
        if any(map(_misses_limit, rows)):
            entries.append(style.key("misses the sidelobe limit", **_MISSES))
        _finish(figure, sweep, title, entries)
        yield Chart(name, figure, "Bounds at the planned-for state.")
    yield from _overflow_note(sweep)


def fft_chart(sweep: Sweep) -> Block:
    """A curve per point, through its `plf-fftK` modes."""
    forms = {mode: parse_format(mode) for mode in sweep.modes if mode != AUTO}
    sizes = {mode: form.fft_points for mode, form in forms.items() if form.weighted}
    sizes = dict(sorted(((m, k) for m, k in sizes.items() if k), key=lambda one: one[1]))
    if not sizes:
        return "There is no fft-size figure, since no mode is a plf-fftK."
    figure, (grid,) = style.new_figure(1, 2, 2.5)
    entries, x = [], np.array(list(sizes.values()))
    for index, point in enumerate(sweep.points[:_MOST_CURVES]):
        by_mode, look = {row["mode"]: row for row in point.rows}, style.series_look(index)
        for axes, column in zip(grid, ("nominal_information", "nominal_crb"), strict=True):
            axes.plot(x, values([by_mode.get(m, {}) for m in sizes], column), ls="--", **look)
            if level := by_mode.get("slf", {}).get(column):
                axes.axhline(level, ls=":", color=look["color"])
        entries.append(style.key(title_of(point.labels) or "plf-fftK", linestyle="--", **look))
    for axes, label in zip(grid, ("Fisher information, tr(F)", _CRB_LABEL), strict=True):
        _log_y(axes, label)
        axes.set(xscale="log", xlabel="FFT size (points per axis)")
        ticks = x[:: 1 + (len(x) - 1) // 8]
        axes.set_xticks(ticks, map(str, ticks))
        axes.minorticks_off()
    style.add_legend(figure, entries + [style.key("slf", linestyle=":")] * ("slf" in forms))
    caption = (
        "What FFT extraction with weighted fusion keeps of the information, and its two-stage "
        "bound, at the planned-for state. Positions count in m and velocities in m/s."
    )
    return Chart("fft-size", figure, caption)


def _figures(sweep: Sweep, name: str) -> Iterator[tuple[str, str, list[_Curve]]]:
    """One mode: a curve per group of points. Several: a figure per group, a curve per mode."""
    labels, x = sweep.part.axes.get(sweep.x_key, [None]), _positions(sweep)
    order, figures = np.argsort(x), []
    for index, (title, points) in enumerate(sweep.groups()):
        found = {(p.labels.get(sweep.x_key), row["mode"]): row for p in points for row in p.rows}
        curves = []
        for mode in sweep.modes:
            rows = [found.get((labels[place], mode), {}) for place in order]
            label, look = mode, style.mode_look(mode)
            if len(sweep.modes) == 1 and title:
                label, look = title, style.series_look(_SCHEME_LOOKS.get(title, index))
            curves.append(_Curve(label, look, x[order], rows))
        figures.append((title, curves))
    if len(sweep.modes) == 1:
        curves = [curve for _, own in figures for curve in own]
        starts = range(0, len(curves), _MOST_CURVES)
        figures = [(sweep.modes[0], curves[start : start + _MOST_CURVES]) for start in starts]
    for number, (title, curves) in enumerate(figures[:_MOST_FIGURES], 1):
        yield f"{name}-{number}" if len(figures) > 1 else name, title, curves


def _overflow_note(sweep: Sweep) -> Iterator[str]:
    if len(sweep.groups()) > _MOST_FIGURES * (_MOST_CURVES if len(sweep.modes) == 1 else 1):
        yield "Further points are not drawn; see results.csv."


def _is_numeric(labels: Sequence[object]) -> bool:
    return all(type(label) in (int, float) for label in labels)


def _positions(sweep: Sweep) -> Floats:
    labels = sweep.part.axes.get(sweep.x_key, [None])
    return np.array(labels if _is_numeric(labels) else range(len(labels)), float)


def _misses_limit(row: Row) -> bool:
    return row.get("plan_meets_limits") is False


def _log_y(axes: Axes, label: str) -> None:
    axes.set_ylabel(label)
    if 0 < axes.dataLim.y1 < np.inf:
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        room = max(np.sqrt(1.3 * low / high), 1)  # or rounding would fill the panel
        axes.set_ylim(low / room, high * room)
        style.plain_log_ticks(axes.yaxis, 9)


def _finish(figure: Figure, sweep: Sweep, title: str, entries: list[Line2D]) -> None:
    labels, x = sweep.part.axes.get(sweep.x_key, [""]), _positions(sweep)
    for axes in figure.axes:
        axes.set_xlabel(axis_label(sweep.x_key))
        if not _is_numeric(labels):
            names = [style.shortened(label_text(label), 20) for label in labels]
            crowded = len(names) * max(map(len, names)) > 28
            turned = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
            every = 1 + len(names) // 13
            axes.set_xticks(x[::every], names[::every], **turned)  # type: ignore[arg-type]
            axes.set_xlim(-0.4, len(x) - 0.6)
        elif x.min() > 0 and x.max() >= 50 * x.min() and "_db" not in sweep.x_key:
            axes.set_xscale("log")
            style.plain_log_ticks(axes.xaxis, 6)
    if title:
        figure.suptitle(style.shortened(title, 100))
    style.add_legend(figure, entries)
