"""One look for every figure. Colours are Okabe and Ito's, which colour-blind readers tell apart."""

import io
import math
import textwrap
import zlib
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib.rcsetup
import matplotlib.style
import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray

from isacnet._report.fonts import legible
from isacnet_model.arrays import Floats
from isacnet_nodes.modes.catalogue import find_built_in

BLUE, ORANGE, GREEN, VERMILION = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PURPLE, SKY, BLACK, GREY = "#cc79a7", "#56b4e9", "#000000", "#777777"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK, GREY)
MARKERS = "os^vDP<>Xp"
WIDTH_IN = 3.5  # one column of an IEEE page, which a phone also shows at about its true size
Look = dict[str, Any]  # keywords of a line
DOT: Look = {"linestyle": "", "marker": "o", "markersize": 1.8, "markeredgewidth": 0}
_OUTLINE: Look = {"linestyle": "", "color": BLACK, "markerfacecolor": "none"}
TARGET_RING = _OUTLINE | {"marker": "o", "markersize": 10}
# For the estimates whose fit is not good.
_FIT_LOOKS: dict[str, Look] = {
    "weak": _OUTLINE | {"marker": "v", "markersize": 2.8, "markeredgewidth": 0.4},
    "poor": _OUTLINE | {"marker": "D", "markersize": 2.2, "markeredgewidth": 0.4},
}

_SETTINGS = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlepad": 4,
    "axes.labelpad": 2.5,
    "figure.titlesize": 8,
    "figure.labelsize": 8,
    "legend.fontsize": 7.5,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=PALETTE),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.8,
    "legend.frameon": False,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.7,
    "legend.borderpad": 0.1,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "xtick.major.pad": 2,
    "ytick.major.pad": 2,
    "legend.handletextpad": 0.5,
    "image.origin": "lower",
    "image.aspect": "auto",
    "image.interpolation": "none",
    "text.parse_math": False,  # a user's dollar sign is a dollar sign
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}
_OTHER_COLOURS = ("#882255", "#332288", "#999933", "#8c510a", "#117733")
# By the form of a mode's name: its colour, and markers for the powers of two of its size.
_LOOKS = {
    "slf-grid": (BLACK, "s"),
    "slf": (BLUE, "o"),
    "slf-bfpW": (SKY, "v<^>"),
    "plf": (VERMILION, "D"),
    "plf-ls": (ORANGE, "d"),
    "plf-topK": (GREEN, "XPp8*h"),
    "plf-fftK": (PURPLE, "ho^s>vD<Pp"),
    "plf-fftK-ls": (GREY, "pP<Dv>s^oh"),
    "profiles-qW": ("#661100", "^v<>"),
    "objects-topK": ("#4b0092", "*hPX8p"),
    "auto": (BLACK, "*"),
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows a plain `Figure` only once pyplot has been used."""
        self.savefig(png := io.BytesIO(), format="png", dpi=150)
        return png.getvalue()


def house_style(families: Sequence[str]) -> AbstractContextManager[None]:
    """The caller's own matplotlib settings have no effect inside, and are back afterwards."""
    return matplotlib.style.context(["default", _SETTINGS, {"font.family": list(families)}])


def new_figure(rows: int, columns: int, height_in: float, **sharing: Any) -> tuple[Figure, Any]:
    """A figure and its axes (rows, columns)."""
    figure = _Figure((WIDTH_IN, height_in), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def mode_look(mode: str) -> Look:
    """From the name alone, so the same in every figure: a colour per kind, a marker per size."""
    ours = find_built_in(mode)
    if ours is None or ours.form not in _LOOKS:  # a user's, most likely
        draw = zlib.crc32(mode.encode())
        star = (3 + draw % 4, 1, 0)  # of three to six points, which none of ours is
        return {"color": _OTHER_COLOURS[draw // 4 % len(_OTHER_COLOURS)], "marker": star}
    (colour, markers), size = _LOOKS[ours.form], ours.size
    if size.bit_count() <= 1:
        return {"color": colour, "marker": markers[(size.bit_length() - 2) % len(markers)]}
    digits = TextPath((0, 0), str(size))
    centre = digits.get_extents().get_points().mean(0)
    marker = digits.transformed(Affine2D().translate(*-centre))
    return {"color": colour, "marker": marker, "markersize": 6, "markeredgewidth": 0.3}


def series_look(index: int) -> Look:
    return {"color": PALETTE[index % len(PALETTE)], "marker": MARKERS[index % len(MARKERS)]}


def key(label: str, **look: Any) -> Line2D:
    """An entry for a legend."""
    return Line2D([], [], label=label, **{"color": BLACK, **look})


def draw_estimates(
    axes: Axes, x: Floats, y: Floats, fit: NDArray[np.str_], mode: str, label: str
) -> list[Line2D]:
    """Dots, or outlines where the fit is not good. Returns what was drawn, for a legend."""
    kinds = [(~np.isin(fit, list(_FIT_LOOKS)), label, DOT | {"color": mode_look(mode)["color"]})]
    kinds += [(fit == name, f"{name} fit", look) for name, look in _FIT_LOOKS.items()]
    return [
        axes.plot(x[chosen], y[chosen], label=name, **look)[0]
        for of_kind, name, look in kinds
        if (chosen := of_kind & np.isfinite(y)).any()
    ]


def add_legend(figure: Figure, entries: Sequence[Artist]) -> None:
    """Below the panels, where it hides no data. The figure grows to make room."""
    labels = [shortened(str(entry.get_label()), 48) for entry in entries]
    if not labels:
        return
    for rows in range(1, len(labels) + 1):
        widths = [max(map(len, labels[i : i + rows])) for i in range(0, len(labels), rows)]
        if sum(0.33 + 0.056 * width for width in widths) <= figure.get_figwidth():
            break
    figure.legend(entries, labels, loc="outside lower center", ncols=len(widths))
    figure.set_figheight(figure.get_figheight() + 0.05 + 0.16 * rows)


def set_title(axes: Axes, *lines: str) -> None:
    """Wrapped to the panel's width."""
    figure, layout = axes.get_figure(root=True), axes.get_gridspec()
    assert figure is not None and layout is not None
    letters = int(16 * (figure.get_figwidth() - 0.6) / layout.ncols)
    wrapped = (textwrap.fill(line, letters, break_on_hyphens=False) for line in lines if line)
    axes.set_title("\n".join(wrapped))


def bit_rate(rate_bps: float) -> str:
    return ticker.EngFormatter("bit/s")(float(f"{rate_bps:.3g}"))


def shortened(text: str, length: int) -> str:
    """Every word of the user's passes through here on its way into a figure."""
    text = legible(" ".join(text.split()))
    return text if len(text) <= length else text[: length - 1] + "…"


def plain_log_ticks(axis: Axis, most: int = 7) -> None:
    """Label a logarithmic axis as 0.2, 50 or 10M. Call it once the limits are final."""
    low, high = sorted(axis.get_view_interval())
    decades = math.log10(high / low)
    if decades < 0.7:
        axis.set_major_locator(ticker.MaxNLocator(most - 2, steps=[1, 2, 5, 10]))
    else:
        choices = ((1, 2, 3, 5), (1, 2, 5), (1, 3), (1,))
        steps = next(s for s in choices if len(s) * decades <= most or s == (1,))
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=most + 2))
    axis.set_minor_locator(ticker.NullLocator())
    large = ticker.EngFormatter(sep="")
    axis.set_major_formatter(lambda value, _: large(value) if value >= 1e3 else f"{value:.4g}")


def log_y(axes: Axes, label: str) -> None:
    """Call it once everything is drawn."""
    axes.set_ylabel(label)
    if 0 < axes.dataLim.y1 < math.inf:
        axes.set_ymargin(0.08)  # for markers that grow around others
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        room = max(math.sqrt(1.3 * low / high), 1)  # or rounding would fill the panel
        axes.set_ylim(low / room, high * room)
        plain_log_ticks(axes.yaxis, 9)
    else:
        axes.set_yticks([])
        axes.text(0.5, 0.5, "no point has one", transform=axes.transAxes, ha="center")
