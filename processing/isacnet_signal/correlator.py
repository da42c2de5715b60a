"""Matched filtering of the sensing REs: delay-Doppler maps, and exact values between cells.

A path at coordinates (l, v) turns RE (n, m) by exp(2j pi (v m / M - l n / N)). A link's
strength there is |a^H y|^2 / (|a|^2 noise): its log-likelihood ratio with the reflection
coefficient eliminated. It averages 1 on noise, and the link's SNR plus 1 on an echo.
"""

from functools import cached_property

import numpy as np

from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Complexes, Floats, Ints
from isacnet_model.bounds import unit_covariance, with_angles
from isacnet_model.pilots import Pilots
from isacnet_signal.kernels import GridKernel, Kernel, SymbolKernel, kernel_for, profile_kernel_for
from isacnet_signal.window import Window

FALSE_PATHS = 0.02  # per map of noise


def noise_peaks(
    area_bins2: float, unit_information: Floats, aperture: Aperture | None = None
) -> tuple[Floats, float]:
    """C (...) and n, such that noise gives about C u^n exp(-u) peaks above strength u.

    That is in an area of delay and Doppler, for masks (..., 2, 2), and over all angles.
    """
    spread = np.sqrt(np.maximum(np.linalg.det(unit_information), 0))
    count = np.maximum(area_bins2 * spread / (2 * np.pi), 1)
    if aperture is None:
        return count, 1.0
    by_angle = aperture.shape * np.sqrt(aperture.unit_information.diagonal() / (2 * np.pi))
    return count * by_angle[by_angle > 0].prod(), 1 + np.count_nonzero(by_angle) / 2


class Correlator:
    """The tables for one set of pilots, and the window of one or more whole receivers.

    Transmitters are padded to the same count S of REs, with REs of no power.
    """

    def __init__(self, pilots: Pilots, window: Window, precision: type = np.complex64) -> None:
        self.pilots, self.window = pilots, window
        slot, first = np.arange(pilots.counts.max()), np.cumsum(pilots.counts) - pilots.counts
        self.used = slot < pilots.counts[:, None]  # (P, S)
        self.take = np.where(self.used, first[:, None] + slot, 0)  # (P, S) into the list of REs
        norm = np.sqrt(np.maximum(pilots.total_power_w, np.finfo(float).tiny))
        self.waveform: Complexes = (
            pilots.values[self.take].astype(complex) * self.used / norm[:, None]
        )

        # Counted from the middle of the REs in use, so that a map varies as slowly as it can.
        turn = pilots.turn[np.where(self.used, self.take, self.take[:, :1])]
        middle = (turn.min(1, keepdims=True) + turn.max(1, keepdims=True)) / 2
        self.turn: Floats = turn - middle  # (P, S, 2)
        self._precision = precision
        self._noise_levels: dict[tuple[float, Aperture | None], Floats] = {}
        self.origin = window.origin.reshape(-1, len(self.used), 1, 2)

    @cached_property
    def kernel(self) -> Kernel:
        return kernel_for(self.turn, self.used, self.window, self.pilots.shape[0], self._precision)

    @cached_property
    def matched(self) -> Complexes:
        """(receivers, P, S) turned back by each link's origin, so that all share the kernel."""
        return np.asarray(self.waveform.conj() * np.exp(-1j * (self.turn * self.origin).sum(-1)))

    def arranged(self, samples: Complexes, receivers: Ints) -> Complexes:
        """Those receivers' samples (B, R), matched and laid out as the kernel takes them."""
        matched, places = self._arrangement
        listed = np.zeros((len(samples), samples.shape[1] + 1), matched.dtype)
        listed[:, :-1] = samples
        listed *= matched.take(receivers, 0)
        return listed.take(places, 1)

    @cached_property
    def _arrangement(self) -> tuple[Complexes, Ints]:
        """`matched` as a list (receivers, R + 1) that ends in 0, and the kernel's places in it."""
        blank, listed = len(self.pilots.tx), np.pad(self.matched[:, self.used], ((0, 0), (0, 1)))
        places = self.kernel.arrange(np.where(self.used, self.take, blank), blank)
        return listed.astype(self.kernel.precision), places

    @cached_property
    def padded(self) -> "Correlator":
        """The same for maps that are interpolated: with a border."""
        return Correlator(self.pilots, self.window.padded())

    def profiles(self, samples: Complexes, receiver: int) -> tuple[Complexes, Complexes]:
        """An array's samples (K, R) to delay profiles (P, D, J, K) and weights (P, V, J)."""
        by_re = samples.T.take(np.append(self.take, 0), 0).astype(np.complex64, copy=False)
        by_re *= np.append(self.matched[receiver], 0).astype(np.complex64)[:, None]
        return self._profile_kernel.profiles(by_re), self._profile_kernel.tone_weights

    @cached_property
    def _profile_kernel(self) -> GridKernel | SymbolKernel:
        return profile_kernel_for(self.turn, self.used, self.window, self.pilots.shape[0])

    @cached_property
    def ambiguity(self) -> tuple[Complexes, Complexes]:
        """The correlation of a path with itself at any offset in the padded window, (P, D', V').

        With it come its value and its first and second derivatives at no offset, (P, 6).
        """
        offsets = self.padded.window.of_differences(len(self.used))
        itself = self.by_row(self.waveform[None])
        table = Echoes(Correlator(self.pilots, offsets, complex), itself, np.zeros(1, int))
        delay, doppler = np.moveaxis(-1j * self.turn, -1, 0)
        moments = np.stack([delay**0, delay, doppler, delay**2, delay * doppler, doppler**2], -1)
        return table.correlation, np.einsum("ps,psk->pk", np.abs(self.waveform) ** 2, moments)

    @cached_property
    def rough_ambiguity(self) -> Floats:
        """That table as the maps are: its real and imaginary parts in single precision, flat."""
        return self.ambiguity[0].view(float).astype(np.float32).ravel()

    def noise_level(self, chance: float, aperture: Aperture | None = None) -> Floats:
        """(P,) the strength that a map of noise reaches with that chance, or that many times."""
        if (known := self._noise_levels.get((chance, aperture))) is None:
            area_bins2 = self.window.cells * float(self.window.step.prod())
            count, power = noise_peaks(area_bins2, self.pilots.unit_information, aperture)
            level = np.maximum(np.log(count / chance), 1)
            known = level + power * np.log(level + power * np.log(level))
            self._noise_levels[chance, aperture] = known
        return known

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

    aperture: Aperture | None = None

    def __init__(self, correlator: Correlator, samples: Complexes, receivers: Ints) -> None:
        self.correlator, self.samples, self.receivers = correlator, samples, receivers
        self._origin = correlator.origin.take(receivers, 0)
        self.origin: Floats = self._origin.reshape(-1, 2)

    def with_samples(self, samples: Complexes) -> "Echoes":
        return Echoes(self.correlator, samples, self.receivers)

    @cached_property
    def _arranged(self) -> Complexes:
        return self.correlator.arranged(self.samples, self.receivers)

    @property
    def correlation(self) -> Complexes:
        """(l, D, V) a^H y / |a| on the window's cells."""
        cells = self.correlator.kernel.on_cells(self._arranged)
        return np.ascontiguousarray(cells).reshape(-1, *self.correlator.window.shape)

    @cached_property
    def maps(self) -> Floats:
        """(l, D, V) strengths on the window's cells."""
        amplitude = np.abs(self.correlation)
        amplitude *= amplitude
        return np.asarray(amplitude)

    @property
    def noise_ceiling(self) -> Floats:
        """(l,) the strength that a map of noise seldom reaches."""
        return self.noise_level(FALSE_PATHS)

    def noise_level(self, chance: float) -> Floats:
        return self.correlator.noise_level(chance, self.aperture)[self.tx]

    @property
    def unit_information(self) -> Floats:
        """(l, C, C) at a strength of 1."""
        return self.correlator.pilots.unit_information[self.tx]

    @property
    def unit_covariance(self) -> Floats:
        return self.correlator.pilots.unit_covariance[self.tx]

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


class ArrayEchoes(Echoes):
    """One receiver's, in a network with arrays: a row for each of its K elements, and P links."""

    aperture: Aperture

    def __init__(
        self, correlator: Correlator, samples: Complexes, receiver: int, aperture: Aperture
    ) -> None:
        super().__init__(correlator, samples, np.full(len(samples), receiver))
        self.receiver, self.aperture = receiver, aperture
        self.origin = self.origin[: len(correlator.used)]

    def with_samples(self, samples: Complexes) -> "ArrayEchoes":
        return ArrayEchoes(self.correlator, samples, self.receiver, self.aperture)

    def steered(self, angles: Floats) -> Echoes:
        """The elements combined into one row, each link's towards its own angles (P, 2)."""
        weights = self.aperture.steering(angles).conj() / np.sqrt(len(self.samples))
        spans = self.correlator.pilots.spans
        row = [own @ self.samples[:, span] for own, span in zip(weights, spans, strict=True)]
        return Echoes(self.correlator, np.concatenate(row)[None], self.receivers[:1])

    @cached_property
    def maps(self) -> Floats:
        """(P, D, V) in each cell, the strength in its strongest beam, of two to a bin."""
        axes = [np.arange(2 * count - (count == 1)) / 2 for count in self.aperture.shape]
        beams = self.aperture.steering(np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)).conj()
        beams = (beams / np.sqrt(len(self.samples))).astype(np.complex64)
        by_link = self.correlation.reshape(len(self.samples), len(self.tx), -1).swapaxes(0, 1)
        highest = np.array([np.abs(beams @ cells).max(0) for cells in by_link])
        return np.asarray(highest.reshape(-1, *self.correlator.window.shape) ** 2)

    @property
    def unit_information(self) -> Floats:
        return with_angles(self.correlator.pilots.unit_information, self.aperture)

    @property
    def unit_covariance(self) -> Floats:
        return unit_covariance(self.unit_information)
