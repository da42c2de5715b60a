"""Pictures of a plan: who uses each RE at what power, and the ambiguity surface."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from isacnet._report import style
from isacnet._report.page import Chart
from isacnet._report.panels import Panel, colour_bar, hide_repeated_ticks, panel_grid
from isacnet_model.ambiguity import ambiguity_surface
from isacnet_model.arrays import Floats
from isacnet_model.plan import Plan
from isacnet_model.scenario import Scenario

_MOST_CELLS = 300  # along a side; more would fall between the pixels
_CORNER_CELLS = 60
_DATA_COLOUR = "#e2e2e2"
_SMALLEST_PT, _MOST_COVERED = 2.4, 0.3  # a sensing RE's side, and what all may cover of a panel
_POOLED = " Neighbouring cells are merged to fit, and the largest of them is shown."


def allocation_chart(plan: Plan) -> Chart:
    figure, ((use,), (power,)) = style.new_figure(2, 1, 3.7, sharex=True)
    whole, plan = plan, _legible_part(plan)
    is_enlarged = _draw_use(use, plan, 1)
    power_w = _pooled(plan.sensing_power_w.sum(0) + plan.data_power_w.sum((0, 1)))
    level_dbm = 10 * np.ma.log10(power_w) + 30
    floor_dbm = max(level_dbm.min(), level_dbm.max() - 40) - 1
    image = _show_grid(power, plan, level_dbm, vmin=floor_dbm, vmax=level_dbm.max() + 1)
    colour_bar(figure, [use, power], image, "Power per RE (dBm)", "neither")
    use.set(ylabel="OFDM symbol", title="Use")
    power.set(xlabel="Subcarrier", ylabel="OFDM symbol", title="Power")
    style.add_legend(figure, _use_keys([plan]))
    caption = "What each resource element (RE) is used for, and its power."
    return Chart("re-map", figure, caption + _size_note([whole], is_enlarged))


def use_chart(name: str, panels: Sequence[Panel]) -> Chart:
    columns, shape = _layout(len(panels))
    figure, grid = panel_grid(len(panels), columns, shape, "Subcarrier", "OFDM symbol")
    is_enlarged = False
    for axes, (title, _, plan) in zip(grid, panels, strict=True):
        is_enlarged |= _draw_use(axes, _legible_part(plan), columns)
        style.set_title(axes, title)
    hide_repeated_ticks(grid)
    plans = [plan for _, _, plan in panels]
    style.add_legend(figure, _use_keys(plans))
    return Chart(name, figure, "What each RE is used for." + _size_note(plans, is_enlarged))


def ambiguity_chart(name: str, panels: Sequence[tuple[str, Scenario, Floats]]) -> Chart:
    """Each panel is a title, a scenario and one transmitter's sensing powers (N, M)."""
    figure, grid = panel_grid(len(panels), *_layout(len(panels)), "Delay (bins)", "Doppler (bins)")
    note = ""
    floor_db = min(-20, *(scenario.planner.sidelobe_db - 5 for _, scenario, _ in panels))
    for axes, (title, scenario, power_w) in zip(grid, panels, strict=True):
        window = max(scenario.sidelobe_window_bins[0], 1), max(scenario.sidelobe_window_bins[1], 1)
        oversampling = 4 if power_w.size <= 2**17 else 1
        surface = ambiguity_surface(power_w, window, oversampling)[2] / (power_w.mean() or 1)
        note = _POOLED if max(surface.shape) > _MOST_CELLS else note
        delay, doppler = (half + 0.5 / oversampling for half in window)
        level_db = 20 * np.log10(np.maximum(_pooled(surface), 1e-9))
        extent = (-delay, delay, -doppler, doppler)
        image = axes.imshow(level_db.T, extent=extent, vmin=floor_db, vmax=0, cmap="magma")
        style.set_title(axes, title if power_w.any() else f"{title}: does not sense")
    hide_repeated_ticks(grid)
    colour_bar(figure, grid, image, "Ambiguity (dB)", "min")
    caption = (
        "The ambiguity function relative to its main lobe, over the window of the sidelobe limit. "
        "The limit holds at whole bins only, unless planner.sidelobe_oversampling is set."
    )
    return Chart(name, figure, caption + note)


def _layout(count: int) -> tuple[int, float]:
    """The columns, and a panel's height over its width."""
    return (1, 0.45) if count <= 3 else (2, 0.72)


def _legible_part(plan: Plan) -> Plan:
    """A corner of the grid, where merging its cells would hide one transmitter under another."""
    senses = plan.sensing_power_w > 0
    if max(senses.shape[1:]) <= _MOST_CELLS:
        return plan
    sharing = sum(_pooled(own.astype(float)) for own in senses)
    corner = np.s_[..., :_CORNER_CELLS, :_CORNER_CELLS]
    if np.mean(sharing > 1) < _MOST_COVERED or not senses[corner].any():
        return plan
    return replace(
        plan, sensing_power_w=plan.sensing_power_w[corner], data_power_w=plan.data_power_w[corner]
    )


def _tx_colours(plan: Plan) -> Sequence[str]:
    """Past six transmitters, colours would repeat, so all get one."""
    count = len(plan.sensing_power_w)
    return style.PALETTE[:count] if count <= 6 else [style.BLUE] * count


def _draw_use(axes: Axes, plan: Plan, columns: int) -> bool:
    """Returns whether the sensing REs were enlarged, as those that would be specks are."""
    sensing = plan.sensing_power_w
    code = np.where(sensing.any(0), 2 + sensing.argmax(0), plan.data_power_w.any((0, 1)))
    colours = ListedColormap(["white", _DATA_COLOUR, *_tx_colours(plan)])
    _show_grid(axes, plan, _pooled(code), cmap=colours, vmin=-0.5, vmax=colours.N - 0.5)
    width_pt = 72 * (style.WIDTH_IN - 0.6) / columns
    sides_pt = np.array([width_pt, width_pt / 2])
    tx, subcarrier, symbol = np.nonzero(sensing)
    room = _MOST_COVERED * sides_pt.prod() / max(len(tx), 1)
    if (side_pt := min(_SMALLEST_PT, np.sqrt(room))) <= (sides_pt / code.shape).min():
        return False
    inks = np.take(_tx_colours(plan), tx)
    axes.scatter(subcarrier, symbol, side_pt**2, c=inks, marker="s", linewidths=0, clip_on=False)
    return True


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
    axes.locator_params(integer=True, nbins=4)
    # The best REs are often the outermost, and the frame must not cover them.
    axes.spines[["left", "bottom"]].set_position(("outward", 2))
    axes.spines[["right", "top"]].set_visible(False)
    extent = (-0.5, subcarriers - 0.5, -0.5, symbols - 0.5)
    return axes.imshow(values.T, extent=extent, **colouring)


def _pooled(values: Floats) -> Floats:
    for axis, size in enumerate(values.shape):
        if size > _MOST_CELLS:
            values = np.maximum.reduceat(values, np.arange(_MOST_CELLS) * size // _MOST_CELLS, axis)
    return values


def _size_note(plans: Sequence[Plan], is_enlarged: bool) -> str:
    parts = list(map(_legible_part, plans))
    note = " Of a dense mask, only the first REs are shown." * (parts != list(plans))
    if any(max(part.sensing_power_w.shape[1:]) > _MOST_CELLS for part in parts):
        return note + " Neighbouring REs are merged to fit, so sensing looks denser than it is."
    return note + " Sparse sensing REs are drawn larger than they are." * is_enlarged
