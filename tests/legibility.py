"""What is wrong with a laid-out figure, judged from the boxes of its parts."""

from itertools import combinations

import numpy as np
from matplotlib.transforms import Bbox


def flaws(figure):
    box, found = figure.get_tightbbox(), []
    if (box.min < -0.03).any() or (box.max > figure.get_size_inches() + 0.03).any():
        found.append("it is clipped")
    if figure.get_figwidth() > 3.5 or figure.get_figheight() > 9.3:
        found.append("it does not fit a column")
    words = []
    for axes in figure.axes:
        words += [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts, *ticks(axes)]
        for text in filter(lambda text: text.get_text(), axes.texts):
            if any(extent(text).count_contains(places) for places, _ in markers(axes)):
                found.append(f"{text.get_text()!r} hides a marker")
        lone = [(at[0], size) for at, size in markers(axes, gid="point")]
        for (a, a_size), (b, b_size) in combinations(lone, 2):
            if np.linalg.norm(a - b) * 72 / figure.dpi < 2 and abs(a_size - b_size) < 2:
                found.append(f"a marker hides another at {axes.transData.inverted().transform(a)}")
    shown = [(text, extent(text)) for text in words if text.get_visible() and text.get_text()]
    found += [f"{text.get_text()!r} is tiny" for text, _ in shown if text.get_size() < 7]
    for (a, a_box), (b, b_box) in combinations(shown, 2):
        if a_box.overlaps(b_box) and not (a.get_rotation() % 90 and b.get_rotation() % 90):
            found.append(f"{a.get_text()!r} touches {b.get_text()!r}")
    for legend in figure.legends:
        if any(legend.get_window_extent().overlaps(axes.bbox) for axes in figure.axes):
            found.append("the legend covers a panel")
    return found


def extent(text):
    """Without the blank that a font keeps around its letters."""
    box = text.get_window_extent()
    return Bbox([box.min + 0.5, box.max - 0.5])


def ticks(axes):
    for index, axis in enumerate((axes.xaxis, axes.yaxis)):
        low, high = sorted(axis.get_view_interval())
        yield from (t for t in axis.get_ticklabels() if low <= t.get_position()[index] <= high)


def markers(axes, gid=None):
    return [
        (line.get_transform().transform(line.get_xydata()), line.get_markersize())
        for line in axes.lines
        if line.get_marker() not in ("None", "") and gid in (None, line.get_gid())
    ]
