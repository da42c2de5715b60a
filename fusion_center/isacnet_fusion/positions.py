"""The positions that the search tries. Plane vectors are complex numbers here."""

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_model.geometry import Deployment

POSITIONS_PER_BIN = 8
_FEWEST_POSITIONS = 24  # per axis
_WIDEST_TURN = 0.15  # radians between neighbours, as a station sees them
_DOPPLER_STEP_BINS = 0.4  # the most that such a turn may move the fastest target's Doppler
_MOST_SPLITS = 3
_MOST_ADDED = 2**16


def position_counts(deployment: Deployment) -> tuple[int, int]:
    """The size of the regular lattice, along x and along y."""
    extent_m = np.diff(deployment.area_m)[:, 0]
    counts = np.ceil(extent_m * POSITIONS_PER_BIN / deployment.bin_sizes[0]) + 1
    along_x, along_y = np.maximum(counts, _FEWEST_POSITIONS)
    return int(along_x), int(along_y)


def search_positions(deployment: Deployment) -> tuple[Complexes, Floats]:
    """Positions (G,) in m, and the distance (G,) from each to its neighbours.

    A regular lattice follows the delays. Near a station the direction of the echo, and with it
    the Doppler, changes faster than that, so cells there are split in four.
    """
    x_m, y_m = map(np.linspace, *deployment.area_m.T, position_counts(deployment))
    points, cell = (x_m[:, None] + 1j * y_m).ravel(), complex(x_m[1] - x_m[0], y_m[1] - y_m[0])
    turn = min(
        _WIDEST_TURN, _DOPPLER_STEP_BINS * deployment.bin_sizes[1] / deployment.max_speed_mps
    )
    kept, spacings_m = [], []
    for splits_left in range(_MOST_SPLITS, -1, -1):
        nearest_m = np.full(len(points), np.inf)
        for station in deployment.stations_m @ [1, 1j, 0]:
            np.minimum(nearest_m, np.abs(points - station), out=nearest_m)
        spacing_m = max(cell.real, cell.imag)
        split = spacing_m > turn * nearest_m
        if not splits_left or 4 * np.count_nonzero(split) > _MOST_ADDED:
            split[:] = False
        kept.append(points[~split])
        spacings_m.append(np.full(len(kept[-1]), spacing_m))
        cell /= 2
        corners = np.array([cell, -cell, cell.conjugate(), -cell.conjugate()]) / 2
        points = (points[split, None] + corners).ravel()
    return np.concatenate(kept), np.concatenate(spacings_m)
