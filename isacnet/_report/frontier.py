"""The frontier: position RMSE against fronthaul bit rate, a panel for each point of a study."""

from collections.abc import Iterator, Sequence

from isacnet._report import accuracy, style
from isacnet._report.labels import Sweep, title_of
from isacnet._report.page import Block, Chart
from isacnet._study.points import SavedPoint

_MOST_PANELS, _MOST_FIGURES = 4, 12
_GOAL: style.Look = {"color": style.BLACK, "linestyle": ":", "linewidth": 0.8}


def frontier_charts(sweep: Sweep) -> Iterator[Block]:
    """The first swept key runs down a figure, and the others tell the figures apart."""
    stacks = [
        points[start : start + _MOST_PANELS]
        for _, points in sweep.groups()
        for start in range(0, len(points), _MOST_PANELS)
    ]
    for number, points in enumerate(stacks[:_MOST_FIGURES], 1):
        name = f"frontier-{number}" if number > 1 else "frontier"
        yield _chart(name, points, sweep.part.accuracy_m)
    if len(stacks) > _MOST_FIGURES:
        yield "Further points are not drawn; see results.csv."


def _chart(name: str, points: Sequence[SavedPoint], accuracy_m: float | None) -> Chart:
    figure, grid = style.new_figure(len(points), 1, 0.6 + 1.85 * len(points), sharex=True)
    rows = [row for point in points for row in point.rows]
    for axes, point in zip(grid[:, 0], points, strict=True):
        accuracy.draw_against_cost(axes, point.rows, "fronthaul_bps", accuracy.POSITION, accuracy_m)
        lines = [title_of(point.labels)]
        if accuracy_m is not None:
            axes.axhline(accuracy_m, **_GOAL)
            lines.append(f"Cheapest within {accuracy_m:g} m: {_cheapest(point)}")
        style.set_title(axes, *lines)
    note = accuracy.finish_cost_axis(grid[:, 0], rows, "fronthaul_bps", "Fronthaul (bit/s)")
    entries, marks_note = accuracy.marks(rows)
    entries.append(style.key("on the Pareto front", marker="o", linestyle="", markersize=4))
    if accuracy_m is not None:
        entries.append(style.key(f"{accuracy_m:g} m", **_GOAL))
    style.add_legend(figure, entries)
    caption = "Position RMSE, outliers included, against the bit rate of all receivers together."
    caption += " A marker is filled if no cheaper mode is as accurate."
    if any(row["missing_share"] for row in rows):
        marks_note += " Such a mode is never on the front, nor named the cheapest."
    return Chart(name, figure, caption + note + marks_note)


def _cheapest(point: SavedPoint) -> str:
    row = next((row for row in point.rows if row.get("cheapest")), None)
    return "none" if row is None else f"{row['mode']}, {style.bit_rate(row['fronthaul_bps'])}"
