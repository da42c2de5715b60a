"""Paths in a map of magnitudes. It has no phases, so sidelobes can only be allowed for."""

from functools import lru_cache

import numpy as np

from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Floats
from isacnet_signal.beams import Lattice, highest_peaks
from isacnet_signal.correlator import Correlator
from isacnet_signal.window import CELLS_PER_BIN

_PEAKS_PER_PATH = 256  # a strong path's sidelobes


def paths_in_magnitudes(
    cells: Floats, lattice: Lattice, gate: float, envelope: Floats, array: Aperture, count: int
) -> tuple[Floats, Floats]:
    """As `highest_peaks`, with the stronger paths' sidelobes counted as noise.

    Where those may add up to the magnitude s, a peak of magnitude m has the strength
    (m - s)^2 / (1 + s^2). `envelope` is the link's, from `sidelobe_envelopes`.
    """
    places, strength = highest_peaks(cells, lattice, gate, _PEAKS_PER_PATH * count)
    places = places[: max(np.count_nonzero(strength), 1)]
    height, leak = np.sqrt(strength[: len(places)]), np.zeros(len(places))
    coordinates, kept, middle = np.zeros((count, 4)), np.zeros(count), np.array(envelope.shape) // 2
    for path in range(count):
        clear = np.maximum(height - leak, 0)
        best = np.argmax(clear * (clear > leak)) if (clear > leak).any() else clear.argmax()
        coordinates[path], kept[path] = places[best], clear[best] ** 2 / (1 + leak[best] ** 2)
        apart = places - places[best]
        share = envelope[*(middle + np.rint(apart[:, :2] * CELLS_PER_BIN).astype(int)).T]
        for elements, angles in zip(array.shape, apart.T[2:], strict=True):
            share /= np.maximum(elements * np.abs(np.sin(np.pi * angles / elements)), 1)
        leak += clear[best] * share
        height[best] = 0
    return coordinates, kept


@lru_cache(16)
def sidelobe_envelopes(correlator: Correlator) -> Floats:
    """(P, D', V') the most that each mask's ambiguity function reaches within a cell."""
    envelope = np.abs(correlator.ambiguity[0]).astype(np.float32)
    for axis in (1, 2):
        envelope = np.max([np.roll(envelope, shift, axis) for shift in (-1, 0, 1)], 0)
    return np.asarray(envelope)
