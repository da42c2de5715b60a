"""Matched filtering of the sensing REs: delay-Doppler maps, and exact values between cells.

A path at coordinates (l, v) turns RE (n, m) by exp(2j pi (v m / M - l n / N)). A link's
strength there is |a^H y|^2 / (|a|^2 noise): its log-likelihood ratio with the reflection
coefficient eliminated. It averages 1 on noise, and the link's SNR plus 1 on an echo.
"""

from functools import cached_property

import numpy as np

from isacnet_model.arrays import Complexes, Floats, Ints
from isacnet_model.pilots import Pilots
from isacnet_signal.kernels import kernel_for
from isacnet_signal.window import Window


class Correlator:
    """The tables for one set of pilots, and the window of one or more whole receivers.

    Transmitters are padded to the same count S of REs, with REs of no power.
    """

    def __init__(self, pilots: Pilots, window: Window) -> None:
        self.pilots, self.window = pilots, window
        slot, first = np.arange(pilots.counts.max()), np.cumsum(pilots.counts) - pilots.counts
        self.used = slot < pilots.counts[:, None]  # (P, S)
        self.take = np.where(self.used, first[:, None] + slot, 0)  # (P, S) into the list of REs
        norm = np.sqrt(np.maximum(pilots.total_power_w, np.finfo(float).tiny))
        self.waveform: Complexes = pilots.values[self.take] * self.used / norm[:, None]

        # Counted from the centre of power, where a path's phase does not depend on its place.
        turn = pilots.turn[self.take]
        self.turn: Floats = turn - (np.abs(self.waveform[:, None]) ** 2) @ turn  # (P, S, 2)
        self.kernel = kernel_for(self.turn, self.used, window)
        self.origin = window.origin.reshape(-1, len(self.used), 1, 2)
        # Turning the samples back by each link's origin lets all receivers share the kernel.
        back = np.exp(-1j * (self.turn * self.origin).sum(-1))
        self.matched: Complexes = self.waveform.conj() * back  # (receivers, P, S)

    def by_link(self, samples: Complexes) -> Complexes:
        """Samples (B, R) as a padded column for each link, (B * P, S, 1)."""
        return (samples[:, self.take] * self.used).reshape(-1, self.used.shape[1], 1)

    def by_row(self, columns: Complexes) -> Complexes:
        """The inverse of `by_link`."""
        return columns.reshape(-1, *self.used.shape)[:, self.used]


class Echoes:
    """Sensing samples (B, R) in units of the noise's standard deviation.

    Row b is what receiver `receivers[b]` of the correlator's window heard; its P links follow
    each other, so that there are l = B * P links in all.
    """

    def __init__(self, correlator: Correlator, samples: Complexes, receivers: Ints) -> None:
        self.correlator, self.samples, self.receivers = correlator, samples, receivers
        self._origin = correlator.origin.take(receivers, 0)
        self.origin: Floats = self._origin.reshape(-1, 2)

    def with_samples(self, samples: Complexes) -> "Echoes":
        return Echoes(self.correlator, samples, self.receivers)

    @cached_property
    def _arranged(self) -> Complexes:
        correlator = self.correlator
        matched = self.samples.take(correlator.take, 1) * correlator.matched.take(self.receivers, 0)
        return correlator.kernel.arrange(matched)

    @cached_property
    def maps(self) -> Floats:
        """(l, D, V) strengths on the window's cells, in single precision."""
        amplitude = np.abs(self.correlator.kernel.on_cells(self._arranged))
        amplitude *= amplitude
        return np.asarray(amplitude.reshape(-1, *self.correlator.window.shape))

    def strength_at(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """Coordinates (C, l, 2) to strengths (C, l) and their gradients (C, l, 2)."""
        offset = coordinates.reshape(-1, *self._origin.shape) - self._origin
        sums = self.correlator.kernel.at(self._arranged, offset).reshape(*coordinates.shape[:2], 3)
        products = (sums[..., :1].conj() * sums).real
        return products[..., 0], 2 * products[..., 1:]

    @cached_property
    def tx(self) -> Ints:
        """(l,) each link's transmitter."""
        return np.arange(len(self.origin)) % len(self.correlator.used)
