"""Each link's delay-Doppler map of one frame, with its peaks and the truth."""

import numpy as np

from isacnet._report import style
from isacnet._report.page import Chart
from isacnet._report.panels import colour_bar, hide_repeated_ticks, panel_grid
from isacnet._results.snapshot import Snapshot
from isacnet_model.arrays import Floats
from isacnet_model.geometry import Deployment
from isacnet_model.scenario import Scenario

_LEAST_SPAN_DB, _MOST_SPAN_DB = 15, 28  # noise alone must not look like an echo
_MARK: style.Look = {"linestyle": "", "color": style.VERMILION, "markersize": 4}
_FIRST, _FURTHER = _MARK | {"marker": "x"}, _MARK | {"marker": "+"}
_TRUTH = style.TARGET_RING | {"markersize": 8}


def delay_doppler_chart(scenario: Scenario, snapshot: Snapshot) -> Chart:
    deployment, count = Deployment.of(scenario), len(snapshot.links)
    per_bin = np.array([1e6 * scenario.ofdm.delay_bin_s, 1e-3 * scenario.ofdm.doppler_bin_hz])
    columns, shape = (2, 0.8) if count <= 8 else (3, 1)
    figure, grid = panel_grid(count, columns, shape, "Delay (µs)", "Doppler (kHz)")
    levels_db = 10 * np.log10(np.maximum(snapshot.strength, 1e-3))
    top_db = max(float(levels_db.max()), _LEAST_SPAN_DB)
    scale: style.Look = {"vmin": max(top_db - _MOST_SPAN_DB, 0), "vmax": top_db, "cmap": "Blues"}
    marks: list[tuple[str, style.Look, Floats]] = [
        ("strongest peak", _FIRST, snapshot.peaks[:, :1]),
        ("further peaks", _FURTHER, snapshot.peaks[:, 1:]),
        ("truth", _TRUTH, snapshot.truth),
    ]
    for row, (axes, link) in enumerate(zip(grid, snapshot.links, strict=True)):
        extent = tuple((snapshot.edges[row] * per_bin).T.ravel())
        image = axes.imshow(levels_db[row].T, extent=extent, **scale)
        for _, look, places in marks:
            axes.plot(*(places[row] * per_bin).T, scalex=False, scaley=False, **look)
        axes.set_title(f"tx{deployment.link_tx[link] + 1}-rx{deployment.link_rx[link] + 1}")
    hide_repeated_ticks(grid)
    colour_bar(figure, grid, image, "Strength over the noise (dB)", "min")
    style.add_legend(
        figure, [style.key(label, **look) for label, look, at in marks if np.isfinite(at).any()]
    )
    caption = f"Each link's matched filter over the search, in frame {snapshot.frame}"
    caption += ", once static paths are removed." if scenario.warmup_frames else "."
    caption += f" The peaks are those that plf-top{snapshot.peaks.shape[1]} reports."
    if count < deployment.link_count:
        caption += f" These are {count} of the {deployment.link_count} links."
    return Chart("delay-doppler", figure, caption)
