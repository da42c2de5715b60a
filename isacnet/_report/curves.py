"""A study's RMSEs and bounds against its first swept key."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from isacnet._report import accuracy, crowding, style
from isacnet._report.accuracy import POSITION, VELOCITY, values
from isacnet._report.labels import CRB_LABEL, Sweep, axis_label
from isacnet._report.page import Block, Chart
from isacnet._study.scores import Row
from isacnet._study.tables import label_text
from isacnet_model.arrays import Floats

_MOST_CURVES, _MOST_FIGURES = 10, 6
_MISSES: style.Look = {"marker": "o", "markerfacecolor": "white", "linestyle": ""}
# A scheme keeps its look as a mode does.
_SCHEME_LOOKS = {
    name: style.series_look(index)
    for index, name in enumerate(
        ("optimized", "tdb", "fdb", "random", "tdi", "fdi", "paper", "prs")
    )
} | {"comb": {"color": "#4d4d00", "marker": "X"}}


@dataclass(frozen=True)
class _Curve:
    label: str
    look: style.Look
    x: Floats
    rows: list[Row]  # empty where a point has no result, which breaks the line


def _look(title: str, index: int, rows: list[Row]) -> style.Look:
    """Users' schemes are drawn as users' modes are."""
    if any(row.get("plan_scheme") == title for row in rows):
        return dict(_SCHEME_LOOKS.get(title) or style.mode_look(title))
    return style.series_look(index)


def rmse_charts(sweep: Sweep) -> Iterator[Block]:
    for name, title, curves in _figures(sweep, "rmse"):
        rows = [row for curve in curves for row in curve.rows if row]
        for curve in curves:
            curve.look["markerfacecolor"] = "none"  # curves often coincide
        has_gaps = any(row["missing_share"] for row in rows)
        figure, grid = _stack(2 + has_gaps)
        for axes, quantity in zip(grid, (POSITION, VELOCITY), strict=False):
            for curve in curves:
                accuracy.draw_rmse(axes, curve.x, curve.rows, quantity, curve.look)
                _draw_points(axes, curve, values(curve.rows, quantity.column("rmse")))
                bound = values(curve.rows, quantity.column("bound"))
                lone = "_" if np.isfinite(bound).sum() == 1 else ""  # one point makes no line
                axes.plot(curve.x, bound, f"{lone}--", color=curve.look["color"], lw=0.9, ms=14)
            style.log_y(axes, quantity.label("RMSE"))
        for curve in curves if has_gaps else ():
            share = 100 * values(curve.rows, "missing_share")
            grid[2].plot(curve.x, share, color=curve.look["color"])
            _draw_points(grid[2], curve, share)
            grid[2].set_ylabel("No estimate (% of frames)")
        entries, note = accuracy.marks(rows)
        _finish(figure, sweep, title, [style.key(c.label, **c.look) for c in curves] + entries)
        if missing := [c.label for c in curves if any(map(_misses_limit, c.rows))]:
            note += f" The plan misses the sidelobe limit at some points of: {', '.join(missing)}."
        yield Chart(name, figure, f"RMSE{_of_mode(sweep)}, outliers included, and its bound.{note}")
    yield from _overflow_note(sweep)


def bound_charts(sweep: Sweep, kind: str) -> Iterator[Block]:
    panels = {f"nominal_{q.column('bound')}": q.label("bound") for q in (POSITION, VELOCITY)}
    if kind == "crb":
        panels = {"nominal_crb": CRB_LABEL}
    for name, title, curves in _figures(sweep, kind):
        figure, grid = _stack(len(panels))
        # Codecs and `auto` have no bound that follows from the plan alone.
        curves = [c for c in curves if any(row.get("nominal_crb") for row in c.rows)]
        entries = [style.key(c.label, linestyle="--", **c.look) for c in curves]
        for axes, (column, label) in zip(grid, panels.items(), strict=True):
            for curve in curves:
                bound = values(curve.rows, column)
                axes.plot(curve.x, bound, "--", color=curve.look["color"], linewidth=0.9)
                accuracy.draw_bars(axes, curve.x, curve.rows, column, curve.look)
                for x, y, row in zip(curve.x, bound, curve.rows, strict=True):
                    crowding.draw_point(
                        axes, x, y, (_MISSES if _misses_limit(row) else {}) | curve.look
                    )
                if kind == "crb":
                    floor = values(curve.rows, "plan_crb_lower_bound")
                    axes.plot(curve.x, floor, ":", color=style.BLACK)
            style.log_y(axes, label)
        rows = [row for curve in curves for row in curve.rows]
        if kind == "crb" and any(row.get("plan_crb_lower_bound") for row in rows):
            entries.append(style.key("certified lower bound", linestyle=":"))
        if any(map(_misses_limit, rows)):
            entries.append(style.key("misses the sidelobe limit", **_MISSES))
        _finish(figure, sweep, title, entries)
        caption = f"Bounds{_of_mode(sweep)} at the planned-for state, with every link present."
        yield Chart(name, figure, caption + accuracy.seeds_note(rows))
    yield from _overflow_note(sweep)


def _stack(panels: int) -> tuple[Figure, list[Axes]]:
    figure, grid = style.new_figure(panels, 1, max(0.4 + 1.9 * panels, 2.6), sharex=True)
    return figure, list(grid[:, 0])


def _draw_points(axes: Axes, curve: _Curve, levels: Floats) -> None:
    for x, y in zip(curve.x, levels, strict=True):
        crowding.draw_point(axes, x, y, curve.look)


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
                label, look = title, _look(title, index, rows)
            curves.append(_Curve(label, look, x[order], rows))
        figures.append((title, curves))
    if len(sweep.modes) == 1:
        curves = [curve for _, own in figures for curve in own]
        starts = range(0, len(curves), _MOST_CURVES)
        figures = [("", curves[start : start + _MOST_CURVES]) for start in starts]
    for number, (title, curves) in enumerate(figures[:_MOST_FIGURES], 1):
        yield f"{name}-{number}" if len(figures) > 1 else name, title, curves


def _of_mode(sweep: Sweep) -> str:
    return f" of {sweep.modes[0]}" if len(sweep.modes) == 1 else ""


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


def _finish(figure: Figure, sweep: Sweep, title: str, entries: list[Line2D]) -> None:
    labels, x = sweep.part.axes.get(sweep.x_key, [""]), _positions(sweep)
    names = [style.shortened(label_text(label), 20) for label in labels]
    crowded = not _is_numeric(labels) and len(names) * max(map(len, names)) > 40
    if crowded:
        figure.set_figheight(figure.get_figheight() + 0.04 * max(map(len, names)))
    figure.axes[-1].set_xlabel(axis_label(sweep.x_key))
    figure.align_ylabels()
    for axes in figure.axes:
        if not _is_numeric(labels):
            turned = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
            every = 1 + len(names) // 13
            axes.set_xticks(x[::every], names[::every], **turned)  # type: ignore[arg-type]
            axes.set_xlim(-0.4, len(x) - 0.6)
        elif x.min() > 0 and x.max() >= 50 * x.min() and "_db" not in sweep.x_key:
            axes.set_xscale("log")
            style.plain_log_ticks(axes.xaxis, 6)
        elif all(type(label) is int for label in labels):  # there are no 2.5 receivers
            axes.locator_params("x", integer=True, min_n_ticks=1)
    if title:
        style.set_title(figure.axes[0], style.shortened(title, 100))
    style.add_legend(figure, entries)
