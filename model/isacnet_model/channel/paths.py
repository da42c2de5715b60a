"""Propagation paths, and what they do to an RE."""

from dataclasses import dataclass

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_model.pilots import Pilots


@dataclass(frozen=True)
class Paths:
    """T paths from each transmitter to one receiver, in one frame.

    RE (n, m) is multiplied by the sum of a exp(+2j pi v m / M) exp(-2j pi l (n - N / 2) / N).
    """

    amplitude: Complexes  # (P, T): a
    coordinates: Floats  # (P, T, 2): delay l and Doppler v, in bins

    def joined(self, other: "Paths") -> "Paths":
        return Paths(
            np.concatenate([self.amplitude, other.amplitude], 1),
            np.concatenate([self.coordinates, other.coordinates], 1),
        )

    def response_at(self, pilots: Pilots) -> Complexes:
        """(R,) the channel on the sensing REs, each from its own transmitter."""
        if len(pilots.tx) > 2 * len(pilots.counts) * sum(pilots.shape):
            return self.response(pilots.shape)[pilots.tx, pilots.subcarrier, pilots.symbol]
        phase = np.vecdot(self.coordinates.take(pilots.tx, 0), pilots.turn[:, None])
        # vecdot conjugates its first argument.
        return np.asarray(np.vecdot(np.exp(-1j * phase), self.amplitude.take(pilots.tx, 0)))

    def response(self, shape: tuple[int, int]) -> Complexes:
        """(P, N, M) the channel on every RE."""
        subcarriers, symbols = shape
        delay_rate = (np.arange(subcarriers) - subcarriers / 2) * (-2j * np.pi / subcarriers)
        doppler_rate = np.arange(symbols) * (2j * np.pi / symbols)
        by_subcarrier = np.exp(delay_rate[:, None] * self.coordinates[:, None, :, 0])
        by_symbol = np.exp(doppler_rate[:, None] * self.coordinates[:, None, :, 1])
        return np.asarray((by_subcarrier * self.amplitude[:, None, :]) @ by_symbol.mT)
