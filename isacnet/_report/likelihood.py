"""The links' delay-Doppler maps of one frame, fused over the area."""

import itertools
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter
from scipy import ndimage

from isacnet._report import area_maps, style
from isacnet._report.area_maps import View
from isacnet._report.page import Chart
from isacnet._report.panels import colour_bar
from isacnet._results.estimates import Estimates
from isacnet._results.snapshot import Snapshot
from isacnet_model.arrays import Floats
from isacnet_model.geometry import Deployment, at_rest
from isacnet_model.scenario import Scenario

_TRUTH: style.Look = style.TARGET_RING | {"color": style.VERMILION}
_CELLS = {2: 128, 3: 64}  # along each axis of the area
_LAYERS = 2  # of the cells behind one another in a view, those whose delays promise the most
_MOST_TRIALS = 16  # velocities at each position


def likelihood_chart(
    scenario: Scenario, snapshot: Snapshot, estimates: dict[str, Estimates]
) -> Chart:
    deployment, (figure, views) = Deployment.of(scenario), area_maps.view_figure(scenario)
    maps = fused_maps(deployment, snapshot, list(views))
    scale: style.Look = {"vmin": np.min(maps), "vmax": np.max(maps), "cmap": "Blues"}
    rows = next(iter(estimates.values()), None)
    for (view, axes), values in zip(views.items(), maps, strict=True):
        extent: Any = tuple(deployment.area_m.take(view, 0).ravel())
        image = axes.imshow(values.T, extent=extent, aspect="equal", **scale)
        entries = area_maps.draw_stations(axes, scenario, view)
        truth = np.zeros((0, 3)) if rows is None else rows.truth[rows.frame == snapshot.frame]
        if np.isfinite(truth).any():
            entries += axes.plot(*truth[:, view].T, label="truth", **_TRUTH)
        axes.autoscale()
        axes.grid(False)
    style.set_title(figure.axes[0], f"Fused delays and Dopplers, in frame {snapshot.frame}")
    bar = colour_bar(figure, list(views.values()), image, "Log-likelihood ratio", "neither")
    bar.formatter = EngFormatter(sep="")
    style.add_legend(figure, entries)
    caption = (
        "The likelihood of one target against noise: the sum of the links' maps at the delays and "
        "Dopplers that a state would have. Each position takes the best of the velocities that the "
        "links' strongest Dopplers at its delays imply"
    )
    caption += (
        ", and each view the best position along its line of sight." if len(views) > 1 else "."
    )
    if scenario.fusion.max_targets > 1:
        caption += " The strongest target outshines the rest, until the search subtracts it."
    caption += " The angles that the arrays measure are left out." * deployment.has_arrays
    if len(snapshot.links) < deployment.link_count:
        caption += f" It has {len(snapshot.links)} of the {deployment.link_count} links."
    return Chart("likelihood", figure, caption)


def fused_maps(deployment: Deployment, snapshot: Snapshot, views: list[View]) -> list[Floats]:
    """For each view, (across, up) at the centres of the cells: max over v of sum_l S_l(x, v).

    S_l is link l's strength |a^H y|^2 / (|a|^2 noise) at the delay and Doppler of state (x, v).
    """
    axes, (low_m, high_m) = deployment.dimensions, deployment.area_m.T
    cell_m = (high_m - low_m) / _CELLS[axes]
    places_m = low_m + cell_m * (np.moveaxis(np.indices([_CELLS[axes]] * axes), 0, -1) + 0.5)
    maps = _LinkMaps(deployment, snapshot, float(np.linalg.norm(cell_m)))
    if axes == 2:
        return [np.concatenate([maps.best(strip) for strip in np.split(places_m, 8)])]
    promise, fused = np.array([maps.ceiling(sheet) for sheet in places_m]), []
    for view in views:
        (hidden,) = {0, 1, 2} - set(view)
        order = np.argsort(-promise, hidden).take(range(_LAYERS), hidden)
        layers_m = np.take_along_axis(places_m, order[..., None], hidden)
        fused.append(np.concatenate([maps.best(one) for one in np.split(layers_m, 8)]).max(hidden))
    return fused


class _LinkMaps:
    def __init__(self, deployment: Deployment, snapshot: Snapshot, diagonal_m: float) -> None:
        self._deployment, self._links = deployment, snapshot.links
        self._step = (snapshot.edges[:, 1] - snapshot.edges[:, 0]) / snapshot.strength.shape[1:]
        self._first = snapshot.edges[:, 0] + self._step / 2
        # Within a cell a path varies by up to its diagonal, and no peak may fall between cells.
        reach = round(diagonal_m / deployment.bin_sizes[0] / self._step[0, 0])
        self._strength = ndimage.maximum_filter1d(snapshot.strength, 2 * reach + 1, axis=1)

    def ceiling(self, places_m: Floats) -> Floats:
        """(...,) for positions (..., d), were each link free to take its best Doppler."""
        return np.asarray(self._at_delays(self._strength.max(2), self._delays(places_m)).sum(-1))

    def best(self, places_m: Floats) -> Floats:
        """(...,) for positions (..., d). Any d links' Dopplers give a velocity to try."""
        axes, count = places_m.shape[-1], len(self._links)
        per_mps = self._deployment.linearise(at_rest(places_m))[1][..., self._links, 1, axes:]
        delays = self._delays(places_m)
        strongest = self._first[:, 1:] + self._step[:, 1:] * self._strength.argmax(2)
        dopplers = self._at_delays(strongest, delays)
        subsets = np.array(list(itertools.combinations(range(count), min(axes, count))))
        subsets = np.random.default_rng(0).permutation(subsets)[:_MOST_TRIALS]
        rows = per_mps[..., subsets, :]
        # The ridge gives links that are not independent the slowest velocity that fits them.
        normal = rows.mT @ rows + 1e-6 * np.eye(axes) / self._deployment.bin_sizes[1] ** 2
        velocity = np.linalg.solve(normal, rows.mT @ dopplers[..., subsets, None])[..., 0]
        # The leading link alone too, or its ridge breaks where the others ask for too much speed.
        lead = self._at_delays(self._strength.max(2), delays).argmax(-1)[..., None, None]
        slope = np.take_along_axis(per_mps, lead, -2)
        alone = slope * np.take_along_axis(dopplers[..., None], lead, -2)
        alone /= np.maximum(np.sum(slope**2, -1, keepdims=True), 1e-30)
        velocity = np.concatenate([velocity, alone], -2)
        speed = np.linalg.norm(velocity, axis=-1, keepdims=True)
        velocity /= np.maximum(speed / self._deployment.max_speed_mps, 1)
        cells = (velocity @ per_mps.mT - self._first[:, 1]) / self._step[:, 1]
        total = np.zeros(cells.shape[:-1])
        for link, strength in enumerate(self._strength):
            at = np.broadcast_arrays(delays[..., link, None], cells[..., link])
            total += ndimage.map_coordinates(strength, at, order=1, mode="nearest")
        return np.asarray(total.max(-1))

    def _delays(self, places_m: Floats) -> Floats:
        """(..., l) in each map's cells."""
        path_m = np.add(*self._deployment.distances_m(places_m))[..., self._links]
        cells = (path_m / self._deployment.bin_sizes[0] - self._first[:, 0]) / self._step[:, 0]
        return np.asarray(np.clip(cells, 0, self._strength.shape[1] - 1))

    @staticmethod
    def _at_delays(values: Floats, delays: Floats) -> Floats:
        return np.asarray(values[np.arange(len(values)), np.rint(delays).astype(int)])
