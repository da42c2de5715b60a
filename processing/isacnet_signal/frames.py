"""A receiver's frames, link by link, with the pilots that got through in each."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats, Ints
from isacnet_model.pilots import Pilots
from isacnet_signal.correlator import Correlator, Echoes
from isacnet_signal.summits import summits
from isacnet_signal.tables import tables_of

TINY = 1e-100  # keeps a link that is silent from dividing by 0, and can still be squared


class Layout(NamedTuple):
    tx: Ints  # (l,)
    turn: Floats  # (l, 2, S) radians per bin of delay and of Doppler, 0 in the grid's middle
    subcarrier: Ints  # (l, S) into a flat (l, N)
    symbol: Ints  # (l, S) into a flat (l, M)


@lru_cache(16)
def _layout(correlator: Correlator, frames: int) -> Layout:
    pilots, link = correlator.pilots, np.arange(frames * len(correlator.used))
    tx = link % len(correlator.used)
    take = correlator.take[tx]
    return Layout(
        tx,
        np.ascontiguousarray((pilots.turn[take] - [0, np.pi]).mT),
        pilots.subcarrier[take] + pilots.shape[0] * link[:, None],
        pilots.symbol[take] + pilots.shape[1] * link[:, None],
    )


@dataclass(frozen=True)
class Frames:
    """B frames of P links make l = B * P rows, each padded to S REs. The unit is free.

    The B may also be an array's elements, in one frame.
    """

    correlator: Correlator
    samples: Complexes  # (l, S)
    sent: Complexes  # (l, S) the pilots; 0 where there is none, or its sample was lost

    @classmethod
    def of(cls, echoes: Echoes, links: Bools) -> Self:
        """One frame, on `links` (P,). A sample of exactly 0 was lost."""
        correlator = echoes.correlator
        samples = echoes.samples.take(correlator.take, 1).astype(complex, copy=False)
        samples *= correlator.used & links[:, None]
        sent = correlator.pilots.values[correlator.take].astype(complex) * (samples != 0)
        return cls(correlator, *(one.reshape(-1, samples.shape[-1]) for one in (samples, sent)))

    @classmethod
    def stacked(cls, frames: list[Echoes], links: Bools) -> Self:
        """Frames whose pilots may differ, on all the REs that any of them uses."""
        correlator, each = frames[0].correlator, [one.correlator.pilots for one in frames]
        if any(pilots is not correlator.pilots for pilots in each):
            power_w = sum(np.abs(pilots.grids()) ** 2 for pilots in each) / np.float32(len(each))
            correlator = Correlator(Pilots.from_grids(np.sqrt(power_w)), correlator.window)
        union, both = correlator.pilots, np.zeros((2, len(frames), *correlator.used.shape), complex)
        for k, (one, pilots) in enumerate(zip(frames, each, strict=True)):
            grids = np.zeros((2, len(links), union.shape[0] * union.shape[1]), complex)
            grids[:, pilots.tx, pilots.indices] = one.samples[0], pilots.values
            both[:, k] = grids[:, union.tx, union.indices][:, correlator.take]
        samples, sent = (both * (correlator.used & links[:, None])).reshape(2, -1, both.shape[-1])
        return cls(correlator, samples, sent * (samples != 0))

    @cached_property
    def layout(self) -> Layout:
        return _layout(self.correlator, len(self.samples) // len(self.correlator.used))

    @cached_property
    def counts(self) -> Ints:
        """(l,) the REs that got through."""
        return np.asarray(np.count_nonzero(self.sent, axis=1))

    @cached_property
    def subcarrier_w(self) -> Floats:
        """(l, N) their pilots' power."""
        return self._summed(self.layout.subcarrier, np.abs(self.sent) ** 2, 0)

    def by_subcarrier(self, values: Complexes) -> Complexes:
        """Sums, from (l, S) to (l, N)."""
        index = self.layout.subcarrier
        return self._summed(index, values.real, 0) + 1j * self._summed(index, values.imag, 0)

    def by_symbol(self, values: Floats) -> Floats:
        """Sums, from (l, S) to (l, M)."""
        return self._summed(self.layout.symbol, values, 1)

    def by_frame(self, per_link: np.ndarray) -> np.ndarray:
        """(l, ...) as (B, P, ...)."""
        return per_link.reshape(-1, len(self.correlator.used), *per_link.shape[1:])

    def mean(self, per_link: np.ndarray) -> np.ndarray:
        """Over the frames, from (l, ...) to (P, ...)."""
        return np.asarray(self.by_frame(per_link).mean(0))

    def total(self, per_link: np.ndarray) -> np.ndarray:
        """Likewise, the sum."""
        return np.asarray(self.by_frame(per_link).sum(0))

    def times(self, values: Complexes, factor: Complexes | Floats) -> Complexes:
        """`values` (l, ...), each times its link's `factor` (P, ...)."""
        return np.asarray(self.by_frame(values) * factor).reshape(values.shape)

    def without(self, offset_bins: Floats) -> Self:
        """With each link's delay and Doppler (P, 2) taken out."""
        if not offset_bins.any():
            return self
        return replace(self, samples=self.times(self.samples, self.turned(-offset_bins)))

    def turned(self, coordinates: Floats) -> Complexes:
        """What a delay and a Doppler (l or P, 2) do to each RE, (l or P, S)."""
        return phasor((coordinates[:, None] @ self.layout.turn[: len(coordinates)])[:, 0])

    def through(self, gain: Complexes) -> Complexes:
        """(l, S) what gains (P, N) or (l, N) make of the pilots."""
        return np.asarray(gain.take(self.layout.subcarrier, mode="wrap") * self.sent)

    def gains_in(self, values: Complexes) -> Complexes:
        """(l, N) the gains that come nearest to making `values` (l, S) of the pilots."""
        return np.asarray(
            self.by_subcarrier(values * self.sent.conj()) / (self.subcarrier_w + TINY)
        )

    def common_gains(self, values: Complexes) -> Complexes:
        """(P, N) the same, for all frames at once."""
        matched = self.by_subcarrier(values * self.sent.conj())
        return np.asarray(self.mean(matched) / (self.mean(self.subcarrier_w) + TINY))

    def highest_peak(self, values: Complexes, waveform: Complexes) -> Floats:
        """(l, 2) the place in the search where `waveform` matches `values` best, both (l, S)."""
        correlator = self.correlator
        matched = values * waveform.conj() / (correlator.waveform.conj()[self.layout.tx] + TINY)
        samples = correlator.by_row(matched / np.sqrt(energy(matched) + TINY)[:, None])
        echoes = Echoes(correlator, samples, np.zeros(len(samples), int))
        return summits(tables_of(echoes), 1)[0][:, 0]

    def _summed(self, index: Ints, values: Floats, axis: int) -> Floats:
        size = len(index) * self.correlator.pilots.shape[axis]
        sums = np.bincount(index.ravel(), values.ravel(), size)
        return np.asarray(sums, float).reshape(len(index), -1)


def delayed(gain: Complexes, delay_bins: Floats) -> Complexes:
    """Gains (P, N), later by `delay_bins` (P,)."""
    cycles = 0.5 - np.arange(gain.shape[1]) / gain.shape[1]
    return gain * phasor(2 * np.pi * np.outer(delay_bins, cycles))


def energy(values: Complexes) -> Floats:
    """Summed over the last axis."""
    return np.asarray(np.vecdot(values, values).real)


def phasor(radians: Floats) -> Complexes:
    """exp(j radians), faster than NumPy's."""
    turned = np.empty(radians.shape, complex)
    np.cos(radians, out=turned.real)
    np.sin(radians, out=turned.imag)
    return turned
