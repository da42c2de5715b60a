"""The stations on the plane, and the position bound between them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from isacnet._report import style
from isacnet._report.page import Chart
from isacnet._report.panels import Panel, colour_bar, panel_grid
from isacnet_model import bounds
from isacnet_model.link_budget import nominal_state
from isacnet_model.modes import Format
from isacnet_model.plan import Plan
from isacnet_model.scenario import Scenario

TX_LOOK: style.Look = {"marker": "^", "color": style.BLACK, "linestyle": "", "markersize": 7}
RX_LOOK: style.Look = TX_LOOK | {"marker": "o", "markerfacecolor": "white", "markersize": 5}


def bound_map_chart(
    name: str, panels: Sequence[tuple[Panel, Format | None]], columns: int | None = None
) -> Chart:
    """One colour scale serves all panels. Without a format the bound is the SLF CRB."""
    figure, grid = panel_grid(len(panels), 2.3, "x (m)", "y (m)", columns, square=True)
    maps_m = [_bound_map_m(scenario, plan, form) for (_, scenario, plan), form in panels]
    known_m = np.concatenate([one.compressed() for one in maps_m])
    low_m, high_m = np.percentile(known_m, (0, 99)) if len(known_m) else (1, 1)
    scale = LogNorm(low_m, max(high_m, 1.1 * low_m))
    for axes, ((title, scenario, _), _), map_m in zip(grid, panels, maps_m, strict=True):
        extent = (*scenario.sensing.area_m[0], *scenario.sensing.area_m[1])
        image = axes.imshow(map_m, extent=extent, norm=scale, aspect="equal")
        axes.use_sticky_edges = False
        draw_stations(axes, scenario)
        axes.plot(*nominal_state(scenario)[:2], "x", color=style.VERMILION, markeredgewidth=1.4)
        style.set_title(axes, title)
        axes.grid(False)
        axes.autoscale()
    bar = colour_bar(figure, grid, image, "Position bound (m)", "max")
    style.plain_log_ticks(bar.ax.yaxis)
    planned = style.key("planned for", marker="x", linestyle="", color=style.VERMILION)
    style.add_legend(figure, [style.key("Tx", **TX_LOOK), style.key("Rx", **RX_LOOK), planned])
    caption = "The position bound for a target at each place, at its nominal velocity."
    if panels[0][0][1].sensing.link_budget == "snr":
        caption += " The links' mean SNR is held at sensing.snr_db wherever the target is."
    levels = [
        f"{title}: {np.percentile(one.compressed(), 50):#.3g} and "
        f"{np.percentile(one.compressed(), 95):#.3g} m"
        for ((title, _, _), _), one in zip(panels, maps_m, strict=True)
        if one.count()
    ]
    caption += f" Median and 95th percentile over the area, {'; '.join(levels)}."
    if any(np.ma.is_masked(one) for one in maps_m):
        caption += " Where the area is blank, the links cannot fix the state."
    return Chart(name, figure, caption)


def draw_stations(axes: Axes, scenario: Scenario) -> None:
    axes.plot(*np.transpose([tx.position_m for tx in scenario.tx]), **TX_LOOK)
    axes.plot(*np.transpose([rx.position_m for rx in scenario.rx]), **RX_LOOK)


def _bound_map_m(scenario: Scenario, plan: Plan, form: Format | None) -> Any:
    """(y, x) at the centres of the cells, masked where there is no bound."""
    side = int(np.clip(math.sqrt(1e6 / (len(scenario.tx) * len(scenario.rx))), 16, 100))
    centres = (np.arange(side) + 0.5) / side
    x_m, y_m = (low + (high - low) * centres for low, high in scenario.sensing.area_m)
    states = np.tile(nominal_state(scenario), (side, side, 1))
    states[..., 0], states[..., 1] = x_m, y_m[:, None]
    covariance = np.concatenate(
        [
            bounds.state_bound(scenario, plan.sensing_power_w, strip, form)
            for strip in np.array_split(states, 16)
        ]
    )
    return np.ma.sqrt(np.ma.masked_invalid(bounds.block_variances(covariance)[0]))
