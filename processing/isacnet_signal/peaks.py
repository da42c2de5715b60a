"""A receiver's reports: the peaks of each link's map, with their strengths and covariance."""

from dataclasses import dataclass

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_signal.ascent import tolerance
from isacnet_signal.correlator import Echoes

_LONGEST_STEP_BINS = 0.2
_MAX_STEPS = 8
_WEAKEST = 1e-20


@dataclass(frozen=True)
class Peaks:
    """Up to K peaks per link, strongest first. An empty place has strength 0."""

    coordinates: Floats  # (l, K, 2) in bins
    strength: Floats  # (l, K)
    covariance: Floats  # (l, 2, 2) of the first peak; the others' go as 1 / strength


def peaks_with_covariance(echoes: Echoes, coordinates: Floats, strength: Floats) -> Peaks:
    """Sort peaks (l, K) and add the local CRB at the estimated, never the true, amplitude."""
    if strength.shape[1] > 1:
        place = np.arange(len(strength))[:, None], np.argsort(-strength, 1, kind="stable")
        coordinates, strength = coordinates[place], strength[place]
    unit = echoes.correlator.pilots.unit_covariance[echoes.tx]
    return Peaks(coordinates, strength, unit / np.maximum(strength[:, :1, None], _WEAKEST))


def highest_cells(echoes: Echoes, count: int) -> tuple[Floats, Floats]:
    """Coordinates (K, l, 2) and strengths (K, l) of each map's highest local maxima."""
    maps, window = echoes.maps, echoes.correlator.window
    if count == 1:
        heights = maps.reshape(len(maps), -1)
        cells = heights.argmax(1)[None]
    else:
        heights = (maps * (maps >= _highest_neighbour(maps))).reshape(len(maps), -1)
        cells = np.zeros((count, len(maps)), int)
        for link, row in enumerate(heights):
            maxima = np.flatnonzero(row)
            ranked = maxima[np.argsort(-row[maxima], kind="stable")[:count]]
            cells[:, link] = row.argmin()
            cells[: len(ranked), link] = ranked
    coordinates = np.empty((*cells.shape, 2))
    coordinates[..., 0], coordinates[..., 1] = np.divmod(cells, window.shape[1])
    return echoes.origin + coordinates * window.step, heights[np.arange(len(maps)), cells]


def _highest_neighbour(maps: Floats) -> Floats:
    """The maximum over each cell's 3 x 3 neighbourhood."""
    rows = maps.copy()
    np.maximum(rows[:, 1:], maps[:, :-1], out=rows[:, 1:])
    np.maximum(rows[:, :-1], maps[:, 1:], out=rows[:, :-1])
    both = rows.copy()
    np.maximum(both[..., 1:], rows[..., :-1], out=both[..., 1:])
    np.maximum(both[..., :-1], rows[..., 1:], out=both[..., :-1])
    return both


def ml_peaks(echoes: Echoes, count: int = 1) -> Peaks:
    """The `count` highest peaks of each link, each refined to its continuous maximum."""
    coordinates, heights = highest_cells(echoes, count)
    unit_covariance = echoes.correlator.pilots.unit_covariance[echoes.tx]
    # A sidelobe is not shaped like an echo and settles slowly, so only the first is waited for.
    for steps_taken in range(1, _MAX_STEPS + 1):
        strength, gradient = echoes.strength_at(coordinates)
        step = (unit_covariance @ gradient[..., None])[..., 0]
        step /= np.maximum(strength, _WEAKEST)[..., None]
        step = np.minimum(np.maximum(step, -_LONGEST_STEP_BINS), _LONGEST_STEP_BINS)
        coordinates = coordinates + step
        gain = (gradient * step).sum(-1) / 2
        if steps_taken >= 2 and (gain[0] <= tolerance(strength[0])).all():
            break
    strength = (strength + gain) * (heights > 0)
    return peaks_with_covariance(echoes, coordinates.swapaxes(0, 1), strength.T)
