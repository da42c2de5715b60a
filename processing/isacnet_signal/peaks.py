"""A receiver's reports: the peaks of each link's map, with their strengths and covariance."""

from dataclasses import dataclass

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_signal.correlator import Echoes

_WEAKEST = 1e-20


@dataclass(frozen=True)
class Peaks:
    """Up to K peaks per link, strongest first. An empty place has strength 0."""

    coordinates: Floats  # (l, K, C) in bins
    strength: Floats  # (l, K)
    covariance: Floats  # (l, C, C) of the first peak; the others' go as 1 / strength

    @classmethod
    def ranked(cls, coordinates: Floats, strength: Floats, unit_covariance: Floats) -> "Peaks":
        """Sort peaks (l, K) and add the local CRB at the estimated, never the true, amplitude."""
        if any(row != sorted(row, reverse=True) for row in strength.tolist()):
            place = np.arange(len(strength))[:, None], np.argsort(-strength, 1, kind="stable")
            coordinates, strength = coordinates[place], strength[place]
        covariance = unit_covariance / np.maximum(strength[:, :1, None], _WEAKEST)
        return cls(coordinates, strength, covariance)


def peaks_with_covariance(echoes: Echoes, coordinates: Floats, strength: Floats) -> Peaks:
    return Peaks.ranked(coordinates, strength, echoes.unit_covariance)
