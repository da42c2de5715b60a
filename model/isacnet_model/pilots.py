"""The network's sensing waveform, as a list of the REs in use."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from isacnet_model.arrays import Complexes, Floats, Ints
from isacnet_model.bounds import unit_covariance, unit_information
from isacnet_model.streams import Stream, qpsk


@dataclass(frozen=True, eq=False)
class Pilots:
    """REs are listed by transmitter, strongest first, so that a block of samples is of one size."""

    shape: tuple[int, int]  # (N, M)
    counts: Ints  # (P,) REs per transmitter
    indices: Ints  # (R,) n * M + m
    values: Complexes  # (R,) complex64, in square-root watts

    @classmethod
    def from_grids(cls, grids: Complexes) -> Self:
        """From each transmitter's waveform (P, N, M), which is 0 off its sensing REs."""
        flat = grids.reshape(len(grids), -1).astype(np.complex64)
        tx, indices = np.nonzero(flat)
        order = np.lexsort((-np.abs(flat[tx, indices]), tx))
        tx, indices = tx[order], indices[order]
        shape = (grids.shape[1], grids.shape[2])
        return cls(shape, np.bincount(tx, minlength=len(grids)), indices, flat[tx, indices])

    @classmethod
    def from_powers(cls, power_w: Floats, seed: int) -> Self:
        """QPSK pilots at the sensing powers (P, N, M)."""
        symbols = [qpsk(Stream(seed, "pilots", p).at(), one.size) for p, one in enumerate(power_w)]
        return cls.from_grids(np.sqrt(power_w) * np.reshape(symbols, power_w.shape))

    def grids(self) -> Complexes:
        """(P, N, M), the inverse of `from_grids`."""
        grids = np.zeros((len(self.counts), *self.shape), np.complex64)
        grids[self.tx, self.subcarrier, self.symbol] = self.values
        return grids

    @cached_property
    def tx(self) -> Ints:
        """(R,) who sends each pilot."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def subcarrier(self) -> Ints:
        return self.indices // self.shape[1]

    @cached_property
    def symbol(self) -> Ints:
        return self.indices % self.shape[1]

    @cached_property
    def turn(self) -> Floats:
        """(R, 2) the radians by which a bin of delay, and of Doppler, turns each RE."""
        subcarriers, symbols = self.shape
        cycles = np.column_stack([0.5 - self.subcarrier / subcarriers, self.symbol / symbols])
        return 2 * np.pi * cycles

    @cached_property
    def power_w(self) -> Floats:
        """(R,)"""
        return np.asarray(np.abs(self.values.astype(complex)) ** 2)

    @cached_property
    def total_power_w(self) -> Floats:
        """(P,)"""
        return self.sum_by_tx(self.power_w)

    @cached_property
    def unit_information(self) -> Floats:
        """(P, 2, 2) on (delay, Doppler) in bins, at a link SNR of 1."""
        return unit_information(np.abs(self.grids().astype(complex)) ** 2)

    @cached_property
    def unit_covariance(self) -> Floats:
        """(P, 2, 2)"""
        return unit_covariance(self.unit_information)

    @cached_property
    def spans(self) -> list[slice]:
        """Where each transmitter's REs stand in the list."""
        ends = np.cumsum(self.counts).tolist()
        return list(map(slice, [0, *ends], ends))

    def span(self, tx: int) -> slice:
        return self.spans[tx]

    def sum_by_tx(self, per_re: Floats) -> Floats:
        """(R,) to (P,)."""
        return np.asarray(np.bincount(self.tx, per_re, len(self.counts)), float)
