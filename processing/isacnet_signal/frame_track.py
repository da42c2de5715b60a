"""Following the frames through one receiver's stream, whose start and clock are unknown.

Nothing in such a stream tells when a frame was sent. Each frame is therefore timed by its
strongest path, which is taken for the direct one and given the delay of the baseline. That is
good to a fraction of a bin; the receiver's calibration does the rest, link by link.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_signal.frame_search import FrameSearch, Lock
from isacnet_signal.modem import Arrival, Modem, Read

_FIRST_SEARCH_SAMPLES, _FIRST_SEARCH_PERIODS = 2**22, 3  # whichever is more
_REACH_BINS = 2.0
_WORST_CLOCK = (
    1e-4  # a frame that is further off than that of its period has lost samples before it
)
_REMEMBERED_FRAMES = 16
_SMOOTHED_FRAMES = 32  # on each side
_PULL_BINS = 0.1  # a target 15 dB below the direct path moves its peak by less
_LONGEST_PAUSE_FRAMES = 64  # between searches, while no frame comes
_GUARD = 1 / 8  # of the prefix: the least before the earliest direct path, for filters and clocks


@dataclass
class Track:
    locks: list[Lock | None]  # by frame; None if it was not found, or is torn
    jumps: list[int]  # the frames that came early, after samples were lost unmarked

    def grid(
        self, modem: Modem, read: Read, frame: int, baselines: Floats, longest: float
    ) -> Complexes:
        """(K, N, M). `baselines` (P,) and `longest` are the direct paths' and the search's delays.

        Windows open as a synchronised receiver's would, or later if the longest paths need it.
        """
        if frame >= len(self.locks) or (lock := self.locks[frame]) is None:
            return np.zeros((len(read(0, 0)), *modem.shape), complex)
        delay = float(baselines[lock.tx])
        shortest = float(baselines.min())
        guard = max(min(shortest + 1, modem.prefix - (longest - shortest)), _GUARD * modem.prefix)
        lead = min(delay - shortest + guard, (1 - _GUARD) * modem.prefix)
        return modem.grid(read, lock.arrival, lead, delay)


def first_search_periods(modem: Modem) -> int:
    return max(_FIRST_SEARCH_PERIODS, int(_FIRST_SEARCH_SAMPLES / modem.period))


def first_frame(modem: Modem, read: Read, sent: Complexes, end: float) -> Lock | None:
    """The first whole frame with the pilots `sent` (P, N, M), if it starts before `end`."""
    search, period = FrameSearch(modem, read), modem.period
    for low in np.arange(-modem.prefix, end, period).tolist():
        if lock := search.between(sent, low, low + period):
            break
    else:
        return None
    # That may be a part of a frame, or a sidelobe of one that starts a little later.
    if later := search.between(sent, low + period, low + 2 * period):
        lock = max(later, lock, key=lambda one: search.is_whole(sent, one) * one.coherence)
    while (start := lock.arrival.start - period) > -modem.prefix:
        earlier = search.near(sent, lock, start, _REACH_BINS)
        if not _is_like(earlier, lock.coherence):
            earlier = search.between(sent, start - modem.body, start + modem.body)
        if not _is_like(earlier, lock.coherence) or earlier is None:
            break
        lock = earlier
    return lock


def follow(modem: Modem, read: Read, length: int, first: Lock, sets: Iterator[Complexes]) -> Track:
    """Until the stream's `length` or the pilots `sets`, one for each frame, run out."""
    search, track = FrameSearch(modem, read), Track([], [])
    last, due, missed = first, first.arrival.start, 0
    steps: deque[float] = deque(maxlen=_REMEMBERED_FRAMES)
    usual = deque([first.coherence], maxlen=_REMEMBERED_FRAMES)
    for frame, sent in enumerate(sets):
        if due - modem.period + modem.length >= length:
            break
        lock = search.near(sent, last, due, _REACH_BINS)
        if not _is_like(lock, median(usual)) and _is_time_to_search(missed):
            lock = search.between(sent, due - modem.period + modem.body, due + modem.body)
        if lock is None or not _is_like(lock, median(usual)):
            lock, missed = None, missed + 1
        else:
            if abs(lock.arrival.start - due) > _slack(modem) * (missed + 1):
                track.jumps.append(frame)
            elif frame and lock.tx == last.tx:
                steps.append((lock.arrival.start - last.arrival.start) / (missed + 1))
            last, due, missed = lock, lock.arrival.start, 0
            usual.append(lock.coherence)
        is_cut = due + modem.length - modem.prefix / 2 > length
        track.locks.append(None if is_cut else lock)
        due += median(steps) if steps else modem.period
    _drop_torn(track)
    _smooth(track, modem)
    while track.locks and track.locks[-1] is None:
        track.locks.pop()
    return track


def _slack(modem: Modem) -> float:
    return max(_WORST_CLOCK * modem.period, _REACH_BINS * modem.delay_bin)


def _is_like(lock: Lock | None, usual_coherence: float) -> bool:
    """A sidelobe, or a frame with other pilots, can stand out from noise too."""
    return lock is not None and lock.coherence > usual_coherence / 2


def _is_time_to_search(missed: int) -> bool:
    """At ever longer intervals, since a search costs as much as a hundred frames."""
    return missed & (missed - 1) == 0 or missed % _LONGEST_PAUSE_FRAMES == 0


def _drop_torn(track: Track) -> None:
    """The loss may lie within the frame before a jump, or the one after. Then far less fits."""
    if track.jumps:
        left = median([1 - lock.coherence for lock in track.locks if lock] or [1])
        for frame in {jump - back for jump in track.jumps for back in (0, 1) if jump >= back}:
            if (lock := track.locks[frame]) and 1 - lock.coherence > 2 * left:
                track.locks[frame] = None


def _smooth(track: Track, modem: Modem) -> None:
    """Put each frame on a line through those around it, whose slope is the sample clock's rate.

    Targets pull each frame's own timing and carrier a little. Left in, that would pass for the
    radio's jitter, and following it costs the receiver a part of the targets' echoes. Frames
    that are further off than such a pull have really moved, and are kept apart.
    """
    nowhere = Arrival(np.nan, np.nan)
    starts, offsets, _ = np.reshape([x.arrival if x else nowhere for x in track.locks], (-1, 3)).T
    for frame, lock in enumerate(track.locks):
        low, high = max(frame - _SMOOTHED_FRAMES, 0), frame + _SMOOTHED_FRAMES + 1
        steps = np.diff(starts[low:high])
        steps = steps[np.abs(steps - modem.period) < _slack(modem)]
        if lock is None or not len(steps):
            continue
        step = float(np.median(steps))
        apart = np.arange(low, low + len(starts[low:high])) - frame
        late = starts[low:high] - starts[frame] - step * apart
        alike = np.abs(late) < _PULL_BINS * modem.delay_bin
        slope, shift = np.polyfit(apart[alike], late[alike], 1) if alike.sum() > 2 else (0, 0)
        carriers = offsets[low:high]
        offset = carriers[np.abs(carriers - offsets[frame]) < _PULL_BINS * modem.doppler_bin].mean()
        arrival = Arrival(starts[frame] + shift, offset, (step + slope) / modem.period)
        track.locks[frame] = lock._replace(arrival=arrival)
