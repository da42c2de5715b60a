"""Raw IQ, a stream for each receiver, cut into frames. They are found before a run starts."""

import contextlib
from collections.abc import Iterator
from itertools import islice

import numpy as np

from isacnet._input.echo_file import Pair
from isacnet._input.pilot_file import PilotFile
from isacnet._input.sigmf_file import START_KEY, SigmfStream
from isacnet_model.arrays import Complexes
from isacnet_model.errors import InputError
from isacnet_model.geometry import Deployment
from isacnet_model.scenario import Scenario
from isacnet_model.units import SPEED_OF_LIGHT_MPS
from isacnet_signal.frame_search import Lock
from isacnet_signal.frame_track import Track, first_frame, first_search_periods, follow
from isacnet_signal.modem import Arrival, Modem, Read
from isacnet_signal.window import search_limits

_PERIODS_FOR_A_HINT = 2


class StreamFile:
    def __init__(
        self, streams: list[SigmfStream], pilots: PilotFile, scenario: Scenario, most_frames: int
    ) -> None:
        streams = _by_receiver(streams, scenario)
        self._shape = (
            len(streams),
            max(len(one.channels) for one in streams),
            *scenario.ofdm.shape,
        )
        self._pilots, most_frames = pilots, min(most_frames, pilots.frames or most_frames)
        self._receivers = [
            _Receiver(stream, q, pilots, scenario, most_frames) for q, stream in enumerate(streams)
        ]
        # A frame goes to one stream after another, so a killed writer may leave it in only some.
        self.frames = (min if pilots.is_unfinished else max)(one.frames for one in self._receivers)
        self.is_self_timed = any(receiver.track for receiver in self._receivers)
        self.warnings = [w for one in self._receivers for w in one.warnings(self.frames)]

    def read(self) -> Iterator[Pair]:
        for frame, sent in enumerate(islice(self._pilots.each_frame(), self.frames)):
            echo = np.zeros(self._shape, np.complex64)
            for padded, receiver in zip(echo, self._receivers, strict=True):
                grid = receiver.grid(frame)
                padded[: len(grid)] = grid
            yield echo, sent


def _by_receiver(streams: list[SigmfStream], scenario: Scenario) -> list[SigmfStream]:
    """Each takes the next channels, one for each element. They must share a recording's clock."""
    wanted = [rx.elements for rx in scenario.rx]
    held = [len(one.channels) for one in streams]
    channels = [(stream, channel) for stream in streams for channel in stream.channels]
    ends = np.cumsum([0, *wanted]).tolist()
    if sum(held) != sum(wanted) or not set(np.cumsum(held).tolist()) <= set(ends):
        raise InputError(
            f"--echoes: the scenario has {len(wanted)} receivers, and each needs a stream, in its "
            f"order, with a channel for each antenna: {wanted}; there are {len(held)} recordings, "
            f"with core:num_channels = {held}"
        )
    firsts = [channels[end] for end in ends[:-1]]
    return [one.only(range(k, k + count)) for (one, k), count in zip(firsts, wanted, strict=True)]


class _Receiver:
    def __init__(
        self, stream: SigmfStream, index: int, pilots: PilotFile, scenario: Scenario, most: int
    ) -> None:
        self._stream, self._name = stream, scenario.rx_names[index]
        self._modem = modem = Modem(scenario, stream.body(scenario.ofdm))
        self._read = _reader(stream, scenario)
        deployment = Deployment.of(scenario)
        baselines_m = deployment.baselines_m[deployment.links_of(index)]
        self._baselines = baselines_m / SPEED_OF_LIGHT_MPS * modem.rate_hz
        highest = search_limits(deployment)[1][deployment.links_of(index), 0].max()
        self._longest = float(highest) * modem.delay_bin
        start_s = scenario.recording.start_s
        start_s = stream.fields.get(START_KEY) if start_s is None else start_s
        self._start = (start_s or 0) * modem.rate_hz
        self.track: Track | None = None
        if start_s is None:
            first = self._first_frame(scenario, next(pilots.each_frame()))
            sets = islice(pilots.each_frame(), most)
            self.track = follow(modem, self._read, stream.length, first, sets)
            self.frames = len(self.track.locks)
        else:
            room = stream.length - self._start - modem.length + 1e-3
            self.frames = min(int(room // modem.period) + 1, most)
        if self.frames < 1:
            raise stream.error(f"it is cut off: its {stream.length:,} samples hold no whole frame")

    def grid(self, frame: int) -> Complexes:
        """(K, N, M)"""
        if self.track is not None:
            return self.track.grid(self._modem, self._read, frame, self._baselines, self._longest)
        return self._modem.grid(self._read, Arrival(self._start + frame * self._modem.period), 0)

    def warnings(self, frames: int) -> list[str]:
        found = self.frames if self.track is None else sum(map(bool, self.track.locks))
        told = []
        if found < frames:
            early = f", as its stream ends after {self.frames:,}" * (self.frames < frames)
            told.append(
                f"{self._name} takes no part in {frames - found:,} of {frames:,} frames{early}"
            )
        if self.track is not None and (jumps := self.track.jumps):
            told.append(
                f"{self._name} lost samples that no core:global_index marks, first before frame "
                f"{jumps[0]}; if a loss was longer than ofdm.frame_period_s, its later frames are "
                "fused with the wrong ones"
            )
        return told

    def _first_frame(self, scenario: Scenario, sent: Complexes) -> Lock:
        stream, modem = self._stream, self._modem
        end = min(stream.length - modem.length / 2, first_search_periods(modem) * modem.period)
        if end <= 0:
            raise stream.error(f"it is cut off: its {stream.length:,} samples hold no whole frame")
        if lock := first_frame(modem, self._read, sent, end):
            return lock
        unstated = "core:sample_rate" not in stream.fields
        advice = self._other_reading(scenario, sent, end) or (
            "frames are found by the direct path, so check that it is heard, and check the "
            "pilots, [ofdm] and that the carrier is within half a subcarrier"
            + f"; it states no core:sample_rate, so {modem.rate_hz:.10g} Hz was taken"
            * unstated
        )
        raise stream.error(
            f"no frame with these pilots starts in its first {end / modem.rate_hz:.3g} s; {advice}"
        )

    def _other_reading(self, scenario: Scenario, sent: Complexes, end: float) -> str | None:
        settings, end = scenario.recording, min(end, _PERIODS_FOR_A_HINT * self._modem.period)
        is_fft, is_nr = settings.subcarrier_order == "fft", settings.timing == "nr"
        order = "ascending" if is_fft else "fft"
        reordered = (np.fft.ifftshift if is_fft else np.fft.fftshift)(sent, 1)
        for key, value, pilots in (
            ("conjugate", not settings.conjugate, sent),
            ("timing", "uniform" if is_nr else "nr", sent),
            ("subcarrier_order", order, reordered),
        ):
            other = scenario.model_copy(
                update={"recording": settings.model_copy(update={key: value})}
            )
            with contextlib.suppress(InputError):  # the numerology is not NR's
                modem = Modem(other, self._modem.body)
                if first_frame(modem, _reader(self._stream, other), pilots, end):
                    text = f'"{value}"' if isinstance(value, str) else str(value).lower()
                    return f"one does with recording.{key} = {text}"
        return None


def _reader(stream: SigmfStream, scenario: Scenario) -> Read:
    if scenario.recording.conjugate:
        return lambda first, count: stream.read(first, count).conj()
    return stream.read
