"""Figures of like panels, one for each plan, mode or transmitter."""

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from isacnet._report import style
from isacnet_model.plan import Plan
from isacnet_model.scenario import Scenario

Panel = tuple[str, Scenario, Plan]  # with its title
_LABELS_IN = 0.8  # of a row's height, for its title and ticks


def panel_grid(
    count: int,
    row_in: float,
    x_label: str,
    y_label: str,
    columns: int | None = None,
    square: bool = False,
    tallness: float = 1.0,
) -> tuple[Figure, list[Axes]]:
    """A `tallness` below 1 is the height over the width of panels that are drawn to scale."""
    columns = columns or (2 if count == 4 else min(count, 3))
    rows = math.ceil(count / columns)
    if square:
        row_in = min(row_in, 6.4 / columns)
    width_in = min(style.WIDTH_IN, 1.2 + columns * (row_in if square else 3))
    row_in -= (1 - tallness) * (row_in - _LABELS_IN)
    figure, grid = style.new_figure(rows, columns, 0.4 + rows * row_in, width_in)
    if square:
        figure.set_layout_engine("compressed", h_pad=0.07)
    for spare in grid.flat[count:]:
        spare.remove()
    for index, axes in enumerate(grid.flat[:count]):
        axes.set_xlabel(x_label if index >= (rows - 1) * columns else "")
        axes.set_ylabel("" if index % columns else y_label)
    return figure, list(grid.flat[:count])


def colour_bar(figure: Figure, grid: list[Axes], image: Any, label: str, extend: str) -> Any:
    slimness = 8 * figure.get_figheight()  # the same width in a figure of any height
    return figure.colorbar(image, ax=grid, label=label, extend=extend, pad=0.02, aspect=slimness)
