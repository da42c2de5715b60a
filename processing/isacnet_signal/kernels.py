"""Two ways to the same sums over a link's REs: a list for sparse masks, a grid for dense ones.

Each takes matched samples z (B, P, S), padded with zeros, and works out the correlation
c = sum of z exp(-j turn . offset), with `turn` (P, S, 2) in radians per bin.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats, Ints
from isacnet_signal.chirp import ChirpTransform
from isacnet_signal.window import Window

_MOST_TONES = 512  # beyond it, finding them takes longer than they save


class Kernel(Protocol):
    precision: type  # of the arranged samples

    def arrange(self, places: Ints, blank: int) -> Ints:
        """Where the samples (P, S) stand in a list, in the form that the other methods take."""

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


def _tones(turn: Floats, window: Window, precision: type) -> tuple[Complexes, Complexes]:
    """The Doppler steering of B symbols (P, B), as a product (P, B, J) (P, J, V) with a small J.

    A few more tones than the window has bins span it to the last digit. In its rough cells the
    product departs from the steering, but stays as smooth.
    """
    steering, rough = _steering(turn, window.offsets[1], complex), window.rough_cells
    symbols, dopplers = steering.shape[1:]
    if min(symbols, dopplers) <= _MOST_TONES:
        read = steering[..., rough : dopplers - rough]
        tones, strengths, _ = np.linalg.svd(read, full_matrices=False)
        needed = strengths > 4 * np.finfo(precision).eps * strengths[:, :1]
        tones = tones[..., : needed.sum(1).max()]
    else:
        tones = np.tile(np.eye(symbols), (len(turn), 1, 1))
    return tones.astype(precision), (tones.conj().mT @ steering).astype(precision)


class ListKernel:
    precision: type = complex

    def __init__(self, turn: Floats, window: Window, precision: type) -> None:
        self._delay_steering = _steering(turn[..., 0], window.offsets[0], precision).mT.copy()
        self._doppler_steering = _steering(turn[..., 1], window.offsets[1], precision)
        self._turn = np.ascontiguousarray(turn.mT)
        self._moments = np.concatenate([np.ones_like(turn[..., :1]), -1j * turn], -1)

    def arrange(self, places: Ints, blank: int) -> Ints:
        return places[..., None]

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
        self._shape, self.precision = (len(turn), rows, columns), precision
        cells = (np.arange(len(turn))[:, None] * rows + places[..., 0]) * columns + places[..., 1]
        # Each cell's place among the samples; an empty cell takes the zero that follows them.
        self._sources = np.full(len(turn) * rows * columns, used.size)
        self._sources[cells[used]] = np.flatnonzero(used)

        delay_turn, doppler_turn = turns[:, :rows, 0], turns[:, :columns, 1]
        self._tones, self._to_dopplers = _tones(doppler_turn, window, precision)
        self._to_delays: Callable[[Complexes], Complexes]
        if ChirpTransform.pays(rows, subcarriers, window):
            self._to_delays = ChirpTransform(delay_turn, subcarriers, window, precision)
        else:
            steering = _steering(delay_turn, window.offsets[0], precision).mT.copy()
            self._to_delays = steering.__matmul__
        self._delay_rate = -1j * delay_turn[:, None, :]
        self._doppler_rate = -1j * doppler_turn[:, :, None]
        self._delay_moments = np.concatenate([np.ones_like(self._delay_rate), self._delay_rate], 1)
        self._doppler_moments = np.concatenate(
            [np.ones_like(self._doppler_rate), self._doppler_rate], 2
        )

    def arrange(self, places: Ints, blank: int) -> Ints:
        return np.append(places, blank)[self._sources].reshape(self._shape)

    def on_cells(self, arranged: Complexes) -> Complexes:
        return self._to_delays(arranged @ self._tones) @ self._to_dopplers

    def profiles(self, matched: Complexes) -> Complexes:
        """Samples (P S + 1, K), the last 0, to each tone's and element's profile (P, D, J, K)."""
        grid = matched.take(self._sources, 0)
        by_tone = self._tones.mT[:, None] @ grid.reshape(*self._shape, -1)
        profiles = self._to_delays(by_tone.reshape(*self._shape[:2], -1))
        return profiles.reshape(*profiles.shape[:2], *by_tone.shape[2:])

    @cached_property
    def tone_weights(self) -> Complexes:
        """(P, V, J) how much of each tone is in each of the window's Dopplers."""
        return np.ascontiguousarray(self._to_dopplers.mT, complex)

    def at(self, arranged: Complexes, offset: Floats) -> Complexes:
        by_delay = np.exp(self._delay_rate * offset[..., :1]) * self._delay_moments
        by_doppler = np.exp(self._doppler_rate * offset[..., 1:]) * self._doppler_moments
        # One product for all C offsets, so that the grid passes through the cache once.
        together = by_doppler.transpose(1, 2, 3, 0, 4).reshape(*by_doppler.shape[1:4], -1)
        by_row = (arranged @ together).reshape(*arranged.shape[:3], -1, 2).transpose(3, 0, 1, 2, 4)
        return np.asarray(by_delay @ by_row)[..., (0, 1, 0), (0, 0, 1)]


class SymbolKernel:
    """`GridKernel.profiles` with each symbol as a tone. A staggered comb then leaves no gaps."""

    def __init__(self, turn: Floats, used: Bools, window: Window, subcarriers: int) -> None:
        places = np.arange(used.size).reshape(used.shape)
        by_tx = [np.unique(own[:, 1], return_inverse=True) for own in turn]
        symbols = max(len(distinct) for distinct, _ in by_tx)
        members = [
            places[p, used[p] & (symbol == b)]
            for p, (_, symbol) in enumerate(by_tx)
            for b in range(symbols)
        ]
        self._sources = np.full((len(members), max(map(len, members))), used.size)
        delay_turn, of_re = np.zeros(self._sources.shape), turn[..., 0].ravel()
        for row, own in enumerate(members):
            if len(own):
                self._sources[row, : len(own)] = own = own[np.argsort(of_re[own])]
                delay_turn[row], delay_turn[row, : len(own)] = of_re[own[0]], of_re[own]
        self._to_delays = ChirpTransform(delay_turn, subcarriers, window, np.complex64)
        doppler_turn = np.array([np.resize(distinct, symbols) for distinct, _ in by_tx])
        self.tone_weights = _steering(doppler_turn, window.offsets[1], complex).mT.copy()

    def profiles(self, matched: Complexes) -> Complexes:
        by_symbol = self._to_delays(matched.take(self._sources, 0))
        by_tx = by_symbol.reshape(len(self.tone_weights), -1, *by_symbol.shape[1:])
        return np.ascontiguousarray(by_tx.swapaxes(1, 2))


def profile_kernel_for(
    turn: Floats, used: Bools, window: Window, subcarriers: int
) -> GridKernel | SymbolKernel:
    """Where a window takes nearly as many tones as there are symbols, they save nothing."""
    symbols = max(len(np.unique(own)) for own in turn[..., 1])
    kernel = GridKernel(turn, used, window, subcarriers, np.complex64)
    is_wide = ChirpTransform.pays(used.shape[1] // symbols, subcarriers, window)
    if is_wide and symbols < 1.25 * kernel.tone_weights.shape[2]:
        return SymbolKernel(turn, used, window, subcarriers)
    return kernel
