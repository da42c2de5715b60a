"""Random streams keyed by seed, purpose, node and frame, so that no draw disturbs another."""

import math
import zlib

import numpy as np

from isacnet_model.arrays import Complexes

_MANY_SAMPLES = 4096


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


def sample_noise(
    generator: np.random.Generator, shape: tuple[int, ...], power_w: float
) -> Complexes:
    """The same, and for very many samples several times quicker, in single precision.

    Those come from a lighter generator that this one seeds, by the method of Box and Muller: each
    has an exponential power and a uniform phase, from 32 bits each.
    """
    if (count := math.prod(shape)) < _MANY_SAMPLES:
        return complex_noise(generator, shape, power_w)
    bits = np.random.SFC64(generator.bit_generator.random_raw()).random_raw(count)
    size, phase = bits.view(np.uint32).astype(np.float32).reshape(2, -1)
    size = np.sqrt(np.log((size + 0.5) * 2.0**-32) * -power_w)
    phase *= 2 * math.pi * 2.0**-32
    noise = np.empty(count, np.complex64)
    noise.real, noise.imag = size * np.cos(phase), size * np.sin(phase)
    return noise.reshape(shape)


def qpsk(generator: np.random.Generator, count: int) -> Complexes:
    """(count,) symbols of unit modulus."""
    alphabet: Complexes = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)
    return alphabet[generator.integers(4, size=count)]
