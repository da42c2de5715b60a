"""The sidelobe samples as a linear map of the powers."""

from copy import copy

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats, Ints
from isacnet_model.scenario import Scenario
from isacnet_planner.few_samples import FewSamples, Samples
from isacnet_planner.lattice import Lattice

_IN_PLAY = 0.7  # of the limit; a lower sample seldom reaches it within one round
_LEAST_IN_PLAY = 200
_FFT_COST = 6  # a sample by FFT, in the products of a sum


class Sidelobes:
    """Samples are sums of power * exp(-j 2 pi (l n / N + v m / M)), of shape (P, B, A).

    Real powers mirror their samples, so only the B Dopplers v >= 0 are kept, at all A delays l.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.oversampling = fine = scenario.planner.sidelobe_oversampling
        self._shape = subcarriers, symbols = scenario.ofdm.shape
        delay_bins, doppler_bins = scenario.sidelobe_window_bins
        self._delays = np.arange(subcarriers * fine)
        self._delays[self._delays > subcarriers * fine // 2] -= subcarriers * fine
        dopplers = np.arange(doppler_bins * fine + 1)[:, None]
        past_main_lobe = (np.abs(self._delays) >= fine) | (dopplers >= fine)
        self.limited: Bools = past_main_lobe & (np.abs(self._delays) <= delay_bins * fine)
        self.distinct: Bools = self.limited & ((dopplers > 0) | (self._delays > 0))
        self.copies = np.where(2 * dopplers % (symbols * fine) == 0, 1.0, 2.0)
        self.norm_squared = subcarriers * symbols * fine**2
        phase = 2 * np.pi * np.arange(symbols)[:, None] * dopplers.T / (symbols * fine)
        self._to_doppler = np.exp(-1j * phase).view(float)  # (M, 2 B), real and imaginary parts
        self._from_doppler = (self._to_doppler * np.repeat(self.copies, 2)).T.copy()
        self.weight: Floats = self.limited[None] * 1.0
        self._subcarriers: Ints | slice = slice(subcarriers)  # of the lattice

    def on(self, lattice: Lattice) -> "Sidelobes":
        """A copy whose `samples`, `field` and `peak` have the lattice for their grid."""
        other = copy(self)
        if len(lattice.subcarriers) < self._shape[0]:
            other._subcarriers = lattice.subcarriers
        other._to_doppler = self._to_doppler[lattice.symbols]
        other._from_doppler = self._from_doppler.take(lattice.symbols, 1)
        return other

    def weighted(self, weight: Floats | Bools) -> "Sidelobes":
        """A copy that scales each sample by `weight` (P, B, A): at 1/2 it may be twice as high."""
        other = copy(self)
        other.weight = self.weight * weight
        return other

    def samples(self, power: Floats) -> Complexes:
        """Powers (P, N, M) to samples, which are 0 wherever no limit holds."""
        samples = np.zeros((len(power), *self.limited.shape), complex)
        samples[..., self._subcarriers] = (power @ self._to_doppler).view(complex).swapaxes(1, 2)
        np.fft.fft(samples, out=samples)
        samples *= self.weight
        return samples

    def field(self, multipliers: Complexes) -> Floats:
        """The adjoint of `samples`, counting each mirrored pair twice: (P, N, M)."""
        by_doppler = np.fft.ifft(multipliers * self.weight, norm="forward")[..., self._subcarriers]
        parts = np.ascontiguousarray(by_doppler.swapaxes(1, 2)).view(float)
        return np.asarray(parts @ self._from_doppler)

    def in_play(self, levels: Floats) -> "Sidelobes | FewSamples":
        """The map to the highest samples alone, where that is cheaper than FFTs.

        `levels` (P, B, A) are the samples' sizes as shares of the limit.
        """
        flat = levels.reshape(len(levels), -1)
        count = max(int((flat > _IN_PLAY).sum(1).max()), _LEAST_IN_PLAY)
        if (
            isinstance(self._subcarriers, slice)
            or count * len(self._subcarriers) > _FFT_COST * flat.shape[1]
        ):
            return self
        chosen = np.sort(np.argpartition(-flat, count)[:, :count])
        period = len(self._delays)
        turn = np.exp(-2j * np.pi * np.arange(period) / period)
        weight = np.broadcast_to(self.weight, levels.shape).reshape(flat.shape)
        waves = turn[chosen[..., None] * self._subcarriers % period]
        waves *= np.take_along_axis(weight, chosen, 1)[..., None]
        return FewSamples(levels.shape, chosen, waves, self._to_doppler, self._from_doppler)

    def take(self, values: Samples) -> Samples:
        """(P, B, A) to the samples in play, which here are all."""
        return values

    def spread(self, multipliers: Complexes) -> Complexes:
        return multipliers

    def total(self, multipliers: Complexes) -> Floats:
        """(P,) the most that `field` can sum to against powers whose sidelobes are at most 1."""
        total: Floats = (np.abs(multipliers) * self.copies).sum((1, 2))
        return total

    def peak(self, power: Floats) -> Floats:
        """(P,) each transmitter's highest sidelobe."""
        peak: Floats = np.abs(self.samples(power)).max((1, 2))
        return peak

    def rows(self, chosen: Bools, res: Ints) -> Complexes:
        """The unweighted matrix from the flat RE indices `res` to the samples `chosen` (B, A)."""
        dopplers, delays = np.nonzero(chosen)
        n, m = np.divmod(res, self._shape[1])
        turns = np.outer(delays, n) / self._shape[0] + np.outer(dopplers, m) / self._shape[1]
        return np.exp(-2j * np.pi * turns / self.oversampling)

    def field_of(self, chosen: Bools, parts: Floats) -> Floats:
        """(P, N, M) the adjoint of the map to the parts (C, 2) of the `chosen` samples."""
        multipliers = np.zeros(chosen.shape, complex)
        multipliers[chosen] = parts[:, 0] + 1j * parts[:, 1]
        multipliers /= self.copies
        return self.field(multipliers)

    def products(self, left: Bools, right: Bools, weight: Floats) -> Floats:
        """(2 C, 2 C') the unweighted rows of two choices (B, A), multiplied under `weight` (R,).

        A sample has two rows in turn, for its real and its imaginary part. Two waves multiply to
        those at the sum and the difference of their frequencies.
        """
        size = np.multiply(self._shape, self.oversampling)
        spectrum = np.fft.fft2(weight.reshape(self._shape) / 2, tuple(size))
        spectrum = np.tile(spectrum.T, (2, 2)).ravel()  # so that no index has to wrap
        first, second = (np.argwhere(one) @ (2 * size[0], 1) for one in (left, right))
        summed = spectrum.take(first[:, None] + second)
        apart = spectrum.take((first + size[0] * (2 * size[1] + 1))[:, None] - second).conj()
        parts = np.empty((len(first), 2, len(second)), complex)
        np.add(summed, apart, out=parts[:, 0])
        np.multiply(summed - apart, -1j, out=parts[:, 1])
        return parts.view(float).reshape(2 * len(first), 2 * len(second))
