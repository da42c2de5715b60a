"""Two ways to the same sums over a link's REs: a list for sparse masks, a grid for dense ones.

Each takes matched samples z (B, P, S), padded with zeros, and works out the correlation
c = sum of z exp(-j turn . offset), with `turn` (P, S, 2) in radians per bin.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_signal.chirp import ChirpTransform
from isacnet_signal.window import Window


class Kernel(Protocol):
    def arrange(self, matched: Complexes) -> Complexes:
        """The samples in the form that the other two methods take."""

    def on_cells(self, arranged: Complexes) -> Complexes:
        """c (B, P, D, V) on the window's cells."""

    def at(self, arranged: Complexes, offset: Floats) -> Complexes:
        """Offsets (C, B, P, 1, 2) to c and its derivatives by delay and Doppler (C, B, P, 3)."""


def kernel_for(
    turn: Floats, used: Bools, window: Window, subcarriers: int, precision: type
) -> Kernel:
    """The one with less to do. `precision` is the complex type of the maps."""
    rows, columns = (max(len(np.unique(own)) for own in turn[..., axis]) for axis in (0, 1))
    if used.shape[1] <= rows + columns and not ChirpTransform.pays(rows, subcarriers, window):
        return ListKernel(turn, window, precision)
    return GridKernel(turn, used, window, subcarriers, precision)


def _steering(turn: Floats, offsets: Floats, precision: type) -> Complexes:
    """Turns (P, A) and offsets (D,) in bins to exp(-j turn offset), (P, A, D)."""
    return np.asarray(np.exp(-1j * turn[..., None] * offsets), precision)


class ListKernel:
    def __init__(self, turn: Floats, window: Window, precision: type) -> None:
        self._delay_steering = _steering(turn[..., 0], window.offsets[0], precision).mT.copy()
        self._doppler_steering = _steering(turn[..., 1], window.offsets[1], precision)
        self._turn = np.ascontiguousarray(turn.mT)
        self._moments = np.concatenate([np.ones_like(turn[..., :1]), -1j * turn], -1)

    def arrange(self, matched: Complexes) -> Complexes:
        return matched[..., None]

    def on_cells(self, arranged: Complexes) -> Complexes:
        by_doppler = arranged.astype(self._doppler_steering.dtype) * self._doppler_steering
        return self._delay_steering @ by_doppler

    def at(self, arranged: Complexes, offset: Floats) -> Complexes:
        terms = np.exp(-1j * (offset @ self._turn)) * arranged.mT
        return np.asarray(terms @ self._moments)[..., 0, :]


class GridKernel:
    """Only the A subcarriers and B symbols that a transmitter uses take part."""

    def __init__(
        self, turn: Floats, used: Bools, window: Window, subcarriers: int, precision: type
    ) -> None:
        places, turns = np.zeros(turn.shape, int), np.zeros(turn.shape)
        for p, axis in np.ndindex(len(turn), 2):
            distinct, places[p, :, axis] = np.unique(turn[p, :, axis], return_inverse=True)
            turns[p, :, axis] = distinct[0]
            turns[p, : len(distinct), axis] = distinct
        rows, columns = places.max((0, 1)) + 1
        self._shape = (len(turn), rows, columns)
        cells = (np.arange(len(turn))[:, None] * rows + places[..., 0]) * columns + places[..., 1]
        # Each cell's place among the samples; an empty cell takes the zero that follows them.
        self._sources = np.full(len(turn) * rows * columns, used.size)
        self._sources[cells[used]] = np.flatnonzero(used)

        delay_turn, doppler_turn = turns[:, :rows, 0], turns[:, :columns, 1]
        self._doppler_steering = _steering(doppler_turn, window.offsets[1], precision)
        delays, dopplers = window.shape
        self._to_delays: Callable[[Complexes], Complexes]
        if ChirpTransform.pays(rows, subcarriers, window):
            self._to_delays = ChirpTransform(delay_turn, subcarriers, window, precision)
            self._delay_first = columns < dopplers
        else:
            steering = _steering(delay_turn, window.offsets[0], precision).mT.copy()
            self._to_delays = steering.__matmul__
            first, last = delays * columns * (rows + dopplers), dopplers * rows * (columns + delays)
            self._delay_first = first < last
        self._delay_rate = -1j * delay_turn[:, None, :]
        self._doppler_rate = -1j * doppler_turn[:, :, None]
        self._delay_moments = np.concatenate([np.ones_like(self._delay_rate), self._delay_rate], 1)
        self._doppler_moments = np.concatenate(
            [np.ones_like(self._doppler_rate), self._doppler_rate], 2
        )

    def arrange(self, matched: Complexes) -> Complexes:
        padded = np.column_stack([matched.reshape(len(matched), -1), np.zeros(len(matched))])
        return padded.take(self._sources, 1).reshape(-1, *self._shape)

    def on_cells(self, arranged: Complexes) -> Complexes:
        grid = arranged.astype(self._doppler_steering.dtype, copy=False)
        if self._delay_first:
            return self._to_delays(grid) @ self._doppler_steering
        return self._to_delays(grid @ self._doppler_steering)

    def at(self, arranged: Complexes, offset: Floats) -> Complexes:
        by_delay = np.exp(self._delay_rate * offset[..., :1]) * self._delay_moments
        by_doppler = np.exp(self._doppler_rate * offset[..., 1:]) * self._doppler_moments
        # One product for all C offsets, so that the grid passes through the cache once.
        together = by_doppler.transpose(1, 2, 3, 0, 4).reshape(*by_doppler.shape[1:4], -1)
        by_row = (arranged @ together).reshape(*arranged.shape[:3], -1, 2).transpose(3, 0, 1, 2, 4)
        return np.asarray(by_delay @ by_row)[..., (0, 1, 0), (0, 0, 1)]
