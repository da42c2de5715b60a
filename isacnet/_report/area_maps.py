"""The stations from above and from the side, and the position bound between them."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from isacnet._report import style
from isacnet._report.page import Chart
from isacnet._report.panels import Panel, colour_bar, hide_repeated_ticks, panel_grid
from isacnet_model import bounds
from isacnet_model.arrays import Floats
from isacnet_model.geometry import Deployment
from isacnet_model.link_budget import nominal_state
from isacnet_model.plan import Plan
from isacnet_model.scenario import Scenario
from isacnet_nodes.modes.base import BoundContext
from isacnet_nodes.modes.catalogue import find_built_in

# A receiver's square frames the triangle of a transmitter on the same site.
_TX: style.Look = {"marker": "^", "color": style.BLACK, "linestyle": "", "markersize": 4.5}
_RX: style.Look = _TX | {"marker": "s", "markerfacecolor": "none", "markersize": 7}

View = tuple[int, int]  # the axes that run across a panel and up it
PLAN_VIEW, ELEVATION = (0, 1), (0, 2)
BoundPanels = Sequence[tuple[Panel, str | None]]


def views_of(scenario: Scenario) -> list[View]:
    return [PLAN_VIEW, ELEVATION] if len(scenario.sensing.area_m) == 3 else [PLAN_VIEW]


def axis_labels(view: View) -> tuple[str, str]:
    return f"{'xyz'[view[0]]} (m)", f"{'xyz'[view[1]]} (m)"


def bound_map_charts(name: str, panels: BoundPanels, columns: int | None = None) -> Iterator[Chart]:
    """A plan view, and an elevation of those panels whose heights are searched."""
    yield _bound_map_chart(name, panels, PLAN_VIEW, columns)
    if upright := [panel for panel in panels if ELEVATION in views_of(panel[0][1])]:
        yield _bound_map_chart(f"{name}-elevation", upright, ELEVATION, columns)


def _bound_map_chart(name: str, panels: BoundPanels, view: View, columns: int | None) -> Chart:
    """One colour scale serves all panels. Without a mode the bound is the SLF CRB."""
    shape = max(tallness(panel[1], view) for panel, _ in panels)
    columns = columns or (2 if len(panels) <= 8 else 3)
    figure, grid = panel_grid(len(panels), columns, min(shape, 1), *axis_labels(view))
    maps_m = [_bound_map_m(scenario, plan, form, view) for (_, scenario, plan), form in panels]
    known_m = np.concatenate([one.compressed() for one in maps_m])
    low_m, high_m = np.percentile(known_m, (0, 99)) if len(known_m) else (1, 1)
    scale = LogNorm(low_m, max(high_m, 1.1 * low_m))
    for axes, ((title, scenario, _), _), map_m in zip(grid, panels, maps_m, strict=True):
        extent = (*scenario.sensing.area_m[view[0]], *scenario.sensing.area_m[view[1]])
        image = axes.imshow(map_m, extent=extent, norm=scale, aspect="equal")
        axes.use_sticky_edges = False
        entries = draw_stations(axes, scenario, view)
        planned_m = nominal_state(scenario).take(view)
        axes.plot(*planned_m, "x", color=style.VERMILION, markeredgewidth=1.4)
        style.set_title(axes, title)
        axes.update_datalim(_corners_m(scenario, view))
        axes.margins(0.015 * columns)
        axes.autoscale()
    hide_repeated_ticks(grid)
    bar = colour_bar(figure, grid, image, "Position bound (m)", "max")
    style.plain_log_ticks(bar.ax.xaxis)
    planned = style.key("planned for", marker="x", linestyle="", color=style.VERMILION)
    style.add_legend(figure, [*entries, planned])
    caption = "The position bound for a target at each place, at its nominal velocity."
    caption += _cut([scenario for (_, scenario, _), _ in panels], view)
    if panels[0][0][1].sensing.link_budget == "snr":
        caption += " The links' mean SNR is held at sensing.snr_db wherever the target is."
    levels = [
        f"{title}: {np.percentile(one.compressed(), 50):#.3g} and "
        f"{np.percentile(one.compressed(), 95):#.3g} m"
        for ((title, _, _), _), one in zip(panels, maps_m, strict=True)
        if one.count()
    ]
    caption += f" Median and 95th percentile over the map, {'; '.join(levels)}."
    if any(np.ma.is_masked(one) for one in maps_m):
        caption += " Where the area is blank, the links cannot fix the state."
    return Chart(name, figure, caption)


def draw_stations(axes: Axes, scenario: Scenario, view: View) -> list[Line2D]:
    """Returns the entries for a legend."""
    deployment = Deployment.of(scenario)
    return [
        *axes.plot(*deployment.tx_m[:, view].T, label="Tx", **_TX),
        *axes.plot(*deployment.rx_m[:, view].T, label="Rx", **_RX),
    ]


def tallness(scenario: Scenario, view: View) -> float:
    """The height of a view of the stations and the area, over its width."""
    width_m, height_m = np.diff(_corners_m(scenario, view), axis=0)[0]
    return float(height_m / width_m)


def _corners_m(scenario: Scenario, view: View) -> Floats:
    """(2, 2) the lowest and the highest corner of a view, with room for markers at its edge."""
    deployment = Deployment.of(scenario)
    places_m = np.vstack([deployment.stations_m[:, view], deployment.area_m.take(view, 0).T])
    room_m = 0.05 * np.ptp(places_m, axis=0).max()
    return np.array([places_m.min(0) - room_m, places_m.max(0) + room_m])


def view_figure(scenario: Scenario) -> tuple[Figure, dict[View, Axes]]:
    """A labelled panel for each view, to scale, with room around the stations."""
    views = views_of(scenario)
    shapes = [np.clip(tallness(scenario, view), 0.4, 0.9) for view in views]
    height_in = 0.2 + sum(0.4 + 2.9 * shape for shape in shapes)
    figure, grid = style.new_figure(len(views), 1, height_in, height_ratios=shapes)
    for view, axes in zip(views, grid[:, 0], strict=True):
        across, up = axis_labels(view)
        axes.set(xlabel=across, ylabel=up, xmargin=0.02, ymargin=0.02)
        axes.update_datalim(_corners_m(scenario, view))
        axes.set_aspect("equal", "datalim")
        axes.locator_params(nbins=6)
        axes.use_sticky_edges = False
    return figure, dict(zip(views, grid[:, 0], strict=True))


def _cut(scenarios: list[Scenario], view: View) -> str:
    """A sentence on where the maps lie along the axis that they leave out, if it is worth one."""
    (hidden,) = {0, 1, 2} - set(view)
    places_m = {Deployment.of(one).in_space(nominal_state(one))[hidden] for one in scenarios}
    searched = any(ELEVATION in views_of(one) for one in scenarios)
    if places_m == {0} and not searched:
        return ""
    value = f", {min(places_m):g} m" if len(places_m) == 1 else ""
    counted = " Where heights are searched, the bound includes the height." * searched
    return f" The map lies at the planned-for {('x', 'y', 'height')[hidden]}{value}.{counted}"


def bound_at(scenario: Scenario, plan: Plan, mode: str | None, states: Floats) -> Floats:
    """(..., 2d, 2d) at states (..., 2d). A user's mode gets the CRB: reports run no such code."""
    links = BoundContext.of_plan(scenario, plan.sensing_power_w, states)
    ours = find_built_in(mode or "")
    covariance = None if ours is None else ours.bound(links)
    return links.crb() if covariance is None else covariance


def _bound_map_m(scenario: Scenario, plan: Plan, form: str | None, view: View) -> Any:
    """(up, across) at the centres of the cells, masked where there is no bound."""
    side = int(np.clip(math.sqrt(1e6 / (len(scenario.tx) * len(scenario.rx))), 16, 100))
    centres = (np.arange(side) + 0.5) / side
    across_m, up_m = (
        low + (high - low) * centres for low, high in np.take(scenario.sensing.area_m, view, 0)
    )
    states = np.tile(nominal_state(scenario), (side, side, 1))
    states[..., view[0]], states[..., view[1]] = across_m, up_m[:, None]
    covariance = np.concatenate(
        [bound_at(scenario, plan, form, strip) for strip in np.array_split(states, 16)]
    )
    return np.ma.sqrt(np.ma.masked_invalid(bounds.block_variances(covariance)[0]))
