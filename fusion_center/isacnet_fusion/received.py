"""What the fusion center has of each receiver, once a payload is decoded."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isacnet_model.arrays import Bools, Floats
from isacnet_model.geometry import Deployment
from isacnet_model.pilots import Pilots
from isacnet_signal.peaks import Peaks

_UNKNOWN_BINS2 = 1e9


@dataclass(frozen=True)
class Reports:
    """Up to K peaks on each of the l links that a receiver heard, in the transmitters' order."""

    coordinates: Floats  # (l, K, C) delay, Doppler and with arrays two angles, in bins
    strength: Floats  # (l, K) the link's SNR at that peak, as a ratio; 0 is no peak
    # (l, C, C) of each link's strongest peak, in bins squared. By default, the CRB at its strength.
    covariance: Floats | None = None

    @classmethod
    def of(cls, peaks: Peaks, heard: Bools) -> "Reports":
        return cls(peaks.coordinates[heard], peaks.strength[heard], peaks.covariance[heard])

    def as_peaks(self, unit_covariance: Floats) -> Peaks:
        """`unit_covariance` (l, C, C) is each link's CRB at a strength of 1.

        Angles that the reports leave out count as unknown.
        """
        coordinates = np.asarray(self.coordinates, float)
        if missing := unit_covariance.shape[2] - (given := coordinates.shape[2]):
            coordinates = np.pad(coordinates, ((0, 0), (0, 0), (0, missing)))
            unit_covariance = unit_covariance.copy()
            unit_covariance[:, given:, given:] = _UNKNOWN_BINS2 * np.eye(missing)
        peaks = Peaks.ranked(coordinates, np.asarray(self.strength, float), unit_covariance)
        if self.covariance is not None:
            peaks.covariance[:, :given, :given] = self.covariance
        return peaks


@dataclass(frozen=True)
class Contribution:
    """What one receiver sent about one frame."""

    receiver: int
    heard: Bools  # (P,) the transmitters that it has a link with
    noise_w: Floats  # (P,) per RE, the codec's quantisation included
    content: Any  # the sensing REs ([K,] R), `Reports`, or what only the mode's own rule reads

    def is_readable(self, deployment: Deployment, pilots: Pilots) -> bool:
        """Whether the content is of a kind that the search knows."""
        if isinstance(self.content, np.ndarray):
            elements = deployment.apertures[self.receiver].element_axis
            return bool(self.content.shape == (*elements, len(pilots.tx)))
        return isinstance(self.content, Reports)
