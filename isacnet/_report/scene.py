"""The deployment with the estimates, and their errors beside the bound's ellipse."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from isacnet._report import area_maps, style
from isacnet._report.area_maps import ELEVATION, PLAN_VIEW, View
from isacnet._report.page import Chart
from isacnet._results.estimates import Estimates
from isacnet_model import bounds
from isacnet_model.arrays import Floats
from isacnet_model.downlink import user_positions_m
from isacnet_model.geometry import Deployment, position_of, spatial
from isacnet_model.plan import Plan
from isacnet_model.scenario import Scenario

_RADIUS_95 = math.sqrt(-2 * math.log(0.05))  # of a plane Gaussian, in standard deviations
_MOST_LINK_STATES = 100_000  # links x states over which a bound is averaged
_MOST_NAMES = 12
_DOTS: style.Look = {
    "linestyle": "",
    "markersize": 2.5,
    "markeredgewidth": 0.4,
    "markerfacecolor": "none",
}
_QUANTITIES = (("Position", "m"), ("Velocity", "m/s"))


def scene_chart(scenario: Scenario, plan: Plan, estimates: dict[str, Estimates]) -> Chart:
    """A row of panels for each view: from above, and from the side if heights are searched."""
    scored = any(np.isfinite(one.state - one.truth).any() for one in estimates.values())
    views, dimensions = area_maps.views_of(scenario), len(scenario.sensing.area_m)
    height_in, width_in = (2.55, style.WIDTH_IN) if scored else (3.8, 4.2)
    figure, grid = style.new_figure(
        len(views), 3 if scored else 1, height_in * len(views), width_in
    )
    limits = {mode: _bounds(scenario, plan, mode, one) for mode, one in estimates.items()}
    deployments = dict(zip(views, grid[:, 0], strict=True))
    for view, axes in deployments.items():
        entries = _draw_deployment(axes, scenario, view)
        for mode, one in estimates.items():
            look = style.mode_look(mode)
            axes.plot(*one.state[:, view].T, **look, **_DOTS)
            entries.append(style.key(mode, linestyle="", markerfacecolor="none", **look))
        states = np.vstack([np.zeros((0, 2)), *(one.state[:, view] for one in estimates.values())])
        fits = np.concatenate([np.zeros(0, str), *(one.fit for one in estimates.values())])
        entries += style.mark_fits(axes, states[:, 0], states[:, 1], fits)
    caption = "The stations, the searched area and the estimates"
    caption += ", from above and from the side." if ELEVATION in views else "."
    if drawable := [mode for mode in limits if len(limits[mode][0])]:
        factor = _draw_magnified(deployments, scenario, *limits[drawable[0]])
        for axes in deployments.values():
            axes.set_title(f"{axes.get_title()} (bound \N{MULTIPLICATION SIGN}{factor:g})")
        entries.append(style.key("bound, 95%", linestyle="--", linewidth=0.9))
        caption += (
            f" The ellipses there are the bound of {drawable[0]}, magnified {factor:g} times."
        )
    if scored:
        caption += " Beside it, each estimate minus the truth."
        for row, column in np.ndindex(len(views), len(_QUANTITIES)):
            axes, view, (name, unit) = grid[row, 1 + column], views[row], _QUANTITIES[column]
            shown = [axis + column * dimensions for axis in view]
            errors = {mode: (one.state - one.truth)[:, shown] for mode, one in estimates.items()}
            spreads = {mode: _typical(limits[mode][1], shown) for mode in drawable}
            seen = " in elevation" if view == ELEVATION else ""
            caption += _draw_errors(axes, f"{name} errors{seen}", errors, spreads)
            across, up = area_maps.axis_labels(view, unit)
            axes.set(xlabel=across, ylabel=up, title=f"{name} error{seen}")
    if drawable:
        caption += (
            " An ellipse holds 95% of Gaussian errors at the bound. Its size is the median frame's,"
            " and its shape that of the first plan with every link present."
        )
    style.add_legend(figure, entries)
    return Chart("deployment", figure, caption)


def _draw_deployment(axes: Axes, scenario: Scenario, view: View) -> list[Line2D]:
    deployment = Deployment.of(scenario)
    (left, right), (bottom, top) = deployment.area_m.take(view, 0)
    corners = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
    entries = [style.key("Tx", **area_maps.TX_LOOK), style.key("Rx", **area_maps.RX_LOOK)]
    entries += axes.plot(*corners, color=style.GREY, linewidth=0.6, label="area")
    area_maps.draw_stations(axes, scenario, view)
    for label, marker, places_m in (
        ("user", "+", user_positions_m(scenario)),
        ("clutter", "x", spatial(one.position_m for one in scenario.clutter)),
    ):
        if len(places_m):
            entries += axes.plot(*places_m[:, view].T, marker, color=style.BLACK, label=label)
    if view == PLAN_VIEW and len(deployment.stations_m) <= _MOST_NAMES:
        sites: dict[tuple[float, float], list[str]] = {}
        for name, (x_m, y_m, _) in zip(scenario.node_names, deployment.stations_m, strict=False):
            sites.setdefault((x_m, y_m), []).append(name)
        for site_m, names in sites.items():
            offset = (0, 5) if 2 * site_m[1] >= bottom + top else (0, -11)
            placing: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "size": 7}
            axes.annotate(", ".join(names), site_m, offset, **placing)
    across, up = area_maps.axis_labels(view)
    title = "Deployment" if view == PLAN_VIEW else "Elevation"
    axes.set(xlabel=across, ylabel=up, title=title, xmargin=0.13, ymargin=0.13)
    axes.set_aspect("equal", "datalim")
    axes.set_box_aspect(1)
    axes.locator_params(nbins=5)
    return entries


def _bounds(scenario: Scenario, plan: Plan, mode: str, rows: Estimates) -> tuple[Floats, Floats]:
    """True states (S, 2d) spread over the run, and the bound's covariance (S, 2d, 2d) at each.

    The saved rows hold each bound's trace but not its shape, which is worked out again.
    """
    known = np.flatnonzero(np.isfinite(rows.position_bound_m + rows.state[:, 0]))
    size = rows.state.shape[1]
    if not len(known):
        return np.zeros((0, size)), np.zeros((0, size, size))
    # Drawn at random, since a stride could fall in step with the targets.
    most = _MOST_LINK_STATES // (len(scenario.tx) * len(scenario.rx))
    known = np.sort(np.random.default_rng(0).permutation(known)[:most])
    shape = area_maps.bound_at(scenario, plan, mode, rows.truth[known])
    finite = np.isfinite(shape).all((1, 2))
    known, shape = known[finite], shape[finite]
    sizes = np.stack([rows.position_bound_m[known], rows.velocity_bound_mps[known]], -1)
    scale = np.repeat(
        sizes / np.sqrt(np.stack(bounds.block_variances(shape), -1)), size // 2, axis=-1
    )
    return rows.truth[known], shape * scale[:, :, None] * scale[:, None, :]


def _draw_magnified(
    panels: Mapping[View, Axes], scenario: Scenario, states: Floats, covariances: Floats
) -> float:
    """An ellipse in each view for each group of nearby states. Returns the magnification."""
    side_m, outlines = float(np.ptp(scenario.sensing.area_m, axis=1).max()), []
    while len(states):
        near = np.linalg.norm(position_of(states - states[0]), axis=1) <= 0.2 * side_m
        mean = states[near].mean(0)
        outlines += [
            (axes, mean.take(view), _ellipse(_typical(covariances[near], view)))
            for view, axes in panels.items()
        ]
        states, covariances = states[~near], covariances[~near]
    wanted = max(0.15 * side_m / max(np.abs(outline).max() for *_, outline in outlines), 1)
    decade = 10.0 ** math.floor(math.log10(wanted))
    factor = decade * max(step for step in (1, 2, 3, 5) if step * decade <= wanted)
    for axes, centre_m, outline in outlines:
        axes.plot(*(centre_m + factor * outline).T, "--", color=style.BLACK, linewidth=0.8)
    return factor


def _draw_errors(
    axes: Axes, name: str, errors: Mapping[str, Floats], spreads: Mapping[str, Floats]
) -> str:
    """Returns a sentence on the errors that fall outside the panel, if any do."""
    outlines = {mode: _ellipse(spread) for mode, spread in spreads.items()}
    sizes = {mode: np.abs(one[np.isfinite(one[:, 0])]).max(1) for mode, one in errors.items()}
    typical = min(float(np.percentile(one, 90)) for one in sizes.values() if len(one))
    reach = 1.6 * max([typical, 1e-12, *(np.abs(one).max() for one in outlines.values())])
    for mode, error in errors.items():
        look = style.mode_look(mode)
        axes.plot(*error.T, alpha=0.6, **look, **_DOTS)
        if mode in outlines:
            axes.plot(*outlines[mode].T, "--", color=look["color"], linewidth=1, zorder=3)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.locator_params(nbins=5)
    outside = [f"{n} of {mode}" for mode, one in sizes.items() if (n := np.sum(one > reach))]
    return f" {name} outside the panel: {', '.join(outside)}." if outside else ""


def _typical(covariances: Floats, entries: Sequence[int]) -> Floats:
    """(2, 2) the mean shape at the median size, which a few near-singular frames cannot set."""
    blocks = covariances.take(entries, 1).take(entries, 2)
    sizes = np.trace(blocks, axis1=1, axis2=2)
    return np.asarray(np.median(sizes) * np.mean(blocks / sizes[:, None, None], axis=0))


def _ellipse(covariance: Floats) -> Floats:
    """(65, 2) the outline that holds 95% of a Gaussian of covariance (2, 2)."""
    variances, directions = np.linalg.eigh(covariance)
    turn = np.linspace(0, 2 * np.pi, 65)
    circle = np.stack([np.cos(turn), np.sin(turn)], -1)
    outline: Floats = _RADIUS_95 * (circle * np.sqrt(np.maximum(variances, 0))) @ directions.T
    return outline
