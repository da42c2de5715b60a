"""The sidelobe samples as a linear map of the powers, and the lowest level that a mask allows."""

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats, Ints
from isacnet_model.scenario import Scenario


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
        self._copies = np.where(2 * dopplers % (symbols * fine) == 0, 1.0, 2.0)
        self.norm_squared = subcarriers * symbols * fine**2
        phase = 2 * np.pi * np.arange(symbols)[:, None] * dopplers.T / (symbols * fine)
        self._to_doppler = np.exp(-1j * phase).view(float)  # (M, 2 B), real and imaginary parts
        self._from_doppler = (self._to_doppler * np.repeat(self._copies, 2)).T.copy()

    def samples(self, power: Floats) -> Complexes:
        """Powers (P, N, M) to samples, which are 0 wherever no limit holds."""
        by_doppler = (power @ self._to_doppler).view(complex).swapaxes(1, 2)
        samples: Complexes = np.fft.fft(by_doppler, len(self._delays)) * self.limited
        return samples

    def field(self, multipliers: Complexes) -> Floats:
        """The adjoint of `samples`, counting each mirrored pair twice: (P, N, M)."""
        by_doppler = np.fft.ifft(multipliers, norm="forward")[..., : self._shape[0]]
        parts = np.ascontiguousarray(by_doppler.swapaxes(1, 2)).view(float)
        return np.asarray(parts @ self._from_doppler)

    def total(self, multipliers: Complexes) -> Floats:
        """(P,) the most that `field` can sum to against powers whose sidelobes are at most 1."""
        total: Floats = (np.abs(multipliers) * self._copies).sum((1, 2))
        return total

    def peak(self, power: Floats) -> Floats:
        """(P,) each transmitter's highest sidelobe."""
        peak: Floats = np.abs(self.samples(power)).max((1, 2))
        return peak

    def rows(self, chosen: Bools, res: Ints) -> Complexes:
        """The map's matrix from the flat RE indices `res` to the samples `chosen` (B, A)."""
        dopplers, delays = np.nonzero(chosen)
        n, m = np.divmod(res, self._shape[1])
        turns = np.outer(delays, n) / self._shape[0] + np.outer(dopplers, m) / self._shape[1]
        return np.exp(-2j * np.pi * turns / self.oversampling)

    def stages(self, chosen: Bools) -> tuple[Complexes, Ints, Complexes]:
        """The same map in two sparse stages, for C chosen samples on D distinct Dopplers.

        Returns the matrix (M, D) to those Dopplers, each sample's Doppler (C,) among them, and
        its weights (C, N) over the subcarriers.
        """
        dopplers, delays = np.nonzero(chosen)
        used, column = np.unique(dopplers, return_inverse=True)
        turns = np.outer(delays, np.arange(self._shape[0])) / len(self._delays)
        return self._to_doppler.view(complex)[:, used], column, np.exp(-2j * np.pi * turns)

    def lowest(self, mask: Bools, enough: float, steps: int = 1500) -> Floats:
        """(P,) relative levels that powers on `mask` (P, N, M) reach, stopping at `enough`.

        It is the saddle point of <field(y), u> over shares u and multipliers of total 1.
        """
        share = mask / np.maximum(mask.sum((1, 2), keepdims=True), 1)
        best = self.peak(share)
        multipliers = np.zeros_like(self.samples(share))
        shrink: Floats = np.zeros((len(mask), 1, 1))
        offset = shrink
        stride = 3 / np.sqrt(self.norm_squared * np.maximum(mask.sum((1, 2), keepdims=True), 1))
        dual_stride = 1 / (stride * self.norm_squared)
        for step in range(steps):
            if best.max() <= enough:
                break
            moved = np.where(mask, share - stride * self.field(multipliers), -np.inf)
            offset = _threshold(moved, 1.0, offset)
            share, last = np.maximum(moved - offset, 0), share
            multipliers += dual_stride * self.samples(2 * share - last)
            size = np.abs(multipliers)
            shrink = np.maximum(_threshold(size, self._copies, shrink), 0)
            multipliers *= np.maximum(size - shrink, 0) / (size + 1e-300)
            if step % 10 == 9:
                best = np.minimum(best, self.peak(share) / (share.sum((1, 2)) + 1e-300))
        return best


def _threshold(values: Floats, weights: Floats | float, guess: Floats) -> Floats:
    """(P, 1, 1) the t at which the weighted sum of max(values - t, 0) is 1, by Newton's method."""
    top = np.maximum(values.max((1, 2), keepdims=True), -1e9)
    level: Floats = np.minimum(guess, top - 1e-6)
    for _ in range(50):
        excess = np.maximum(values - level, 0) * weights
        count = ((values > level) * weights).sum((1, 2), keepdims=True)
        change = (excess.sum((1, 2), keepdims=True) - 1) * (count > 0) / np.maximum(count, 1)
        level = level + change
        if np.abs(change).max() < 1e-12:
            break
    return level
