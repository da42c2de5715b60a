"""The delays and Dopplers that the area and the top speed allow."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from isacnet_model.arrays import Floats, Ints
from isacnet_model.geometry import Deployment

CELLS_PER_BIN = 4
# Around a window that is interpolated: six for the taps, and two for a state just outside the area.
PADDING_CELLS = 8
_ROUGH_CELLS = 5  # of those
_MARGIN_BINS = 0.4  # keeps a peak at the limit of the search clear of the map's edge


@dataclass(frozen=True, eq=False)
class Window:
    """A lattice of cells for each link: cell (i, j) lies at origin + (i, j) * step, in bins."""

    origin: Floats  # (links, 2)
    step: Floats  # (2,)
    shape: tuple[int, int]
    rough_cells: int = 0  # along each edge: they serve to interpolate others, and are not read

    @classmethod
    def of_search(cls, deployment: Deployment, step: Floats | None = None) -> Self:
        """Cells lie at whole multiples of the step, as those of a zero-padded FFT do."""
        step = np.full(2, 1 / CELLS_PER_BIN) if step is None else step
        low, high = search_limits(deployment)
        first, last = np.floor((low - _MARGIN_BINS) / step), np.ceil((high + _MARGIN_BINS) / step)
        delays, dopplers = (last - first).max(0).astype(int) + 1
        return cls(first * step, step, (int(delays), int(dopplers)))

    def only(self, links: Ints) -> "Window":
        return Window(self.origin[links], self.step, self.shape)

    def padded(self) -> "Window":
        shape = (self.shape[0] + 2 * PADDING_CELLS, self.shape[1] + 2 * PADDING_CELLS)
        return Window(self.origin - PADDING_CELLS * self.step, self.step, shape, _ROUGH_CELLS)

    def of_differences(self, links: int) -> "Window":
        """Centred on 0, and wide enough to interpolate the offset between any two of its cells."""
        half = np.array(self.shape) + PADDING_CELLS
        delays, dopplers = (2 * half + 1).tolist()
        return Window(np.tile(-half * self.step, (links, 1)), self.step, (delays, dopplers))

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def offsets(self) -> tuple[Floats, Floats]:
        """The cells' delays (D,) and Dopplers (V,), from the origin."""
        return np.arange(self.shape[0]) * self.step[0], np.arange(self.shape[1]) * self.step[1]


def search_limits(deployment: Deployment) -> tuple[Floats, Floats]:
    """The lowest and the highest coordinates (L, 2) of a target in the search, in bins."""
    samples = 1 + 2 ** (7 - deployment.dimensions)  # per axis
    path_m = sum(deployment.distances_m(deployment.lattice_m(samples)))
    # Between samples a path can be shorter by their diagonal; the longest ends at a corner.
    slack_m = np.linalg.norm(np.diff(deployment.area_m)) / (samples - 1)
    shortest_m = np.maximum(np.min(path_m, 0) - slack_m, deployment.baselines_m)
    rate_mps = np.full(deployment.link_count, 2 * deployment.max_speed_mps)
    return (
        np.stack([shortest_m, -rate_mps], -1) / deployment.bin_sizes,
        np.stack([np.max(path_m, 0), rate_mps], -1) / deployment.bin_sizes,
    )
