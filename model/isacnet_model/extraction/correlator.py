"""Matched filtering of the sensing REs: delay-Doppler maps, and exact values between cells.

A path at coordinates (l, v) turns RE (n, m) by exp(2j pi (v m / M - l n / N)). A link's
strength there is |a^H y|^2 / (|a|^2 noise): its log-likelihood ratio with the reflection
coefficient eliminated. It averages 1 on noise, and the link's SNR plus 1 on an echo.
"""

from functools import cached_property

import numpy as np

from isacnet_model.arrays import Complexes, Floats, Ints
from isacnet_model.extraction.window import Window
from isacnet_model.pilots import Pilots


class Correlator:
    """The tables for one set of pilots and one shape of window.

    Only the A subcarriers and B symbols that a transmitter uses take part. Transmitters are
    padded to the same counts, and to the same count S of REs, with REs of no power.
    """

    def __init__(self, pilots: Pilots, window: Window) -> None:
        self.pilots, self.window = pilots, window
        slot = np.arange(pilots.counts.max())
        used = slot < pilots.counts[:, None]
        self.take = np.where(used, (np.cumsum(pilots.counts) - pilots.counts)[:, None] + slot, 0)
        self.used = used  # (P, S), like `take`, which indexes the list of REs
        norm = np.sqrt(np.maximum(pilots.total_power_w, np.finfo(float).tiny))
        self.waveform: Complexes = pilots.values[self.take] * used / norm[:, None]

        subcarriers, symbols = pilots.shape
        self.row, self._delay_turn = self._axis(pilots.subcarrier, -1 / subcarriers)
        self.column, self._doppler_turn = self._axis(pilots.symbol, 1 / symbols)
        # (P, S, 2) radians per bin of delay and Doppler at each RE
        self.turn = np.stack(
            [
                np.take_along_axis(self._delay_turn, self.row, 1),
                np.take_along_axis(self._doppler_turn, self.column, 1),
            ],
            -1,
        )
        self.grid_shape = (len(used), self._delay_turn.shape[1], self._doppler_turn.shape[1])
        tx = np.broadcast_to(np.arange(len(used))[:, None], used.shape)
        self.places = np.ravel_multi_index((tx, self.row, self.column), self.grid_shape)[used]

        self.delay_rate = -1j * self._delay_turn[:, None, :]  # (P, 1, A)
        self.doppler_rate = -1j * self._doppler_turn[:, :, None]  # (P, B, 1)
        self.delay_moments = np.concatenate([np.ones_like(self.delay_rate), self.delay_rate], 1)
        self.doppler_moments = np.concatenate(
            [np.ones_like(self.doppler_rate), self.doppler_rate], 2
        )
        delays, dopplers = window.offsets
        self.delay_steering = np.exp(self.delay_rate * delays[:, None]).astype(np.complex64)
        self.doppler_steering = np.exp(self.doppler_rate * dopplers).astype(np.complex64)
        self.origin = window.origin.reshape(-1, len(used), 1, 2)
        # Turning the samples back by each link's origin lets all receivers share the steering.
        back = np.exp(-1j * (self.turn * self.origin).sum(-1))
        self.matched: Complexes = (self.waveform.conj() * back)[:, used]  # (receivers, R)

    def _axis(self, index: Ints, cycles: float) -> tuple[Ints, Floats]:
        """Each RE's place (P, S) among its transmitter's distinct indices, and their turns."""
        pilots = self.pilots
        places = np.zeros(self.take.shape, int)
        rates = np.zeros(self.take.shape)
        for p in np.flatnonzero(pilots.counts).tolist():
            own = pilots.span(p)
            distinct, places[p, : pilots.counts[p]] = np.unique(index[own], return_inverse=True)
            centre = np.average(index[own], weights=pilots.power_w[own])
            rates[p, : len(distinct)] = 2 * np.pi * cycles * (distinct - centre)
        return places, rates[:, : places.max() + 1]


class Echoes:
    """Sensing samples (B, R) in units of the noise's standard deviation.

    Row b is what receiver `receivers[b]` of the correlator's window heard; its P links follow
    each other, so that there are l = B * P links in all.
    """

    def __init__(self, correlator: Correlator, samples: Complexes, receivers: Ints) -> None:
        self.correlator, self.samples, self.receivers = correlator, samples, receivers
        self._origin = correlator.origin[receivers]
        self.origin: Floats = self._origin.reshape(-1, 2)

    def with_samples(self, samples: Complexes) -> "Echoes":
        return Echoes(self.correlator, samples, self.receivers)

    @cached_property
    def _grid(self) -> Complexes:
        correlator = self.correlator
        grid = np.zeros((len(self.samples), *correlator.grid_shape), complex)
        matched = self.samples * correlator.matched[self.receivers]
        grid.reshape(len(grid), -1)[:, correlator.places] = matched
        return grid

    @cached_property
    def maps(self) -> Floats:
        """(l, D, V) strengths on the window's cells, in single precision."""
        correlator = self.correlator
        by_doppler = self._grid.astype(np.complex64) @ correlator.doppler_steering
        amplitude = np.abs(correlator.delay_steering @ by_doppler)
        amplitude *= amplitude
        return np.asarray(amplitude.reshape(-1, *correlator.window.shape))

    def strength_at(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """Coordinates (C, l, 2) to strengths (C, l) and their gradients (C, l, 2)."""
        correlator = self.correlator
        offset = coordinates.reshape(-1, *self._origin.shape) - self._origin
        by_delay = np.exp(correlator.delay_rate * offset[..., :1]) * correlator.delay_moments
        by_doppler = np.exp(correlator.doppler_rate * offset[..., 1:]) * correlator.doppler_moments
        # The correlation, its Doppler derivative, its delay derivative, and the mixed one.
        sums = (by_delay @ (self._grid @ by_doppler)).reshape(*coordinates.shape[:2], 4)
        products = (sums[..., :1].conj() * sums).real
        return products[..., 0], 2 * products[..., 2:0:-1]

    @cached_property
    def tx(self) -> Ints:
        """(l,) each link's transmitter."""
        return np.arange(len(self.origin)) % len(self.correlator.used)
