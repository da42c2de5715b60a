"""Finding a frame in a stream, by the strongest path of any transmitter's pilots.

An array's channels share one start and one carrier, and are added in power.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from isacnet_model.arrays import Complexes, Floats
from isacnet_signal.modem import Arrival, Modem, Read
from isacnet_signal.strongest import Found, Link

CHANCE = 1e-4  # that noise passes for a frame in one search
_SYMBOLS_MATCHED = 32  # the strongest, of all transmitters
_PLACES, _PEAKS = 3, 4  # rivals in time, and at each in delay and Doppler, such as a comb's aliases
_PIECE_SAMPLES = 2**20  # of all channels
_ALIASES_AT_ONCE = 16
_ORIGIN = np.zeros(2)


class Lock(NamedTuple):
    arrival: Arrival  # of the path
    tx: int
    coherence: float


class FrameSearch:
    def __init__(self, modem: Modem, read: Read) -> None:
        self._modem, self._read = modem, read

    def near(self, sent: Complexes, last: Lock, start: float, reach_bins: float) -> Lock | None:
        """The path of `last` in a frame with pilots `sent` (P, N, M) that is due at `start`."""
        arrival = last.arrival._replace(start=start)
        link = self._link(sent[last.tx], arrival)
        found = link.strongest_within(reach_bins)
        if not link.stands_out(found.coherence, CHANCE):
            return None
        return Lock(self._moved(arrival, found), last.tx, found.coherence)

    def between(self, sent: Complexes, low: float, high: float) -> Lock | None:
        """The best frame that starts in that span, with its carrier within half a subcarrier."""
        rivals = []
        for start in self._likely_starts(sent, int(low), int(high)):
            arrival = Arrival(start)
            links = [self._link(own, arrival) for own in sent]
            peaks = [link.peaks(_PEAKS) for link in links]
            tx = int(
                np.argmax(
                    [link.res * one[0].coherence for link, one in zip(links, peaks, strict=True)]
                )
            )
            rivals += [self._settled(sent, tx, self._moved(arrival, one)) for one in peaks[tx]]
        rivals = [one for one in rivals if low - 1 <= one.arrival.start <= high + 1]
        if not rivals:
            return None
        best = max(rivals, key=lambda one: self._fit(sent[one.tx], one.arrival))
        best = self._settled(sent, best.tx, self._best_alias(sent[best.tx], best.arrival))
        link, looks = self._link(sent[best.tx], best.arrival), 1 + (high - low) / self._modem.body
        return best if link.stands_out(best.coherence, CHANCE, looks) else None

    def is_whole(self, sent: Complexes, lock: Lock) -> bool:
        return self._link(sent[lock.tx], lock.arrival).res == np.count_nonzero(sent[lock.tx])

    def _likely_starts(self, sent: Complexes, low: int, high: int) -> list[float]:
        """Symbols are matched one by one and added in power, which no carrier offset spoils."""
        modem, energy = self._modem, (np.abs(sent) ** 2).sum(1)
        order = np.argsort(-energy, axis=None)[: min(_SYMBOLS_MATCHED, np.count_nonzero(energy))]
        chosen = zip(*np.unravel_index(order, energy.shape), strict=True)
        symbols = [modem.symbol(sent[tx, :, m], int(m)) for tx, m in chosen]
        tops: list[tuple[float, float]] = []
        piece = _PIECE_SAMPLES // len(self._read(low, 0))
        for first in range(low, high + 1, piece):
            power = self._matched_power(symbols, first, min(piece, high + 1 - first))
            for _ in range(_PLACES):
                if power[top := int(power.argmax())] > 0:
                    tops.append((float(power[top]), first + top))
                power[max(top - modem.body // 2, 0) : top + modem.body // 2 + 1] = 0
        return [start for _, start in sorted(tops, reverse=True)[:_PLACES]]

    def _matched_power(
        self, symbols: list[tuple[int, Complexes]], first: int, count: int
    ) -> Floats:
        """(count,) for each start from `first` on, by overlap and save."""
        longest = max(len(samples) for _, samples in symbols)
        size = fft.next_fast_len(8 * longest)
        hop, power = size - longest, np.zeros(count)
        blocks = -(-count // hop)
        for place, samples in symbols:
            heard = self._read(first + place, blocks * hop + longest)
            heard = np.where(np.isfinite(heard), heard, 0)
            pieces = np.lib.stride_tricks.sliding_window_view(heard, size, -1)[:, ::hop]
            spectrum = fft.fft(pieces) * fft.fft(samples / np.abs(samples).max(), size).conj()
            matched = np.abs(fft.ifft(spectrum, overwrite_x=True)[..., :hop])
            power += (matched.astype(float) ** 2).sum(0).ravel()[:count]
        return power

    def _settled(self, sent: Complexes, tx: int, arrival: Arrival) -> Lock:
        """Taken again with the windows and the carrier in their places."""
        found = self._link(sent[tx], arrival).climbed(_ORIGIN)
        return Lock(self._moved(arrival, found), tx, found.coherence)

    def _best_alias(self, own: Complexes, arrival: Arrival) -> Arrival:
        """Offsets a whole turn per symbol apart differ only in what they spill between REs."""
        modem = self._modem
        turn = modem.doppler_bin * modem.shape[1]
        reach = round(0.5 / modem.body / turn)
        while reach:
            stride = -(-2 * reach // _ALIASES_AT_ONCE)
            turns = np.arange(-(reach // stride), reach // stride + 1) * stride
            aliases = [arrival._replace(offset=arrival.offset + k * turn) for k in turns.tolist()]
            arrival, reach = max(aliases, key=lambda one: self._fit(own, one)), stride - 1
        return arrival

    def _fit(self, own: Complexes, arrival: Arrival) -> float:
        """Only the true start keeps windows at both ends of the prefix within their symbols."""
        links = [self._link(own, arrival, share) for share in (0.1, 0.9)]
        return sum(link.coherence_at(_ORIGIN) * link.res for link in links) / np.count_nonzero(own)

    def _link(self, own: Complexes, arrival: Arrival, lead_share: float = 0.25) -> Link:
        return Link(self._modem.grid(self._read, arrival, lead_share * self._modem.prefix), own)

    def _moved(self, arrival: Arrival, found: Found) -> Arrival:
        delay, doppler = found.coordinates.tolist()
        modem = self._modem
        return Arrival(
            arrival.start + delay * modem.delay_bin, arrival.offset + doppler * modem.doppler_bin
        )
