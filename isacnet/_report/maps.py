"""Pictures of a plan: who uses each RE, the ambiguity surface, and the bound over the area."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from isacnet._report import style
from isacnet._report.page import Chart
from isacnet_model import bounds
from isacnet_model.ambiguity import ambiguity_surface
from isacnet_model.arrays import Floats
from isacnet_model.link_budget import nominal_state
from isacnet_model.modes import Format
from isacnet_model.plan import Plan
from isacnet_model.scenario import Scenario

_MOST_CELLS = 300  # along a side; more would fall between the pixels
_DATA_COLOUR = "#d9d9d9"
_FLOOR_DB = -20
_POOLED = " Neighbouring cells are merged to fit, and the largest of them is shown."
Panel = tuple[str, Scenario, Plan]  # with its title
TX_LOOK = {"marker": "^", "color": style.BLACK, "linestyle": "", "markersize": 7}
RX_LOOK = TX_LOOK | {"marker": "o", "markerfacecolor": "white", "markersize": 5}


def allocation_chart(plan: Plan) -> Chart:
    figure, ((use, power),) = style.new_figure(1, 2, 2.1, sharey=True)
    _draw_use(use, plan)
    power_w = _pooled(plan.sensing_power_w.sum(0) + plan.data_power_w.sum((0, 1)))
    level_dbm = 10 * np.ma.log10(power_w) + 30
    floor_dbm = max(level_dbm.min(), level_dbm.max() - 40) - 1
    image = _show_grid(power, plan, level_dbm, vmin=floor_dbm)
    figure.colorbar(image, label="Power per RE (dBm)", pad=0.02)
    use.set(xlabel="Subcarrier", ylabel="OFDM symbol", title="Use")
    power.set(xlabel="Subcarrier", title="Power")
    style.add_legend(figure, _use_keys([plan]))
    caption = "What each resource element (RE) is used for, and its power."
    return Chart("re-map", figure, caption + _pooling_note([plan]))


def use_chart(name: str, panels: Sequence[Panel]) -> Chart:
    figure, grid = _panel_grid(len(panels), 1.5, "Subcarrier", "OFDM symbol")
    for axes, (title, _, plan) in zip(grid, panels, strict=True):
        _draw_use(axes, plan)
        style.set_title(axes, title)
    plans = [plan for _, _, plan in panels]
    style.add_legend(figure, _use_keys(plans))
    return Chart(name, figure, "What each RE is used for." + _pooling_note(plans))


def ambiguity_chart(name: str, panels: Sequence[tuple[str, Scenario, Floats]]) -> Chart:
    """Each panel is a title, a scenario and one transmitter's sensing powers (N, M)."""
    figure, grid = _panel_grid(len(panels), 1.8, "Delay (bins)", "Doppler (bins)")
    note = ""
    for axes, (title, scenario, power_w) in zip(grid, panels, strict=True):
        window = max(scenario.sidelobe_window_bins[0], 1), max(scenario.sidelobe_window_bins[1], 1)
        oversampling = 4 if power_w.size <= 2**17 else 1
        surface = ambiguity_surface(power_w, window, oversampling)[2] / (power_w.mean() or 1)
        note = _POOLED if max(surface.shape) > _MOST_CELLS else note
        delay, doppler = (half + 0.5 / oversampling for half in window)
        level_db = 20 * np.log10(np.maximum(_pooled(surface), 1e-9))
        extent = (-delay, delay, -doppler, doppler)
        image = axes.imshow(level_db.T, extent=extent, vmin=_FLOOR_DB, vmax=0, cmap="magma")
        style.set_title(axes, title if power_w.any() else f"{title}: does not sense")
        axes.grid(False)
    _colour_bar(figure, grid, image, "Ambiguity (dB)", "min")
    caption = (
        "The ambiguity function relative to its main lobe, over the window of the sidelobe limit. "
        "The limit holds at whole bins only, unless planner.sidelobe_oversampling is set."
    )
    return Chart(name, figure, caption + note)


def bound_map_chart(
    name: str, panels: Sequence[tuple[Panel, Format | None]], columns: int | None = None
) -> Chart:
    """One colour scale serves all panels. Without a format the bound is the SLF CRB."""
    figure, grid = _panel_grid(len(panels), 2.3, "x (m)", "y (m)", columns, square=True)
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
    bar = _colour_bar(figure, grid, image, "Position bound (m)", "max")
    style.plain_log_ticks(bar.ax.yaxis)
    planned = style.key("planned for", marker="x", linestyle="", color=style.VERMILION)
    style.add_legend(figure, [style.key("Tx", **TX_LOOK), style.key("Rx", **RX_LOOK), planned])
    caption = "The position bound for a target at each place, at its nominal velocity."
    if panels[0][0][1].sensing.link_budget == "snr":
        caption += " The links' mean SNR is held at sensing.snr_db wherever the target is."
    if any(np.ma.is_masked(one) for one in maps_m):
        caption += " Where the area is blank, the links cannot fix the state."
    return Chart(name, figure, caption)


def draw_stations(axes: Axes, scenario: Scenario) -> None:
    axes.plot(*np.transpose([tx.position_m for tx in scenario.tx]), **TX_LOOK)  # type: ignore[arg-type]
    axes.plot(*np.transpose([rx.position_m for rx in scenario.rx]), **RX_LOOK)  # type: ignore[arg-type]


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


def _panel_grid(
    count: int,
    row_in: float,
    x_label: str,
    y_label: str,
    columns: int | None = None,
    square: bool = False,
) -> tuple[Figure, list[Axes]]:
    columns = columns or (2 if count == 4 else min(count, 3))
    rows = math.ceil(count / columns)
    if square:
        row_in = min(row_in, 6 / columns)
    width_in = min(style.WIDTH_IN, 1.2 + columns * (row_in if square else 3))
    figure, grid = style.new_figure(rows, columns, 0.4 + rows * row_in, width_in)
    for spare in grid.flat[count:]:
        spare.remove()
    for index, axes in enumerate(grid.flat[:count]):
        axes.set_xlabel(x_label if index >= (rows - 1) * columns else "")
        axes.set_ylabel("" if index % columns else y_label)
    return figure, list(grid.flat[:count])


def _colour_bar(figure: Figure, grid: list[Axes], image: Any, label: str, extend: str) -> Any:
    slimness = 8 * figure.get_figheight()  # the same width in a figure of any height
    return figure.colorbar(image, ax=grid, label=label, extend=extend, pad=0.02, aspect=slimness)


def _tx_colours(plan: Plan) -> Sequence[str]:
    """Past six transmitters, colours would repeat, so all get one."""
    count = len(plan.sensing_power_w)
    return style.PALETTE[:count] if count <= 6 else [style.BLUE] * count


def _draw_use(axes: Axes, plan: Plan) -> None:
    sensing = plan.sensing_power_w
    code = np.where(sensing.any(0), 2 + sensing.argmax(0), plan.data_power_w.any((0, 1)))
    colours = ListedColormap(["white", _DATA_COLOUR, *_tx_colours(plan)])
    _show_grid(axes, plan, _pooled(code), cmap=colours, vmin=-0.5, vmax=colours.N - 0.5)


def _use_keys(plans: Sequence[Plan]) -> list[Patch]:
    colours = {
        colour: f"tx{p} senses" if len(plan.sensing_power_w) <= 6 else "sensing"
        for plan in plans
        for p, colour in enumerate(_tx_colours(plan), 1)
    }
    if any(plan.data_power_w.any() for plan in plans):
        colours[_DATA_COLOUR] = "data"
    colours["white"] = "not known" if plans[0].scheme == "recorded" else "unused"
    return [Patch(fc=colour, ec=style.GREY, lw=0.4, label=use) for colour, use in colours.items()]


def _show_grid(axes: Axes, plan: Plan, values: Any, **colouring: Any) -> Any:
    subcarriers, symbols = plan.sensing_power_w.shape[1:]
    axes.grid(False)
    axes.locator_params(integer=True, nbins=5)
    # The best REs are often the outermost, and the frame must not cover them.
    axes.spines[:].set_position(("outward", 1))
    extent = (-0.5, subcarriers - 0.5, -0.5, symbols - 0.5)
    return axes.imshow(values.T, extent=extent, **colouring)


def _pooled(values: Floats) -> Floats:
    for axis, size in enumerate(values.shape):
        if size > _MOST_CELLS:
            values = np.maximum.reduceat(values, np.arange(_MOST_CELLS) * size // _MOST_CELLS, axis)
    return values


def _pooling_note(plans: Sequence[Plan]) -> str:
    pooled = any(max(plan.sensing_power_w.shape[1:]) > _MOST_CELLS for plan in plans)
    return " Neighbouring REs are merged to fit, so sensing looks denser than it is." * pooled
