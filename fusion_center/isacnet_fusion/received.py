"""What the fusion center has of each receiver, once a payload is decoded."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isacnet_model.arrays import Bools, Floats
from isacnet_model.pilots import Pilots
from isacnet_signal.peaks import Peaks


@dataclass(frozen=True)
class Reports:
    """Up to K peaks on each of the l links that a receiver heard, in the transmitters' order."""

    coordinates: Floats  # (l, K, 2) delay and Doppler, in bins
    strength: Floats  # (l, K) the link's SNR at that peak, as a ratio; 0 is no peak
    # (l, 2, 2) of each link's strongest peak, in bins squared. By default, the CRB at its strength.
    covariance: Floats | None = None

    @classmethod
    def of(cls, peaks: Peaks, heard: Bools) -> "Reports":
        return cls(peaks.coordinates[heard], peaks.strength[heard], peaks.covariance[heard])

    def as_peaks(self, unit_covariance: Floats) -> Peaks:
        """`unit_covariance` (l, 2, 2) is each link's CRB at a strength of 1."""
        coordinates, strength = (
            np.asarray(self.coordinates, float),
            np.asarray(self.strength, float),
        )
        peaks = Peaks.ranked(coordinates, strength, unit_covariance)
        if self.covariance is None:
            return peaks
        return Peaks(peaks.coordinates, peaks.strength, np.asarray(self.covariance, float))


@dataclass(frozen=True)
class Contribution:
    """What one receiver sent about one frame."""

    receiver: int
    heard: Bools  # (P,) the transmitters that it has a link with
    noise_w: Floats  # (P,) per RE, the codec's quantisation included
    content: Any  # the sensing REs (R,), `Reports`, or what only the mode's own rule reads

    def is_readable(self, pilots: Pilots) -> bool:
        """Whether the content is of a kind that the search knows."""
        if isinstance(self.content, np.ndarray):
            return bool(self.content.shape == pilots.tx.shape)
        return isinstance(self.content, Reports)
