"""Each mode's errors, in panels of its own, beside the ellipse of its bound."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes

from isacnet._report import area_maps, style
from isacnet._report.area_maps import PLAN_VIEW, View
from isacnet._report.page import Chart
from isacnet._results.estimates import Estimates
from isacnet_model import bounds
from isacnet_model.arrays import Floats
from isacnet_model.plan import Plan
from isacnet_model.scenario import Scenario

_MOST_LINK_STATES = 100_000  # links x states over which a bound is averaged
_MOST_ROWS, _DRAWS = 6, 20_000
_QUANTITIES = (("position", "m"), ("velocity", "m/s"))
_BOUND: style.Look = {"linestyle": "--", "color": style.BLACK, "linewidth": 0.8}


def error_charts(
    scenario: Scenario, plan: Plan, estimates: dict[str, Estimates]
) -> Iterator[Chart]:
    """Modes whose estimates and bounds are the very same share a row."""
    alike: dict[bytes, list[str]] = {}
    for mode, rows in estimates.items():
        if np.isfinite(rows.state - rows.truth).any():
            alike.setdefault(rows.state.tobytes() + rows.position_bound_m.tobytes(), []).append(
                mode
            )
    groups = list(alike.values())
    shown = [
        (modes, estimates[modes[0]], _bounds(scenario, plan, modes[0], estimates[modes[0]]))
        for modes in groups[:_MOST_ROWS]
    ]
    rest = ", ".join(mode for modes in groups[_MOST_ROWS:] for mode in modes)
    for view in area_maps.views_of(scenario) if shown else ():
        yield _chart(view, shown, f" There is no room for {rest}." * bool(rest))


def _chart(view: View, shown: Sequence[tuple[list[str], Estimates, Floats]], note: str) -> Chart:
    figure, grid = style.new_figure(len(shown), 2, 0.25 + 1.45 * len(shown))
    figure.set_layout_engine("compressed", wspace=0.06)
    outside = []
    for line, (modes, rows, covariances) in zip(grid, shown, strict=True):
        errors = rows.state - rows.truth
        errors = errors[np.isfinite(errors[:, 0])]
        for column, (axes, (name, unit)) in enumerate(zip(line, _QUANTITIES, strict=True)):
            entries = [axis + column * errors.shape[1] // 2 for axis in view]
            blocks = covariances.take(entries, 1).take(entries, 2)
            blocks = blocks[np.isfinite(blocks).all((1, 2))]  # a velocity may have no bound
            if count := _draw_cloud(axes, modes[0], errors[:, entries], blocks):
                outside.append(f"{count} of {modes[0]} in {name}")
            across, up = (f"{'v' * column}{'xyz'[axis]} error ({unit})" for axis in view)
            axes.set(xlabel=across if line[0] is grid[-1, 0] else "", ylabel=up)
            style.set_title(axes, ", ".join(modes))
    caption = "Each estimate minus the truth, in position and in velocity"
    caption += ". " if view == PLAN_VIEW else ", seen from the side. "
    caption += "Each panel has its own scale."
    if any(np.isfinite(covariances).any() for *_, covariances in shown):
        style.add_legend(figure, [style.key("holds 95% of errors at the bound", **_BOUND)])
        caption += (
            " The ellipse would hold 95% of them, were each frame's Gaussian at its own bound. Its"
            " shape is that of the first plan with every link present."
        )
    caption += f" Outside their panel: {', '.join(outside)}." * bool(outside)
    return Chart("errors" if view == PLAN_VIEW else "errors-elevation", figure, caption + note)


def _draw_cloud(axes: Axes, mode: str, errors: Floats, covariances: Floats) -> int:
    """Returns how many of the errors (S, 2) fall outside the panel."""
    sizes, colour = np.abs(errors).max(1), style.mode_look(mode)["color"]
    reach = max(1.8 * float(np.percentile(sizes, 90)), 1e-12)
    axes.plot(*errors.T, color=colour, alpha=0.7, **style.DOT)
    if len(covariances):
        axes.plot(*(outline := _ellipse(covariances)).T, **_BOUND)
        reach = max(reach, 1.4 * np.abs(outline).max())
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.locator_params(nbins=3, steps=[1, 2, 3, 5, 10], min_n_ticks=3)
    return int(np.sum(sizes > reach))


def _bounds(scenario: Scenario, plan: Plan, mode: str, rows: Estimates) -> Floats:
    """The bound's covariances (S, 2d, 2d) at true states spread over the run.

    The saved rows hold each bound's trace but not its shape, which is worked out again. A block
    with no bound is NaN.
    """
    known = np.flatnonzero(np.isfinite(rows.position_bound_m + rows.state[:, 0]))
    size = rows.state.shape[1]
    if not len(known):
        return np.zeros((0, size, size))
    # Drawn at random, since a stride could fall in step with the targets.
    most = _MOST_LINK_STATES // (len(scenario.tx) * len(scenario.rx))
    known = np.sort(np.random.default_rng(0).permutation(known)[:most])
    shape = area_maps.bound_at(scenario, plan, mode, rows.truth[known])
    shape = np.where(np.isfinite(shape), shape, np.nan)
    sizes = np.stack([rows.position_bound_m[known], rows.velocity_bound_mps[known]], -1)
    scale = np.repeat(
        sizes / np.sqrt(np.stack(bounds.block_variances(shape), -1)), size // 2, axis=-1
    )
    return np.asarray(shape * scale[:, :, None] * scale[:, None, :])


def _ellipse(covariances: Floats) -> Floats:
    """(65, 2) an outline that holds 95% of an even mixture of Gaussians with these (S, 2, 2).

    It has their mean shape, each at unit trace so that no near-singular frame sets it. A mixture
    has no formula for the radius, which is found from seeded draws.
    """
    generator = np.random.default_rng(0)
    shape = _root(np.mean(covariances / np.einsum("sii->s", covariances)[:, None, None], axis=0))
    roots = _root(covariances)[np.arange(_DRAWS) % len(covariances)]
    draws = np.linalg.pinv(shape) @ roots @ generator.standard_normal((_DRAWS, 2, 1))
    radius, turn = np.percentile(np.linalg.norm(draws, axis=1), 95), np.linspace(0, 2 * np.pi, 65)
    return np.asarray(radius * np.column_stack([np.cos(turn), np.sin(turn)]) @ shape.T)


def _root(covariance: Floats) -> Floats:
    """R with R R^T = covariance (..., 2, 2)."""
    variances, directions = np.linalg.eigh(covariance)
    return np.asarray(directions * np.sqrt(np.maximum(variances, 0))[..., None, :])
