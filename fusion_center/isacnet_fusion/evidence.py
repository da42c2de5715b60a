"""What the receivers sent, as a log-likelihood per link over delay and Doppler.

Echoes and reports answer the same questions, so one search serves either, or both in one frame.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from isacnet_model.arrays import Floats, Ints
from isacnet_signal.correlator import Echoes
from isacnet_signal.multipath import fit_paths

Scores = tuple[Floats, Floats, Floats]


class Evidence(Protocol):
    @property
    def links(self) -> Ints:
        """(l,) which of the network's links these are."""

    @property
    def maps(self) -> Floats:
        """(l, D, V) the log-likelihood ratio of one target on the search window's cells."""

    def score(self, coordinates: Floats) -> Scores:
        """For C guesses (C, l, 2) at one target: values (C, l), gradients and information."""

    def explain(self, coordinates: Floats) -> Scores:
        """For T targets together (l, T, 2): values (l,), gradients (l, 2T) and information."""

    def without(self, coordinates: Floats) -> "Evidence":
        """What is left once the targets at (l, T, 2) are accounted for."""


class EchoEvidence:
    """The concentrated ML cost of the samples themselves."""

    def __init__(self, echoes: Echoes) -> None:
        self._echoes = echoes
        transmitters = len(echoes.correlator.used)
        self.links: Ints = np.repeat(echoes.receivers * transmitters, transmitters) + echoes.tx
        self._unit_information = echoes.correlator.pilots.unit_information[echoes.tx]

    @property
    def maps(self) -> Floats:
        return self._echoes.maps

    def score(self, coordinates: Floats) -> Scores:
        strength, gradient = self._echoes.strength_at(coordinates)
        return strength, gradient, strength[..., None, None] * self._unit_information

    def explain(self, coordinates: Floats) -> Scores:
        fit = fit_paths(self._echoes, coordinates)
        return fit.explained, fit.gradient, fit.information

    def without(self, coordinates: Floats) -> "EchoEvidence":
        residual = fit_paths(self._echoes, coordinates).residual
        return EchoEvidence(self._echoes.with_samples(residual))


class MixedEvidence:
    """Echoes from some receivers beside reports from others."""

    def __init__(self, parts: Sequence[Evidence]) -> None:
        self._parts = parts
        self.links: Ints = np.concatenate([part.links for part in parts])
        self._cuts = np.cumsum([len(part.links) for part in parts])[:-1]

    @cached_property
    def maps(self) -> Floats:
        return np.concatenate([part.maps for part in self._parts])

    def score(self, coordinates: Floats) -> Scores:
        return _joined([part.score(own) for part, own in self._split(coordinates, 1)], 1)

    def explain(self, coordinates: Floats) -> Scores:
        return _joined([part.explain(own) for part, own in self._split(coordinates, 0)], 0)

    def without(self, coordinates: Floats) -> "MixedEvidence":
        return MixedEvidence([part.without(own) for part, own in self._split(coordinates, 0)])

    def _split(self, coordinates: Floats, axis: int) -> list[tuple[Evidence, Floats]]:
        return list(zip(self._parts, np.split(coordinates, self._cuts, axis), strict=True))


def _joined(scores: list[Scores], axis: int) -> Scores:
    value, gradient, information = (np.concatenate(one, axis) for one in zip(*scores, strict=True))
    return value, gradient, information
