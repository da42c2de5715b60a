"""The frontier: position RMSE against fronthaul bit rate, a panel for each point of a study."""

from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes

from isacnet._report import accuracy, style
from isacnet._report.labels import Sweep, title_of
from isacnet._report.page import Block, Chart
from isacnet._study.points import SavedPoint
from isacnet._study.tables import pareto_front

_ROWS, _MOST_FIGURES = 4, 4
_FRONT: style.Look = {"color": "#cfcfcf", "linewidth": 3, "solid_capstyle": "butt"}
_GOAL: style.Look = {"color": style.BLACK, "linestyle": ":", "linewidth": 0.8}


def frontier_charts(sweep: Sweep) -> Iterator[Block]:
    """The last swept key runs across the page."""
    across = len([[None], *sweep.part.axes.values()][-1])
    columns = 2 if across in (2, 4) else min(across, 3)
    done = {tuple(point.labels.values()): point for point in sweep.points}
    slots = [done.get(tuple(labels.values())) for labels in sweep.part.points]
    lines = [slots[start : start + columns] for start in range(0, len(slots), columns)]
    lines = [line for line in lines if any(line)]
    for figure, start in enumerate(range(0, len(lines), _ROWS)):
        if figure == _MOST_FIGURES:
            yield "Further points are not drawn; see results.csv."
            return
        name = f"frontier-{figure + 1}" if figure else "frontier"
        yield _chart(name, lines[start : start + _ROWS], columns, sweep.part.accuracy_m)


def _chart(
    name: str, lines: Sequence[Sequence[SavedPoint | None]], columns: int, accuracy_m: float | None
) -> Chart:
    narrow = columns > 2  # and so the verdict takes two lines
    size_in = 0.7 + (1.8 if narrow else 1.4) * len(lines), style.WIDTH_IN if columns > 1 else 4.5
    figure, grid = style.new_figure(len(lines), columns, *size_in, sharex=True, sharey="row")
    panels: list[tuple[Axes, SavedPoint]] = []
    for row, line in zip(grid, lines, strict=True):
        row[0].set_ylabel(accuracy.POSITION.label("RMSE"))
        for axes, point in zip(row, line, strict=False):
            if point is None:
                axes.text(0.5, 0.5, "no result", transform=axes.transAxes, ha="center")
                continue
            panels.append((axes, point))
            accuracy.draw_against_cost(axes, point.rows, "fronthaul_bps", accuracy.POSITION)
            style.set_title(axes, title_of(point.labels))
        low_m, high_m = row[0].get_ylim()
        if accuracy_m is not None:  # with room for the verdict above its line
            low_m = min(low_m, accuracy_m / 1.1)
            high_m = max(
                high_m, accuracy_m * (max(high_m, accuracy_m) / low_m) ** (0.3 if narrow else 0.22)
            )
        row[0].set_ylim(low_m, max(high_m, 2 * low_m))
        style.plain_log_ticks(row[0].yaxis)
    for axes in grid[-1]:
        axes.set_xlabel("Fronthaul (bit/s)")
    grid[0, 0].set_xlim(grid[0, 0].get_xlim())
    style.plain_log_ticks(grid[0, 0].xaxis, 16 // columns)
    for axes, point in panels:
        _draw_front(axes, point, accuracy_m, narrow)

    rows = [row for _, point in panels for row in point.rows]
    entries, note = accuracy.marks(rows)
    entries.append(style.key("Pareto front", **_FRONT))
    if accuracy_m is not None:
        entries.append(style.key(f"{accuracy_m:g} m", **_GOAL))
    style.add_legend(figure, accuracy.mode_keys(rows) + entries)
    caption = "Position RMSE, outliers included, against the bit rate of all receivers together."
    if any(row["missing_share"] for row in rows):
        note += " Such a mode is never on the front, nor named the cheapest."
    return Chart(name, figure, caption + note)


def _draw_front(axes: Axes, point: SavedPoint, accuracy_m: float | None, narrow: bool) -> None:
    if front := pareto_front(point.rows):
        rates_bps = [*accuracy.values(front, "fronthaul_bps"), axes.get_xlim()[1]]
        errors_m = accuracy.values([*front, front[-1]], "position_rmse_m")
        axes.step(rates_bps, errors_m, where="post", zorder=1, **_FRONT)
    if accuracy_m is not None:
        axes.axhline(accuracy_m, **_GOAL)
        verdict = "none"
        for row in point.rows:
            if row.get("cheapest"):
                verdict = f"{row['mode']}, {style.bit_rate(row['fronthaul_bps'])}"
        gap = "\n" if narrow else " "
        text = f"Cheapest within {accuracy_m:g} m:{gap}{verdict}"
        axes.text(0.98, 0.96, text, transform=axes.transAxes, ha="right", va="top", size=7)
