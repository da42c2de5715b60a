"""Keeping markers and labels from hiding each other.

That takes their places on the paper, so they are drawn first, and `settle` moves them once the
figure is laid out. Lengths are in points.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.text import Annotation

from isacnet_model.arrays import Floats

_POINT, _LABEL = "point", "label"
_GROWTH = 2.8  # of a marker over one that it surrounds, which leaves a gap between their edges
_LARGEST = 15.5
_GAPS = (1.5, 6, 11, 17, 24, 33, 44)  # from a marker's edge to its label; all but the first are led
_TURNS = np.radians([90, 270, 0, 180, 45, 135, 315, 225, 68, 112, 22, 158, 292, 248, 338, 202])
_DIRECTIONS = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])


def draw_point(axes: Axes, x: float, y: float, look: dict[str, Any]) -> None:
    """A marker that grows around any earlier one in its place."""
    if np.isfinite([x, y]).all():
        axes.plot(x, y, **{"markersize": 3.8, **look, "linestyle": "", "gid": _POINT})


def draw_label(axes: Axes, text: str, x: float, y: float, colour: str = "black") -> None:
    """Text that finds the nearest free place. Earlier labels have the first choice."""
    ink = tuple(0.75 * part for part in to_rgb(colour))  # thin letters need more contrast
    placing: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
    label = axes.annotate(text, (x, y), (0, 0), color=ink, size=7, **placing)
    label.set(gid=_LABEL, in_layout=False, zorder=5)


def settle(figure: Figure) -> None:
    """Lay the figure out, and then its points and labels."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    for axes in figure.axes:
        axes.apply_aspect()
        _nest([line for line in axes.lines if line.get_gid() == _POINT], figure.dpi)
        labels = [t for t in axes.texts if isinstance(t, Annotation) and t.get_gid() == _LABEL]
        if labels:
            _place(axes, labels, 72 / figure.dpi)


def _nest(points: list[Line2D], dpi: float) -> None:
    places, sizes = np.zeros((len(points), 2)), np.zeros(len(points))
    for index, point in enumerate(points):
        places[index] = _vertices(point)[0] * 72 / dpi
        apart = np.linalg.norm(places[:index] - places[index], axis=1)
        size = point.get_markersize()
        under = sizes[:index][apart < 0.65 * size]
        sizes[index] = min(under.max() + _GROWTH, _LARGEST) if len(under) else size
        point.set(markersize=sizes[index], zorder=4 - sizes[index] / 100 - index / 1e6)


def _place(axes: Axes, labels: list[Annotation], scale: float) -> None:
    """Each label takes the place that covers the least, and of those the nearest."""
    frame = axes.bbox.get_points() * scale
    markers, strokes = _obstacles(axes, scale)
    taken = np.zeros((0, 4))  # like those two, boxes by their centre and half-size
    directions, gaps = np.tile(_DIRECTIONS, (len(_GAPS), 1)), np.repeat(_GAPS, len(_DIRECTIONS))
    is_led = gaps > _GAPS[0]
    for label in labels:
        anchor = axes.transData.transform(label.xy) * scale
        half = np.array(label.get_window_extent().size) * scale / 2 + (0.8, 0)
        distances = np.linalg.norm(markers[:, :2] - anchor, axis=1)
        radius = markers[distances < 0.3, 2:].min(1).max(initial=0)
        others = markers[(distances >= 0.3) & (distances < radius + _GAPS[-1])]
        ends = anchor + directions * (radius + gaps)[:, None]
        centres = ends + half * directions / np.abs(directions).max(1, keepdims=True)
        boxes = np.column_stack([centres, np.broadcast_to(half, centres.shape)])
        leaders = np.linspace(anchor + directions * radius, ends, 16, axis=1)
        leaders = np.concatenate([leaders, np.full_like(leaders, 0.3)], -1)

        is_outside = ((centres - half < frame[0] + 1) | (centres + half > frame[1] - 1)).any(1)
        cost = gaps + 1000 * is_outside + 300 * _touches(boxes, taken)
        cost += 150 * _touches(boxes, markers) + 40 * _touches(boxes, strokes)
        cost += is_led * (100 * _touches(leaders, taken) + 8 * _touches(leaders, others)).max(1)
        # Without a leader, a label must be nearer to its own marker than to any other.
        is_vague = ~is_led & _touches(boxes + np.array([0, 0, 2.5, 2.5]), others)
        best = int(np.argmin(cost + 15 * is_vague))

        label.set_position(tuple(centres[best] - anchor))
        taken = np.vstack([taken, boxes[best]])
        if is_led[best]:
            line: dict[str, Any] = {"arrowstyle": "-", "color": label.get_color(), "lw": 0.35}
            line |= {"shrinkA": 0, "shrinkB": radius, "patchA": None}
            end = tuple(ends[best] - anchor)
            axes.annotate("", label.xy, end, "data", "offset points", line, in_layout=False)
            markers = np.vstack([markers, leaders[best]])


def _obstacles(axes: Axes, scale: float) -> tuple[Floats, Floats]:
    """As boxes (n, 4): the markers, and places along the lines."""
    markers, strokes = [np.zeros((0, 4))], [np.zeros((0, 4))]
    for line in axes.lines:
        places = _vertices(line) * scale
        if marker := MarkerStyle(line.get_marker()):
            outline = marker.get_transform().transform(np.array(marker.get_path().vertices))
            half = np.abs(outline).max(0) * line.get_markersize() + 0.4
            markers.append(np.column_stack([places, np.broadcast_to(half, places.shape)]))
        if line.get_linestyle() != "None":
            along = np.linspace(places[:-1], places[1:], 60).reshape(-1, 2)
            strokes.append(np.column_stack([along, np.zeros_like(along)]))
    return np.unique(np.vstack(markers).round(1), axis=0), np.vstack(strokes)


def _touches(boxes: Floats, others: Floats) -> Any:
    """Whether each of the boxes (..., 4) overlaps any of the others (n, 4)."""
    apart = np.abs(boxes[..., None, :2] - others[:, :2])
    return (apart < boxes[..., None, 2:] + others[:, 2:]).all(-1).any(-1)


def _vertices(line: Line2D) -> Floats:
    return np.asarray(line.get_transform().transform(line.get_path().vertices))
