"""What a report keeps of the information, against the size of its FFT."""

import numpy as np

from isacnet._report import crowding, style
from isacnet._report.accuracy import values
from isacnet._report.labels import CRB_LABEL, Sweep, title_of
from isacnet._report.page import Block, Chart
from isacnet_nodes.modes.catalogue import find_built_in

_MOST_CURVES = 8


def fft_chart(sweep: Sweep) -> Block:
    """A curve per point, through its `plf-fftK` modes."""
    ours = sorted(filter(None, map(find_built_in, sweep.modes)), key=lambda mode: mode.size)
    sizes = {mode.name: mode.size for mode in ours if mode.form == "plf-fftK"}
    if not sizes:
        return "There is no fft-size figure, since no mode is a plf-fftK."
    figure, stack = style.new_figure(2, 1, 3.9, sharex=True)
    grid = stack[:, 0]
    entries, x = [], np.array(list(sizes.values()))
    for index, point in enumerate(sweep.points[:_MOST_CURVES]):
        by_mode, look = {row["mode"]: row for row in point.rows}, style.series_look(index)
        for axes, column in zip(grid, ("nominal_information", "nominal_crb"), strict=True):
            levels = values([by_mode.get(mode, {}) for mode in sizes], column)
            axes.plot(x, levels, "--", color=look["color"])
            for size, kept in zip(x, levels, strict=True):
                crowding.draw_point(axes, size, kept, look)
            if level := by_mode.get("slf", {}).get(column):
                axes.axhline(level, ls=":", color=look["color"])
        entries.append(style.key(title_of(point.labels) or "plf-fftK", linestyle="--", **look))
    for axes, label in zip(grid, ("Fisher information, tr(F)", CRB_LABEL), strict=True):
        style.log_y(axes, label)
        axes.set_xscale("log")
        ticks = x[:: 1 + (len(x) - 1) // 8]
        axes.set_xticks(ticks, map(str, ticks))
        axes.minorticks_off()
    grid[-1].set_xlabel("FFT size (points per axis)")
    figure.align_ylabels()
    style.add_legend(figure, entries + [style.key("slf", linestyle=":")] * ("slf" in sweep.modes))
    caption = (
        "What FFT extraction with weighted fusion keeps of the information, and its two-stage "
        "bound, at the planned-for state. Positions count in m and velocities in m/s."
    )
    if len(sweep.points) > _MOST_CURVES:
        caption += f" Only the first {_MOST_CURVES} points are drawn."
    return Chart("fft-size", figure, caption)
