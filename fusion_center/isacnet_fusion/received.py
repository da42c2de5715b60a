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
        if all(heard.tolist()):
            return cls(peaks.coordinates, peaks.strength, peaks.covariance)
        return cls(peaks.coordinates[heard], peaks.strength[heard], peaks.covariance[heard])


def joined(parts: list[Reports], unit_covariance: Floats) -> Peaks:
    """The links of all, padded to one count of peaks. Angles that are left out count as unknown.

    `unit_covariance` (n, C, C) ends with each link's CRB at a strength of 1.
    """
    shapes = [np.shape(one.coordinates) for one in parts]
    links, axes = sum(shape[0] for shape in shapes), unit_covariance.shape[2]
    strength, unit = (
        np.zeros((links, max(shape[1] for shape in shapes))),
        unit_covariance[-links:].copy(),
    )
    coordinates, first, stated = np.zeros((*strength.shape, axes)), 0, []
    for one, (count, places, given) in zip(parts, shapes, strict=True):
        rows, first = slice(first, first + count), first + count
        coordinates[rows, :places, :given], strength[rows, :places] = one.coordinates, one.strength
        if given < axes:
            unit[rows, given:, given:] = _UNKNOWN_BINS2 * np.eye(axes - given)
        if one.covariance is not None:
            stated.append((rows, given, one.covariance))
    peaks = Peaks.ranked(coordinates, strength, unit)
    for rows, given, covariance in stated:
        peaks.covariance[rows, :given, :given] = covariance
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
