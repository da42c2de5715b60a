"""One frame's contributions from the receivers in, target states out."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from isacnet_fusion.detection import detection_threshold
from isacnet_fusion.estimate import (
    NO_DETECTION,
    TOO_FEW_LINKS,
    Estimate,
    NoEstimate,
    least_squares_state,
    most_likely_state,
)
from isacnet_fusion.evidence import EchoEvidence, Evidence, MixedEvidence
from isacnet_fusion.peak_evidence import PeakEvidence
from isacnet_fusion.search import StateSearch
from isacnet_fusion.targets import detect_targets
from isacnet_model.arrays import Bools, Complexes, Floats, Ints
from isacnet_model.modes import Format
from isacnet_model.pilots import Pilots
from isacnet_signal.correlator import Correlator, Echoes
from isacnet_signal.peaks import Peaks


@dataclass(frozen=True)
class Contribution:
    """What one receiver sent about one frame."""

    receiver: int
    heard: Bools  # (P,) the transmitters that it has a link with
    noise_w: Floats  # (P,) per RE, the codec's quantisation included
    content: Complexes | Peaks  # the sensing REs (R,), or peaks for each link heard


class Fuser:
    """Fuses frames sent under one set of pilots."""

    def __init__(
        self,
        search: StateSearch,
        pilots: Pilots,
        max_targets: int = 1,
        false_alarm: float | None = None,
    ) -> None:
        self._search, self.pilots = search, pilots
        self._max_targets, self._false_alarm = max_targets, false_alarm
        self._threshold = lru_cache(64)(self._threshold_for)

    def fuse(self, contributions: list[Contribution], form: Format | None) -> list[Estimate]:
        """`form` is None where receivers have their own formats. Raises NoEstimate."""
        transmitters = len(self.pilots.counts)
        links: dict[int, Ints] = {
            one.receiver: one.receiver * transmitters + np.flatnonzero(one.heard)
            for one in contributions
        }
        heard = tuple(link for own in links.values() for link in own.tolist())
        if len(heard) < 2:
            raise NoEstimate(TOO_FEW_LINKS)
        if form is not None and not form.sends_echoes and form.peaks is None:
            fitted = least_squares_state(
                self._search, *_reports(contributions, links), form.weighted
            )
            detected = self._false_alarm is None or fitted.score >= self._threshold(heard)
            estimates = [fitted] if detected else []
        elif self._false_alarm is None:
            estimates = [most_likely_state(self._search, self._evidence(contributions, links))]
        else:
            evidence = self._evidence(contributions, links)
            threshold = self._threshold(heard)
            estimates = detect_targets(self._search, evidence, self._max_targets, threshold)
        if not estimates:
            raise NoEstimate(NO_DETECTION)
        return estimates

    def _evidence(self, contributions: list[Contribution], links: dict[int, Ints]) -> Evidence:
        echoes = [one for one in contributions if not isinstance(one.content, Peaks)]
        parts: list[Evidence] = []
        if echoes:
            scale = np.array([one.heard / np.sqrt(one.noise_w) for one in echoes])
            samples = np.array([one.content for one in echoes]) * scale[:, self.pilots.tx]
            receivers = np.array([one.receiver for one in echoes])
            parts.append(EchoEvidence(Echoes(self._correlator, samples, receivers)))
        if len(echoes) < len(contributions):
            reported_links, peaks = _reports(contributions, links)
            parts.append(PeakEvidence.of(reported_links, self._search.window, peaks))
        return parts[0] if len(parts) == 1 else MixedEvidence(parts)

    @cached_property
    def _correlator(self) -> Correlator:
        return Correlator(self.pilots, self._search.window)

    def _threshold_for(self, heard: tuple[int, ...]) -> float:
        assert self._false_alarm is not None
        deployment, links = self._search.deployment, np.array(heard)
        information = self.pilots.unit_information[deployment.link_tx[links]]
        return detection_threshold(deployment, links, information, self._false_alarm)


def _reports(contributions: list[Contribution], links: dict[int, Ints]) -> tuple[Ints, Peaks]:
    """The links of the receivers that sent reports, and their peaks, padded to one count."""
    reports = {one.receiver: one.content for one in contributions if isinstance(one.content, Peaks)}
    reported_links = np.concatenate([links[receiver] for receiver in reports])
    most = max(peaks.strength.shape[1] for peaks in reports.values())
    coordinates = np.zeros((len(reported_links), most, 2))
    strength, row = np.zeros((len(reported_links), most)), 0
    for peaks in reports.values():
        rows, count = peaks.strength.shape
        coordinates[row : row + rows, :count] = peaks.coordinates
        strength[row : row + rows, :count] = peaks.strength
        row += rows
    covariance = np.concatenate([peaks.covariance for peaks in reports.values()])
    return reported_links, Peaks(coordinates, strength, covariance)
