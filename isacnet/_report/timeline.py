"""Figures of what happened in a run: errors frame by frame, detections, and the links."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from isacnet._report import crowding, style
from isacnet._report.page import Block, Chart
from isacnet._results.estimates import Estimates
from isacnet._results.scoring import OK
from isacnet._results.summary import RunSummary
from isacnet_model.arrays import Bools, Floats
from isacnet_model.geometry import position_of
from isacnet_nodes.wire.messages import WARMUP

_MOST_PANELS = 8
_MOST_LINKS = 24


def error_chart(summary: RunSummary, estimates: dict[str, Estimates]) -> Chart:
    shown = dict(list(estimates.items())[:_MOST_PANELS])
    figure, grid = style.new_figure(
        len(shown), 1, 0.5 + 1.05 * len(shown), sharex=True, sharey=True
    )
    entries: dict[str, Artist] = {}
    for axes, (mode, rows) in zip(grid[:, 0], shown.items(), strict=True):
        axes.set(yscale="log", ylim=_error_range_m(shown), xmargin=0.01)
        axes.set_title(mode, loc="left", pad=3)
        for drawn in _draw_errors(axes, mode, rows) + _draw_events(axes, summary, rows):
            entries.setdefault(str(drawn.get_label()), drawn)
        axes.set_ylabel("Error (m)")
        style.plain_log_ticks(axes.yaxis, 4)
    grid[-1, 0].set_xlabel("Frame")
    grid[-1, 0].locator_params("x", integer=True)
    style.add_legend(figure, [one for label, one in entries.items() if not label.startswith("_")])
    caption = "Each estimate's position error. Ticks along the top mark frames without one."
    if len(shown) < len(estimates):
        caption += f" Only the first {len(shown)} modes are drawn."
    return Chart("errors-over-time", figure, caption)


def _distance_m(states: Floats, rows: Estimates) -> Floats:
    return np.asarray(np.linalg.norm(position_of(states - rows.truth), axis=1))


def _error_range_m(estimates: dict[str, Estimates]) -> tuple[float, float]:
    """With room at the top for the ticks."""
    every_m = np.concatenate(
        [
            [_distance_m(rows.state, rows), _distance_m(rows.track, rows), rows.position_bound_m]
            for rows in estimates.values()
        ],
        axis=None,
    )
    if not len(known_m := every_m[every_m > 0]):
        return 0.1, 10
    low_m, high_m = known_m.min() / 1.3, known_m.max() * 1.3
    return low_m, high_m * (high_m / low_m) ** 0.15


def _draw_errors(axes: Axes, mode: str, rows: Estimates) -> list[Artist]:
    errors_m = _distance_m(rows.state, rows)
    drawn: list[Artist] = [
        *style.draw_estimates(axes, rows.frame.astype(float), errors_m, rows.fit, mode, "")
    ]
    for target in np.unique(rows.target[rows.target >= 0]):
        own = rows.target == target
        for label, level_m, look in (
            ("bound", rows.position_bound_m, {"ls": "--", "color": style.BLACK, "lw": 0.7}),
            ("track", _distance_m(rows.track, rows), {"color": style.ORANGE, "lw": 1}),
        ):
            if np.isfinite(level_m[own]).any():
                drawn += axes.plot(rows.frame[own], level_m[own], label=label, **look)  # type: ignore[arg-type]
    if len(gaps := rows.frame[~np.isin(rows.status, (OK, WARMUP)) & (rows.target >= 0)]):
        drawn += axes.plot(
            gaps,
            np.full(len(gaps), 0.94),
            "|",
            color=style.VERMILION,
            transform=axes.get_xaxis_transform(),
            label="no estimate",
        )
    return drawn


def _draw_events(axes: Axes, summary: RunSummary, rows: Estimates) -> list[Artist]:
    drawn: list[Artist] = []
    if summary.warmup_frames:
        drawn.append(axes.axvspan(0, summary.warmup_frames - 0.5, color="#ddd", label="warm-up"))
    for label, frames, look in (
        ("new plan", [plan.from_frame for plan in summary.plans[1:]], (":", style.GREY)),
        ("node down or back", [event.frame for event in summary.events], ("-.", style.PURPLE)),
    ):
        drawn += [
            axes.axvline(frame, ls=look[0], color=look[1], lw=0.8, label=label)
            for frame in set(frames)
            if frame <= rows.frame[-1]
        ]
    return drawn


def detection_chart(estimates: dict[str, Estimates]) -> Block:
    """A panel for each kind of error that happened."""
    kinds: dict[str, dict[str, Bools]] = {"Targets missed so far": {}, "False alarms so far": {}}
    for mode, rows in estimates.items():
        is_target, found = np.isfinite(rows.truth[:, 0]), rows.status == OK
        missed = is_target & ~found & (rows.status != WARMUP)
        for by_mode, wrong in zip(kinds.values(), (missed, found & ~is_target), strict=True):
            by_mode[mode] = wrong
    kinds = {label: own for label, own in kinds.items() if any(map(np.any, own.values()))}
    if not kinds:
        count = max(rows.frame[-1] for rows in estimates.values()) + 1
        return f"In {count:,} frames, no mode missed a target or raised a false alarm."
    figure, grid = style.new_figure(len(kinds), 1, 0.4 + 1.5 * len(kinds), sharex=True)
    for axes, (label, by_mode) in zip(grid[:, 0], kinds.items(), strict=True):
        for mode, wrong in by_mode.items():
            if wrong.any():
                frames, look = estimates[mode].frame, style.mode_look(mode)
                axes.step(frames, wrong.cumsum(), where="post", color=look["color"])
                crowding.draw_point(axes, frames[-1], wrong.sum(), look)
                name = style.shortened(mode, 14)
                crowding.draw_label(axes, name, frames[-1], wrong.sum(), look["color"])
        axes.set_ylim(0, 1.15 * axes.get_ylim()[1])
        axes.set_ylabel(label)
        axes.locator_params(integer=True, nbins=6)
    grid[-1, 0].set_xlim(right=1.3 * axes.get_xlim()[1])  # room for the labels
    grid[-1, 0].set_xlabel("Frame")
    grid[-1, 0].locator_params("x", integer=True)
    caption = "Misses and false alarms, added up over the frames. A mode with none is not drawn."
    caption += " There were none of the other kind." * (len(kinds) == 1)
    return Chart("detections", figure, caption)


def link_chart(summary: RunSummary) -> Chart:
    every = [
        (m, rx, link) for m, one in summary.modes.items() for rx, link in one.receivers.items()
    ]
    links = every
    if len(every) > _MOST_LINKS:
        links = sorted(every, key=lambda one: -(one[2].lost + one[2].overflowed + one[2].late))
        links = links[:_MOST_LINKS]
    figure, ((latency, fates),) = style.new_figure(1, 2, 0.7 + 0.17 * len(links), sharey=True)
    for place, (mode, _, link) in enumerate(links):
        if link.latency is not None:
            times_ms = 1e3 * link.latency.p50_s, 1e3 * link.latency.p99_s
            latency.plot(times_ms, (place, place), markevery=[0], **style.mode_look(mode))
    latency.set_yticks(
        range(len(links)), [f"{style.shortened(mode, 14)}, {rx}" for mode, rx, _ in links]
    )
    latency.set(xlabel="Latency, median to\n99th percentile (ms)", ylim=(len(links) - 0.4, -0.6))
    if latency.dataLim.x0 > 0 and 20 * latency.dataLim.x0 < latency.dataLim.x1 < np.inf:
        latency.set_xscale("log")
        style.plain_log_ticks(latency.xaxis, 3)
    else:
        latency.set_xlim(left=-0.02 * latency.get_xlim()[1])
    start, entries = np.zeros(len(links)), []
    for field, label, colour in (
        ("lost", "lost", "#222"),
        ("overflowed", "queue full", "#888"),
        ("late", "late", "#ccc"),
    ):
        share = np.array([100 * getattr(one, field) / max(one.messages, 1) for *_, one in links])
        fates.barh(range(len(links)), share, 0.6, start, color=colour)
        entries.append(Patch(color=colour, label=label))
        start += share
    fates.set(xlabel="Messages\nnot fused (%)", xlim=(0, max(1.05 * start.max(), 1)))
    style.add_legend(figure, entries)
    caption = "Each link's latency in emulated time, and what became of the messages not fused."
    if len(links) < len(every):
        caption += f" These are the {len(links)} links of {len(every)} that lost the most."
    return Chart("links", figure, caption)
