"""Propagation paths, and what they do to an RE."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Complexes, Floats
from isacnet_model.pilots import Pilots


@dataclass(frozen=True)
class Paths:
    """T paths from each transmitter to one receiver, in one frame.

    RE (n, m) is multiplied by the sum of a exp(+2j pi v m / M) exp(-2j pi l (n - N / 2) / N).
    At an array, each of the K elements has its own a, and results start with that axis too.
    """

    amplitude: Complexes  # ([K,] P, T): a
    coordinates: Floats  # (P, T, 2): delay l and Doppler v, in bins

    @classmethod
    def arriving(cls, aperture: Aperture, amplitude: Complexes, coordinates: Floats) -> "Paths":
        """From amplitudes (P, T) at the middle of the antenna, and link coordinates (P, T, C)."""
        if aperture.elements > 1:
            amplitude = amplitude * np.moveaxis(aperture.steering(coordinates[..., 2:]), -1, 0)
        return cls(amplitude, coordinates[..., :2])

    @property
    def gain(self) -> Floats:
        """(P, T) in power, at the mean element."""
        by_element = self.amplitude.reshape(-1, *self.amplitude.shape[-2:])
        return np.asarray((np.abs(by_element) ** 2).mean(0))

    def joined(self, other: "Paths") -> "Paths":
        return Paths(
            np.concatenate([self.amplitude, other.amplitude], -1),
            np.concatenate([self.coordinates, other.coordinates], 1),
        )

    def response_at(self, pilots: Pilots) -> Complexes:
        """([K,] R) the channel on the sensing REs, each from its own transmitter."""
        if len(pilots.tx) > 2 * len(pilots.counts) * sum(pilots.shape):
            by_subcarrier, by_symbol = self._turned(pilots.shape)
            turned = [
                by_subcarrier[p].take(pilots.subcarrier[own], 0)
                * by_symbol[p].take(pilots.symbol[own], 0)
                for p, own in enumerate(pilots.spans)
            ]
            amplitude = self.amplitude.astype(np.complex64)
            parts = [np.dot(amplitude[..., p, :], own.T) for p, own in enumerate(turned)]
            return np.concatenate(parts, -1)
        phase = np.vecdot(self.coordinates.take(pilots.tx, 0), pilots.turn[:, None])
        # vecdot conjugates its first argument.
        return np.asarray(np.vecdot(np.exp(-1j * phase), self.amplitude.take(pilots.tx, -2)))

    def response(self, shape: tuple[int, int]) -> Complexes:
        """([K,] P, N, M) the channel on every RE, in single precision."""
        by_subcarrier, by_symbol = self._turned(shape)
        weighted = by_subcarrier * self.amplitude[..., None, :].astype(np.complex64)
        return np.asarray(weighted @ by_symbol.mT)

    def _turned(self, shape: tuple[int, int]) -> tuple[Complexes, Complexes]:
        """Each path's factors by subcarrier (P, N, T) and by symbol (P, M, T), as complex64."""
        cycles = _cycles_per_bin(*shape) @ self.coordinates.mT
        phase = ((cycles - np.rint(cycles)) * (2 * np.pi)).astype(np.float32)
        turned = np.empty(phase.shape, np.complex64)
        turned.real, turned.imag = np.cos(phase), np.sin(phase)
        return turned[:, : shape[0]], turned[:, shape[0] :]


@cache
def _cycles_per_bin(subcarriers: int, symbols: int) -> Floats:
    """(N + M, 2) how delay turns each subcarrier, and then how Doppler turns each symbol."""
    cycles = np.zeros((subcarriers + symbols, 2))
    cycles[:subcarriers, 0] = 0.5 - np.arange(subcarriers) / subcarriers
    cycles[subcarriers:, 1] = np.arange(symbols) / symbols
    return cycles
