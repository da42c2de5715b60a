"""The subcarriers and symbols among which a search looks for its few REs."""

from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from isacnet_model.arrays import Bools, Floats, Ints

Array = TypeVar("Array", Bools, Floats)


@dataclass(frozen=True)
class Lattice:
    shape: tuple[int, int]  # of the whole grid
    subcarriers: Ints  # (N',) rising
    symbols: Ints  # (M',) rising

    @classmethod
    def drawn(cls, allowed: Bools, lines: int, draws: np.random.Generator) -> Self:
        """About `lines` of each kind for each distinct pattern in `allowed` (P, N, M)."""
        subcarriers, symbols = (_some(allowed.max(axis), lines, draws) for axis in (2, 1))
        return cls((allowed.shape[1], allowed.shape[2]), subcarriers, symbols)

    def holding(self, power: Floats) -> Self:
        """With the lines of the powers (P, N, M) added."""
        _, subcarriers, symbols = np.nonzero(power)
        lines = np.union1d(self.subcarriers, subcarriers), np.union1d(self.symbols, symbols)
        return type(self)(self.shape, *lines)

    @property
    def res(self) -> Ints:
        """(N' M',) the flat indices of its REs."""
        return np.add.outer(self.subcarriers * self.shape[1], self.symbols).ravel()

    def take(self, whole: Array) -> Array:
        """(..., N, M) to (..., N', M')."""
        return whole.take(self.subcarriers, -2).take(self.symbols, -1)

    def spread(self, part: Floats) -> Floats:
        """(..., N', M') to (..., N, M), with 0 elsewhere."""
        whole = np.zeros((*part.shape[:-2], *self.shape))
        whole[..., self.subcarriers[:, None], self.symbols] = part
        return whole


def _some(usable: Bools, count: int, draws: np.random.Generator) -> Ints:
    """One line drawn from each of `count` strips, for each row of `usable` (P, L).

    The strips narrow to single lines at both ends, where the CRB wants its power. The draws keep
    the lines off any regular comb, which would have grating lobes.
    """
    if usable.shape[1] <= 2 * count:  # too little to gain
        return np.arange(usable.shape[1])
    chosen = np.zeros(usable.shape[1], bool)
    for row in {one.tobytes(): one for one in usable}.values():
        if len(lines := np.flatnonzero(row)):
            turns = np.pi * (np.arange(count) + draws.random(count)) / count
            places = (1 - np.cos(turns)) / 2 * len(lines)
            chosen[lines[[0, *places.astype(int).clip(max=len(lines) - 1), -1]]] = True
    return np.flatnonzero(chosen)
