"""A logarithmic axis for loads, which cuts out empty decades where the modes would be crowded."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.path import Path

from isacnet._report import style
from isacnet_model.arrays import Floats

# In decades. What is kept on both sides of a lone load always holds a tick at 1, 2 or 5.
_WIDE_GAP, _KEPT, _CUT = 0.8, 0.2, 0.06
_CROWDED, _TICK_ROOM = 0.08, 0.115  # shares of the axis
_SLASHES = Path([(-1, -1), (0, 1), (0, -1), (1, 1)], [Path.MOVETO, Path.LINETO] * 2)
CUT_NOTE = " The axis is cut where it is marked //."


def set_rate_axis(grid: list[Axes], loads: Floats) -> bool:
    """For panels that share their x axis. Returns whether it was cut."""
    levels = np.unique(np.log10(loads))
    steps, span = np.diff(levels), max(float(np.ptp(levels)), 0.5)
    is_crowded = len(steps) > 0 and steps.min() < _CROWDED * span
    wide = np.flatnonzero((steps > _WIDE_GAP) & is_crowded)
    cuts = np.column_stack([levels[wide] + _KEPT, levels[wide + 1] - _KEPT])
    knots = np.concatenate([[-30], cuts.ravel(), [30]])
    lengths = np.diff(knots)
    lengths[1::2] = _CUT
    places = np.cumsum([0, *lengths])

    def forward(load: Floats) -> Floats:
        return np.asarray(np.interp(np.log10(np.maximum(load, 1e-30)), knots, places))

    def inverse(place: Floats) -> Floats:
        return np.asarray(10 ** np.interp(place, places, knots))

    low, high = forward(10 ** levels[[0, -1]])
    margin = max(0.1 * (high - low), _KEPT)
    limits = inverse(np.array([low - margin, high + margin]))
    stretches = np.reshape([np.log10(limits[0]), *cuts.ravel(), np.log10(limits[1])], (-1, 2))
    decades = range(int(levels[0]) - 1, int(levels[-1]) + 2)
    round_loads = [factor * 10.0**decade for factor in (1, 2, 5) for decade in decades]
    ticks: list[float] = []
    for start, end in sorted(stretches, key=np.ptp):  # a short stretch has few to choose from
        for tick in (load for load in round_loads if start <= np.log10(load) <= end):
            apart = np.abs(forward(np.array(ticks)) - forward(np.array(tick)))
            if (apart > _TICK_ROOM * (high - low + 2 * margin)).all():
                ticks.append(tick)
    for axes in grid:
        axes.set_xscale("function", functions=(forward, inverse))
        axes.set_xticks(sorted(ticks))
        axes.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
        axes.set_xlim(*limits)
        for load in 10 ** cuts.mean(1):
            look: style.Look = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            look |= {"scalex": False, "scaley": False, "in_layout": False, "markersize": 5}
            axes.plot(load, 0, marker=_SLASHES, color=style.BLACK, **look)
    return len(cuts) > 0
