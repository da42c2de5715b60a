"""Random streams keyed by seed, purpose, node and frame, so that no draw disturbs another."""

import math
import zlib

import numpy as np

from isacnet_model.arrays import Complexes


class Stream:
    def __init__(self, seed: int, purpose: str, *node: int) -> None:
        key = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()), *node))
        self._bits = np.random.Philox(key)
        self._start = self._bits.state
        self._generator = np.random.Generator(self._bits)

    def at(self, frame: int = 0) -> np.random.Generator:
        """The generator, rewound to the start of a frame's draws. Valid until the next call."""
        self._start["state"]["counter"][2] = frame
        self._bits.state = self._start
        return self._generator


def complex_noise(
    generator: np.random.Generator, shape: tuple[int, ...], power_w: float
) -> Complexes:
    """Circular Gaussian samples of mean power `power_w`."""
    parts = generator.standard_normal((*shape[:-1], 2 * shape[-1]))
    parts *= math.sqrt(power_w / 2)
    return parts.view(np.complex128)


def quick_noise(
    generator: np.random.Generator, shape: tuple[int, ...], power_w: float
) -> Complexes:
    """The same for very many: in single precision, from a quicker generator that this one seeds."""
    quicker = np.random.Generator(np.random.SFC64(generator.integers(2**63)))
    parts = quicker.standard_normal((*shape[:-1], 2 * shape[-1]), np.float32)
    parts *= math.sqrt(power_w / 2)
    return parts.view(np.complex64)


def element_noise(
    generator: np.random.Generator, shape: tuple[int, ...], power_w: float
) -> Complexes:
    """For a receiver's sensing REs, ([K,] R)."""
    return (complex_noise if len(shape) == 1 else quick_noise)(generator, shape, power_w)


def qpsk(generator: np.random.Generator, count: int) -> Complexes:
    """(count,) symbols of unit modulus."""
    alphabet: Complexes = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)
    return alphabet[generator.integers(4, size=count)]
