"""A link's strongest path at any delay and Doppler, with no search window and no known noise.

With Z = y conj(x) on a transmitter's REs and 0 elsewhere, (N, M), a path at (l, v) in bins has
c = sum of Z exp(+2j pi l n / N) exp(-2j pi v m / M). It explains the share
|c|^2 / (sum |x|^2 sum |y|^2) of those REs' energy: its coherence, which is 1 for a lone path.
An array's elements are added in power, so that their places and their order do not matter.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from isacnet_model.arrays import Complexes, Floats

_FINE_UP_TO_RES = 2**16  # four cells to a bin; larger grids get two
_NEWTON_STEPS = 4
_STEP_BINS = 0.25  # half of the way from a peak to its nearest null
_RIVALS = 4  # peaks whose cells may hide which one is highest


class Found(NamedTuple):
    coordinates: Floats  # (2,) delay and Doppler in bins, each within half of the grid from 0
    coherence: float


class Link:
    """What one receiver heard ([K,] N, M) of one transmitter's pilots. NaN and 0 are lost."""

    def __init__(self, heard: Complexes, sent: Complexes) -> None:
        heard = heard.reshape(-1, *sent.shape)
        got = np.isfinite(heard) & (heard != 0) & (sent != 0)
        counts = np.count_nonzero(got, axis=(1, 2))
        self.res, self.samples = int(counts.max()), int(counts.sum())  # at one element, and at all
        self._elements = int(np.count_nonzero(counts))
        y, x = np.where(got, heard, 0).astype(complex), sent.astype(complex)
        size = np.sqrt(np.vdot(y, y).real) * np.sqrt(np.tensordot(got, np.abs(x) ** 2))
        self._matched = y * x.conj() / np.where(size > 0, size, 1)[:, None, None]
        self._rates = [
            sign * 2j * np.pi * (np.arange(count) / count - 0.5)
            for sign, count in zip((1, -1), sent.shape, strict=True)
        ]

    def stands_out(self, coherence: float, chance: float, looks: float = 1) -> bool:
        """Whether noise would reach it with less than that chance, in so many whole grids.

        In one cell of R REs of noise at K elements, the coherence is Beta(K, K R - K).
        """
        from scipy.special import betainc

        cells, free = 16 * looks * self._matched[0].size, self.samples - self._elements
        return (
            free > 0 and betainc(free, self._elements, max(1 - coherence, 1e-16)) < chance / cells
        )

    def strongest(self) -> Found:
        return max(self.peaks(_RIVALS), key=lambda found: found.coherence)

    def peaks(self, count: int) -> list[Found]:
        from scipy import fft, ndimage

        shape = np.array(self._matched.shape[1:])
        cells = shape * (4 if shape.prod() <= _FINE_UP_TO_RES else 2)
        height = np.zeros(cells, np.float32)
        for matched in self._matched:
            by_delay = fft.ifft(matched.astype(np.complex64), cells[0], axis=0)
            height += np.abs(fft.fft(by_delay, cells[1], axis=1)) ** 2
        tops = np.flatnonzero(height == ndimage.maximum_filter(height, 3, mode="wrap"))
        tops = tops[np.argsort(-height.flat[tops])[:count]]
        places = np.column_stack(np.unravel_index(tops, height.shape)) / cells
        return [self.climbed(place) for place in ((places + 0.5) % 1 - 0.5) * shape]

    def strongest_within(self, reach_bins: float) -> Found:
        """Near delay and Doppler 0."""
        places = np.arange(-reach_bins, reach_bins + _STEP_BINS / 2, _STEP_BINS)
        delay, doppler = (np.exp(np.outer(places, rate)) for rate in self._rates)
        height = (np.abs(delay @ self._matched @ doppler.T) ** 2).sum(0)
        return self.climbed(places[list(np.unravel_index(height.argmax(), height.shape))])

    def climbed(self, place: Floats) -> Found:
        """Newton's method on |c|^2, from `place` (2,)."""
        for _ in range(_NEWTON_STEPS):
            c = self._derivatives(place)
            first = np.array([c[1, 0], c[0, 1]])
            second = np.array([[c[2, 0], c[1, 1]], [c[1, 1], c[0, 2]]])
            bend = -(first @ first.conj().T + second @ c[0, 0].conj()).real
            slope = (first @ c[0, 0].conj()).real
            step = np.linalg.pinv(bend, rcond=1e-6, hermitian=True) @ slope
            place = place + np.clip(step * np.sign(step @ slope), -_STEP_BINS, _STEP_BINS)
        return Found(place, self.coherence_at(place))

    def coherence_at(self, place: Floats) -> float:
        return float(np.sum(np.abs(self.by_element(place)) ** 2))

    def by_element(self, place: Floats) -> Complexes:
        """(K,) c, scaled so that its squares add up to the coherence."""
        return np.asarray(self._derivatives(place)[0, 0])

    def _derivatives(self, place: Floats) -> Complexes:
        """(3, 3, K) of c: entry (i, j) is taken i times by delay and j times by Doppler."""
        delay, doppler = (
            np.exp(rate * at) * np.array([np.ones_like(rate), rate, rate * rate])
            for rate, at in zip(self._rates, place, strict=True)
        )
        return np.asarray(delay @ self._matched @ doppler.T).transpose(1, 2, 0)


def links_in(echo: Iterable[Complexes], sent: Complexes) -> Iterator[Link]:
    """Each link of a frame, from each receiver's grids ([K,] N, M) and the pilots (P, N, M)."""
    return (Link(heard, own) for heard in echo for own in sent)


def coherence(echo: Complexes, sent: Complexes) -> Floats:
    """(L,) of each link's strongest path."""
    return np.array([link.strongest().coherence for link in links_in(echo, sent)])
