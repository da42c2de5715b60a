"""Reported peaks as evidence: the links' maps, rebuilt as far as their peaks tell.

Near a peak the log-likelihood is its strength less half the squared Mahalanobis distance. Away
from every peak it is a floor, so a link with no peak at a state has no say in it. Maximising the
sum picks the peaks that agree, and is weighted least squares on those.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isacnet_fusion.evidence import Scores
from isacnet_model.arrays import Floats, Ints
from isacnet_signal.peaks import Peaks
from isacnet_signal.window import Window

_FLOOR = 2.0  # what an echo too weak to be reported is likely to have scored


@dataclass(frozen=True)
class PeakEvidence:
    links: Ints  # (l,)
    window: Window  # of these links
    coordinates: Floats  # (l, K, 2)
    strength: Floats  # (l, K)
    unit_information: Floats  # (l, 2, 2) per unit of strength
    floor: Floats  # (l,)

    @classmethod
    def of(cls, links: Ints, window: Window, peaks: Peaks) -> "PeakEvidence":
        strongest = np.maximum(peaks.strength[:, 0], np.finfo(float).tiny)
        weakest = np.where(peaks.strength > 0, peaks.strength, strongest[:, None]).min(1)
        return cls(
            links,
            window.only(links),
            peaks.coordinates,
            peaks.strength,
            np.linalg.inv(peaks.covariance) / strongest[:, None, None],
            np.minimum(_FLOOR, weakest / 2),
        )

    @cached_property
    def maps(self) -> Floats:
        single = np.float32
        offset = (self.window.origin[:, None] - self.coordinates).astype(single)[..., None, None]
        delays, dopplers = (cells.astype(single) for cells in self.window.offsets)
        delay, doppler = offset[:, :, 0] + delays[:, None], offset[:, :, 1] + dopplers
        strength = self.strength[..., None, None].astype(single)
        bend = (-0.5 * self.unit_information[:, None]).astype(single) * strength
        maps = (2 * bend[..., :1, 1:] * delay) * doppler  # (l, K, D, V)
        maps += strength + bend[..., :1, :1] * delay**2
        maps += bend[..., 1:, 1:] * doppler**2
        return np.asarray(np.maximum(maps.max(1), self.floor[:, None, None].astype(single)))

    def score(self, coordinates: Floats) -> Scores:
        value, pull = self._against_peaks(coordinates)
        guess, link = np.arange(len(value))[:, None], np.arange(len(self.links))
        peak = value.argmax(-1)
        best = value[guess, link, peak]
        weight = self.strength[link, peak] * (best > self.floor)
        return (
            np.maximum(best, self.floor),
            weight[..., None] * pull[guess, link, peak],
            weight[..., None, None] * self.unit_information,
        )

    def explain(self, coordinates: Floats) -> Scores:
        links, targets = coordinates.shape[:2]
        value, pull = self._against_peaks(coordinates.swapaxes(0, 1))
        claimed = self._claims(value)
        weight = claimed * self.strength
        information = np.einsum(
            "tl,tu,lij->ltiuj", weight.sum(-1), np.eye(targets), self.unit_information
        )
        return (
            ((value - self.floor[:, None]) * claimed).sum((0, 2)) + targets * self.floor,
            np.einsum("tlk,tlki->lti", weight, pull).reshape(links, -1),
            information.reshape(links, 2 * targets, 2 * targets),
        )

    def without(self, coordinates: Floats) -> "PeakEvidence":
        claimed = self._claims(self._against_peaks(coordinates.swapaxes(0, 1))[0]).any(0)
        return PeakEvidence(
            self.links,
            self.window,
            self.coordinates,
            self.strength * ~claimed,
            self.unit_information,
            self.floor,
        )

    def _against_peaks(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """Guesses (C, l, 2) to each peak's value (C, l, K) and gradient per unit of strength."""
        offset = self.coordinates - coordinates[:, :, None]
        pull = offset @ self.unit_information
        return self.strength * (1 - (offset * pull).sum(-1) / 2), pull

    def _claims(self, value: Floats) -> Floats:
        """(T, l, K) pairs targets with peaks, one to one on each link, closest fit first."""
        fit = np.where(value > self.floor[:, None], value / np.maximum(self.strength, 1e-300), 0)
        # Among noise peaks that fit about as well as the echo's, strength decides.
        fit = fit**8 * np.minimum(self.strength, 100)
        claimed, link = np.zeros_like(fit), np.arange(fit.shape[1])
        for _ in range(len(fit)):
            target, peak = np.divmod(
                fit.swapaxes(0, 1).reshape(len(link), -1).argmax(1), fit.shape[2]
            )
            claimed[target, link, peak] += fit[target, link, peak] > 0
            fit[target, link, :] = fit[:, link, peak] = 0
        return np.asarray(claimed)
