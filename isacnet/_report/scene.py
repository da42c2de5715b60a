"""The deployment: the stations, the truth, and one mode's estimates."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from isacnet._report import area_maps, crowding, style
from isacnet._report.area_maps import ELEVATION, PLAN_VIEW, View
from isacnet._report.page import Chart
from isacnet._results.estimates import Estimates
from isacnet_model.arrays import Floats
from isacnet_model.downlink import user_positions_m
from isacnet_model.geometry import Deployment, spatial
from isacnet_model.scenario import Scenario
from isacnet_nodes.wire.messages import WARMUP

_MOST_NAMES = 12
_TRUTH: style.Look = {
    "marker": "o",
    "color": "#c8c8c8",
    "markersize": 7,
    "zorder": 1.6,
    "markeredgewidth": 0,
}
_WRONG: style.Look = {"color": style.PURPLE, "markerfacecolor": "none", "zorder": 2.9}


def scene_chart(scenario: Scenario, estimates: dict[str, Estimates], title: str = "") -> Chart:
    """From above, and from the side if heights are searched. Modes would overprint each other."""
    figure, views = area_maps.view_figure(scenario)
    found = (mode for mode, rows in estimates.items() if np.isfinite(rows.state).any())
    mode = next(found, next(iter(estimates), None))
    for view, axes in views.items():
        entries = draw_deployment(axes, scenario, view)
        if mode is not None:
            entries += _draw_estimates(axes, scenario, view, mode, estimates[mode])
    caption = "The stations and the searched area"
    caption += ", from above and from the side." if ELEVATION in views else "."
    style.set_title(views[PLAN_VIEW], title)
    if mode is not None:
        frames = len(np.unique(estimates[mode].frame[estimates[mode].status != WARMUP]))
        style.set_title(views[PLAN_VIEW], title, f"Estimates of {mode} in {frames:,} frames")
        caption += f" Each frame adds its targets, and the estimates of {mode} alone."
    style.add_legend(figure, entries)
    return Chart("deployment", figure, caption)


def draw_deployment(axes: Axes, scenario: Scenario, view: View) -> list[Line2D]:
    """Returns the entries for a legend."""
    deployment = Deployment.of(scenario)
    (left, right), (bottom, top) = deployment.area_m.take(view, 0)
    corners = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
    entries = area_maps.draw_stations(axes, scenario, view)
    entries += _draw_boresights(axes, deployment, view)
    entries += axes.plot(*corners, color=style.GREY, linewidth=0.6, label="area")
    for label, marker, places_m in (
        ("user", "+", user_positions_m(scenario)),
        ("clutter", "*", spatial(one.position_m for one in scenario.clutter)),
    ):
        if len(places_m):
            look: style.Look = {"color": style.BLACK, "label": label, "zorder": 3}
            entries += axes.plot(*places_m[:, view].T, marker, **look)
    if view == PLAN_VIEW and len(deployment.stations_m) <= _MOST_NAMES:
        sites: dict[tuple[float, float], list[str]] = {}
        for name, (x_m, y_m, _) in zip(scenario.node_names, deployment.stations_m, strict=False):
            sites.setdefault((x_m, y_m), []).append(name)
        for site_m, names in sites.items():
            crowding.draw_label(axes, ", ".join(names), *site_m)
    return entries


def _draw_boresights(axes: Axes, deployment: Deployment, view: View) -> list[Line2D]:
    """All are equally long in space, so one that points out of the view looks shorter."""
    length_m = 0.25 * np.ptp(deployment.area_m, axis=1).max()
    strokes_m = [
        (site_m, site_m + length_m * antenna.axes[0], np.full(3, np.nan))
        for site_m, antenna in zip(deployment.stations_m, deployment.antennas, strict=True)
        if antenna.elements > 1 or antenna.pattern != "iso"
    ]
    if not strokes_m:
        return []
    return axes.plot(
        *np.vstack(strokes_m)[:, view].T, color=style.ORANGE, label="boresight", zorder=1.9
    )


def _draw_estimates(
    axes: Axes, scenario: Scenario, view: View, mode: str, rows: Estimates
) -> list[Line2D]:
    def draw(places: Floats, label: str, look: style.Look) -> list[Line2D]:
        look = look | {"linestyle": "", "label": label}
        return axes.plot(*places[:, view].T, **look)

    is_true = np.isfinite(rows.truth[:, 0]) & (rows.status != WARMUP)
    is_found = np.isfinite(rows.state[:, 0])
    is_false = is_found & (rows.target < 0)
    entries = draw(rows.truth[is_true], "truth", _TRUTH) if is_true.any() else []
    if (kept := is_found & ~is_false).any():
        x_m, y_m = rows.state[kept][:, view].T
        entries += style.draw_estimates(axes, x_m, y_m, rows.fit[kept], mode, "estimate")
    if not is_true.any() and not is_false.any():
        return entries
    missed = is_true & ~is_found
    if (detects := scenario.fusion.false_alarm_per_frame is not None) or missed.any():
        entries += draw(rows.truth[missed], f"missed ({missed.sum():,})", _WRONG | {"marker": "o"})
    if detects:
        label = f"false alarms ({is_false.sum():,})"
        entries += draw(rows.state[is_false], label, _WRONG | {"marker": "x"})
    first = rows.frame[is_true.argmax()]
    if (together := is_true & (rows.frame == first)).sum() > 1:
        label = f"the {together.sum()} targets of frame {first}"
        entries += draw(rows.truth[together], label, style.TARGET_RING)
    return entries
