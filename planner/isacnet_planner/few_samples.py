"""The sidelobe map on a lattice, for the few samples that are near the limit."""

from typing import TypeVar

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats, Ints

Samples = TypeVar("Samples", Bools, Complexes)


class FewSamples:
    """`Sidelobes` for C samples of each transmitter, which have the shape (P, 1, C)."""

    def __init__(
        self,
        shape: tuple[int, ...],
        chosen: Ints,
        waves: Complexes,
        to_doppler: Floats,
        back: Floats,
    ) -> None:
        """`chosen` (P, C) are flat in the (B, A) of `shape`, and `waves` (P, C, N') weigh the
        subcarriers. `to_doppler` (M', 2 B) transforms the symbols, and `back` is its adjoint.
        """
        from scipy import sparse  # slow to load

        count, dopplers, delays = self._shape = shape
        owner, lines = np.arange(count)[:, None], waves.shape[2]
        self._places = (owner * dopplers * delays + chosen)[:, None]
        self._to_doppler, self._from_doppler = to_doppler, back
        starts = (owner * lines + np.arange(lines)) * dopplers  # of each subcarrier's Dopplers
        columns = starts[:, None] + chosen[..., None] // delays
        entries = waves.ravel(), columns.ravel(), np.arange(chosen.size + 1) * lines
        self._matrix = sparse.csr_array(entries, (chosen.size, count * lines * dopplers))
        self._adjoint = self._matrix.conj().T

    def samples(self, power: Floats) -> Complexes:
        by_doppler = (power @ self._to_doppler).view(complex)
        return np.asarray(self._matrix @ by_doppler.ravel()).reshape(self._places.shape)

    def field(self, multipliers: Complexes) -> Floats:
        parts = np.asarray(self._adjoint @ multipliers.ravel()).view(float)
        parts = parts.reshape(len(multipliers), -1, len(self._from_doppler))
        return np.asarray(parts @ self._from_doppler)

    def take(self, values: Samples) -> Samples:
        return values.take(self._places)

    def spread(self, multipliers: Complexes) -> Complexes:
        whole = np.zeros(self._shape, complex)
        whole.put(self._places, multipliers)
        return whole
