"""Figures of like panels, one for each plan, mode or transmitter."""

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from isacnet._report import style
from isacnet_model.plan import Plan
from isacnet_model.scenario import Scenario

Panel = tuple[str, Scenario, Plan]  # with its title
_TITLE_IN, _LABELS_IN, _BAR_IN = 0.33, 0.5, 0.55


def panel_grid(
    count: int, columns: int, tallness: float, x_label: str, y_label: str
) -> tuple[Figure, list[Axes]]:
    """`tallness` is a panel's height over its width. Those on the edges get the labels."""
    columns = min(columns, count)
    rows, width_in = math.ceil(count / columns), (style.WIDTH_IN - _LABELS_IN) / columns - 0.08
    height_in = 0.3 + rows * (_TITLE_IN + tallness * width_in)
    figure, grid = style.new_figure(rows, columns, height_in)
    for spare in grid.flat[count:]:
        spare.remove()
    for index, axes in enumerate(grid.flat[:count]):
        axes.set_xlabel(x_label if index + columns >= count else "")
        axes.set_ylabel("" if index % columns else y_label)
        axes.locator_params(nbins=6 - columns)
        axes.grid(False)
    return figure, list(grid.flat[:count])


def hide_repeated_ticks(grid: list[Axes]) -> None:
    """Where all panels have the same limits, those on the edges speak for the rest."""
    alike_x, alike_y = (
        len({get(axes) for axes in grid}) == 1 for get in (Axes.get_xlim, Axes.get_ylim)
    )
    for axes in grid:
        axes.tick_params(
            labelbottom=bool(axes.get_xlabel()) or not alike_x,
            labelleft=bool(axes.get_ylabel()) or not alike_y,
        )


def colour_bar(figure: Figure, grid: list[Axes], image: Any, label: str, extend: str) -> Any:
    """Below the panels, so that they keep the column's width. The figure grows to make room."""
    figure.set_figheight(figure.get_figheight() + _BAR_IN)
    placing: style.Look = {"location": "bottom", "aspect": 32, "pad": 0.04 / figure.get_figheight()}
    placing["ticks"] = MaxNLocator(6, steps=[1, 2, 5, 10])
    return figure.colorbar(image, ax=grid, label=label, extend=extend, **placing)
