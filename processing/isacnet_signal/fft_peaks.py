"""The peak of a K x K point FFT, without computing the cells that the search rules out."""

import numpy as np

from isacnet_model.arrays import Floats, Ints
from isacnet_model.bounds import lattice_covariance
from isacnet_model.geometry import Deployment
from isacnet_model.pilots import Pilots
from isacnet_signal.correlator import ArrayEchoes, Correlator, Echoes
from isacnet_signal.peaks import Peaks, peaks_with_covariance
from isacnet_signal.summits import ml_peaks
from isacnet_signal.window import CELLS_PER_BIN, Window

_NEIGHBOURS = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)])
_RIVAL_PEAKS = 3


class FftExtractor:
    def __init__(self, deployment: Deployment, pilots: Pilots, links: Ints, points: int) -> None:
        self._step = np.array(pilots.shape) / points
        self._rounding = lattice_covariance(pilots.shape, points)
        # A lattice finer than the usual map has its highest cell beside a continuous peak.
        self._coarse: Correlator | None = None
        if self._step.max() > 0.5 / CELLS_PER_BIN:
            stride = np.maximum(np.floor(0.5 / CELLS_PER_BIN / self._step), 1)
            window = Window.of_search(deployment, self._step * stride)
            self._coarse = Correlator(pilots, window.only(links))

    def peaks(self, echoes: Echoes) -> Peaks:
        """An array is first steered to the exact angles of each link's highest peak."""
        if not isinstance(echoes, ArrayEchoes):
            return self._on_the_lattice(echoes)
        exact = ml_peaks(echoes)
        found = self._on_the_lattice(echoes.steered(exact.coordinates[:, 0, 2:]))
        exact.coordinates[..., :2], exact.covariance[:, :2, :2] = (
            found.coordinates,
            found.covariance,
        )
        return Peaks(exact.coordinates, found.strength, exact.covariance)

    def _on_the_lattice(self, echoes: Echoes) -> Peaks:
        if self._coarse is None:
            near = ml_peaks(echoes, _RIVAL_PEAKS).coordinates.swapaxes(0, 1)
            cells, strength = self._best_around(echoes, near)
        else:
            coarse = Echoes(self._coarse, echoes.samples, echoes.receivers)
            cells, strength = _highest_cell(coarse)
            if (self._coarse.window.step > self._step).any():
                cells, strength = self._best_around(echoes, self._along_fine_axis(echoes, cells))
        peaks = peaks_with_covariance(echoes, cells.swapaxes(0, 1), strength.T.astype(float))
        return Peaks(peaks.coordinates, peaks.strength, peaks.covariance + self._rounding)

    def _along_fine_axis(self, echoes: Echoes, cells: Floats) -> Floats:
        """Climb from cells (1, l, 2) along the one axis on which the coarse window skips cells."""
        axis = int(self._step.argmin())
        curvature = echoes.correlator.pilots.unit_information[echoes.tx, axis, axis]
        cells = cells.copy()
        for _ in range(4):
            strength, gradient = echoes.strength_at(cells)
            step = gradient[..., axis] / np.maximum(strength * curvature, 1e-30)
            cells[..., axis] += np.clip(step, -0.1, 0.1)
        return cells

    def _best_around(self, echoes: Echoes, points: Floats) -> tuple[Floats, Floats]:
        """Of the lattice cells around points (C, l, 2), the best (1, l, 2) and its strength."""
        cells = np.rint(points / self._step) + _NEIGHBOURS[:, None, None, :]
        cells = cells.reshape(-1, *points.shape[1:]) * self._step
        strength = echoes.strength_at(cells)[0]
        best = strength.argmax(0), np.arange(points.shape[1])
        return cells[best][None], strength[best][None]


def _highest_cell(echoes: Echoes) -> tuple[Floats, Floats]:
    """The coordinates (1, l, 2) and the strength (1, l) of each map's highest cell."""
    window, heights = echoes.correlator.window, echoes.maps.reshape(len(echoes.maps), -1)
    cells = np.column_stack(np.divmod(heights.argmax(1), window.shape[1]))
    return (echoes.origin + cells * window.step)[None], heights.max(1)[None]
