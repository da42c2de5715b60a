"""Recorded grids: echoes, or channel estimates. The file is checked before a run starts."""

from collections.abc import Callable, Iterator
from itertools import islice, repeat

import numpy as np

from isacnet._input.array_file import ArrayFile
from isacnet._input.grid_array import GridArray
from isacnet._input.pilot_file import PilotFile
from isacnet_model.arrays import Complexes
from isacnet_model.limits import MAX_SNR_DB
from isacnet_model.scenario import Scenario
from isacnet_model.units import watts
from isacnet_signal.strongest import coherence

_LARGEST_IN_ANY_UNIT = 1e30  # within single precision
_FRAMES_LOOKED_AT = 4
_CLEARLY = 1.2  # forms that are the same but for rounding, as with real pilots, stay below this

Pair = tuple[Complexes, Complexes]  # a frame's echoes (Q, K, N, M) and its pilots (P, N, M)


def _mirrored(echo: Complexes) -> Complexes:
    """With each subcarrier at the opposite frequency."""
    return np.roll(np.flip(echo, -2), 1 - echo.shape[-2] % 2, -2)


# What `recording.conjugate` can stand for: I and Q swapped after the FFT, the opposite sign
# convention throughout, or I and Q swapped before the FFT. Only one makes the pilots cancel.
_CONJUGATIONS: tuple[Callable[[Complexes, Complexes], Pair], ...] = (
    lambda echo, sent: (echo.conj(), sent),
    lambda echo, sent: (echo.conj(), sent.conj()),
    lambda echo, sent: (_mirrored(echo).conj(), sent),
)


class EchoFile:
    def __init__(
        self, file: ArrayFile, pilots: PilotFile | None, scenario: Scenario, most_frames: int
    ) -> None:
        """`pilots` may be missing only for channel estimates from a lone transmitter."""
        self._file, self._pilots, self._settings = file, pilots, scenario.recording
        self._name = "channel" if "channel" in file and "echo" not in file else "echo"
        self._array = GridArray(file, self._name, scenario, of_pilots=False)
        self.subcarriers, self.frames = self._array.subcarriers, self._array.frames
        self._frames_read = min(self.frames, most_frames)
        if pilots is None and (self._name == "echo" or len(scenario.tx) > 1):
            raise file.error(
                "it has no array `pilots`, which tells what each transmitter sent on which REs; "
                "add it, or give it with --pilots"
            )
        if pilots is not None and pilots.subcarriers != self.subcarriers:
            raise file.error(f"`{self._name}` and `pilots` differ in their count of subcarriers")
        self.has_unit = pilots is not None and self._settings.noise == "scenario"
        self._estimated: Complexes | None = None if pilots else self._res_with_estimates()
        self._check_samples(scenario)
        self._form: Callable[[Complexes, Complexes], Pair] = lambda echo, sent: (echo, sent)
        if self._settings.conjugate:
            self._form = self._best_conjugation()

    def read(self) -> Iterator[Pair]:
        """Lost samples are NaN or 0."""
        return (self._form(*pair) for pair in self._as_stored())

    def _as_stored(self) -> Iterator[Pair]:
        sets = self._pilots.each_frame() if self._pilots else repeat(self._estimated)
        for grids, sent in zip(self._array.read(self._frames_read), sets, strict=False):
            assert sent is not None
            with np.errstate(invalid="ignore"):  # estimates are often infinite where no pilot is
                echo = grids * sent.sum(0) if self._name == "channel" else grids
            yield echo, sent

    def _res_with_estimates(self) -> Complexes:
        """(1, N, M) unit pilots wherever some frame has an estimate."""
        used = np.False_
        for grids in self._array.read(self._frames_read):
            used = used | (np.isfinite(grids) & (grids != 0)).any((0, 1))[None]
        if not used.any():
            raise self._file.error("`channel` holds nothing but 0 and NaN")
        return np.asarray(used, np.complex64)

    def _check_samples(self, scenario: Scenario) -> None:
        elements = [rx.elements for rx in scenario.rx]
        largest = watts(scenario.sensing.noise_dbm + MAX_SNR_DB) ** 0.5
        for frame, (echo, _) in enumerate(self._as_stored()):
            for q, count in enumerate(elements):
                if np.nan_to_num(echo[q, count:]).any():
                    raise self._file.error(
                        f"`{self._name}` has more antennas at rx{q + 1} than the {count} of "
                        f"rx.{q + 1}.array; a smaller array is padded with 0 or NaN"
                    )
            peak = float(np.fmax.reduce(np.abs(echo), axis=None))
            if peak > _LARGEST_IN_ANY_UNIT:
                raise self._file.error(
                    f"`{self._name}` holds infinity, or nearly, in frame {frame}; "
                    "a lost sample is NaN or 0"
                )
            if self.has_unit and peak > largest:
                raise self._file.error(
                    f"`{self._name}` is over {MAX_SNR_DB} dB above "
                    f"sensing.{scenario.sensing.given_key('noise_dbm')} in frame {frame}; if it "
                    'is not in square-root watts, set recording.noise = "measured"'
                )

    def _best_conjugation(self) -> Callable[[Complexes, Complexes], Pair]:
        heard = (pair for pair in self._as_stored() if np.nan_to_num(pair[0]).any())
        pairs = list(islice(heard, _FRAMES_LOOKED_AT))
        shares = [
            sum(coherence(*form(*pair)).sum() for pair in pairs) / _CLEARLY**place
            for place, form in enumerate(_CONJUGATIONS)
        ]
        return _CONJUGATIONS[int(np.argmax(shares))]
