"""Two ways to the same sums over a link's REs: a list for sparse masks, a grid for dense ones.

Each takes matched samples z (B, P, S), padded with zeros, and works out the correlation
c = sum of z exp(-j turn . offset), with `turn` (P, S, 2) in radians per bin.
"""

from typing import Protocol

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_signal.window import Window


class Kernel(Protocol):
    def arrange(self, matched: Complexes) -> Complexes:
        """The samples in the form that the other two methods take."""

    def on_cells(self, arranged: Complexes) -> Complexes:
        """c (B, P, D, V) on the window's cells, in single precision."""

    def at(self, arranged: Complexes, offset: Floats) -> Complexes:
        """Offsets (C, B, P, 1, 2) to c and its derivatives by delay and Doppler (C, B, P, 3)."""


def kernel_for(turn: Floats, used: Bools, window: Window) -> Kernel:
    """The one with less to do."""
    rows, columns = (max(len(np.unique(own)) for own in turn[..., axis]) for axis in (0, 1))
    if used.shape[1] <= rows + columns:
        return ListKernel(turn, window)
    return GridKernel(turn, used, window)


def _steering(
    delay_turn: Floats, doppler_turn: Floats, window: Window
) -> tuple[Complexes, Complexes]:
    """Turns (P, A) and (P, B) to steering matrices (P, D, A) and (P, B, V)."""
    delays, dopplers = window.offsets
    return (
        np.exp(-1j * delay_turn[:, None, :] * delays[:, None]).astype(np.complex64),
        np.exp(-1j * doppler_turn[:, :, None] * dopplers).astype(np.complex64),
    )


class ListKernel:
    def __init__(self, turn: Floats, window: Window) -> None:
        self._delay_steering, self._doppler_steering = _steering(turn[..., 0], turn[..., 1], window)
        self._turn = np.ascontiguousarray(turn.mT)
        self._moments = np.concatenate([np.ones_like(turn[..., :1]), -1j * turn], -1)

    def arrange(self, matched: Complexes) -> Complexes:
        return matched[..., None]

    def on_cells(self, arranged: Complexes) -> Complexes:
        return self._delay_steering @ (arranged.astype(np.complex64) * self._doppler_steering)

    def at(self, arranged: Complexes, offset: Floats) -> Complexes:
        terms = np.exp(-1j * (offset @ self._turn)) * arranged.mT
        return np.asarray(terms @ self._moments)[..., 0, :]


class GridKernel:
    """Only the A subcarriers and B symbols that a transmitter uses take part."""

    def __init__(self, turn: Floats, used: Bools, window: Window) -> None:
        places, turns = np.zeros(turn.shape, int), np.zeros(turn.shape)
        for p, axis in np.ndindex(len(turn), 2):
            distinct, places[p, :, axis] = np.unique(turn[p, :, axis], return_inverse=True)
            turns[p, : len(distinct), axis] = distinct
        rows, columns = places.max((0, 1)) + 1
        self._shape = (len(turn), rows, columns)
        cells = (np.arange(len(turn))[:, None] * rows + places[..., 0]) * columns + places[..., 1]
        # Each cell's place among the samples; an empty cell takes the zero that follows them.
        self._sources = np.full(len(turn) * rows * columns, used.size)
        self._sources[cells[used]] = np.flatnonzero(used)

        delay_turn, doppler_turn = turns[:, :rows, 0], turns[:, :columns, 1]
        self._delay_steering, self._doppler_steering = _steering(delay_turn, doppler_turn, window)
        delays, dopplers = window.shape
        self._delay_first = delays * columns * (rows + dopplers) < dopplers * rows * (
            columns + delays
        )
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
        grid = arranged.astype(np.complex64)
        if self._delay_first:
            return self._delay_steering @ grid @ self._doppler_steering
        return self._delay_steering @ (grid @ self._doppler_steering)

    def at(self, arranged: Complexes, offset: Floats) -> Complexes:
        by_delay = np.exp(self._delay_rate * offset[..., :1]) * self._delay_moments
        by_doppler = np.exp(self._doppler_rate * offset[..., 1:]) * self._doppler_moments
        # One product for all C offsets, so that the grid passes through the cache once.
        together = by_doppler.transpose(1, 2, 3, 0, 4).reshape(*by_doppler.shape[1:4], -1)
        by_row = (arranged @ together).reshape(*arranged.shape[:3], -1, 2).transpose(3, 0, 1, 2, 4)
        return np.asarray(by_delay @ by_row)[..., (0, 1, 0), (0, 0, 1)]
