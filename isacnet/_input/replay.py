"""What `--echoes` names, whatever its format, as frames that are ready to be fused."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from isacnet._input import sigmf_file
from isacnet._input.array_file import ArrayFile
from isacnet._input.echo_file import EchoFile
from isacnet._input.pilot_file import PilotFile, as_replayed
from isacnet._input.scenario_file import load_scenario
from isacnet._input.setup_check import NUMEROLOGY, check_setup
from isacnet._input.truth_array import read_truth
from isacnet_model.arrays import Floats
from isacnet_model.errors import InputError
from isacnet_model.geometry import Deployment
from isacnet_model.limits import MAX_FRAMES
from isacnet_model.scenario import Scenario
from isacnet_model.symbol_timing import evenly_spaced
from isacnet_nodes.job import Replayed

if TYPE_CHECKING:
    from isacnet._input.stream_file import StreamFile

# A stream that is timed by its direct paths has lost its offsets with its start.
_SELF_TIMED = {"sensing.calibration": True} | {
    f"{table}.{key}": 0 for table in ("tx", "rx") for key in ("clock_offset_s", "carrier_offset_hz")
}


@dataclass(frozen=True)
class Sources:
    """The files, opened once however often they are read."""

    grids: ArrayFile | None
    streams: list[sigmf_file.SigmfStream]
    pilots: ArrayFile | None  # if they are not with the grids

    @classmethod
    def open(cls, echoes: Sequence[Path], pilots: Path | None) -> Self:
        grids, streams = None, []
        if not echoes:
            raise InputError("--echoes: the list of files is empty")
        if all(path.suffix in sigmf_file.SUFFIXES for path in echoes):
            streams = [stream for path in echoes for stream in sigmf_file.open_streams(path)]
        elif len(echoes) == 1:
            grids = ArrayFile(echoes[0])
        else:
            raise InputError(
                "--echoes: give one .npz or .mat with every receiver, or SigMF recordings alone"
            )
        if pilots is None and streams and sigmf_file.PILOTS_KEY in streams[0].fields:
            name = Path(str(streams[0].fields[sigmf_file.PILOTS_KEY])).name
            pilots = streams[0].path.parent / name
        return cls(grids, streams, None if pilots is None else ArrayFile(pilots, lone="pilots"))

    @property
    def arrays(self) -> list[ArrayFile]:
        return [file for file in (self.pilots, self.grids) if file is not None]

    @property
    def paths(self) -> list[Path]:
        """Every file that is read."""
        named = [one.path for one in self.arrays] + [one.path for one in self.streams]
        parts = [part for one in self.arrays if one.is_unfinished for part in one.path.iterdir()]
        return [*(one.path.with_suffix(".sigmf-data") for one in self.streams), *parts, *named]

    def holding(self, name: str) -> ArrayFile | None:
        return next((file for file in self.arrays if name in file), None)


class Replay:
    """`scenario` is the one given, with what the recording itself settles."""

    def __init__(self, sources: Sources, scenario: Scenario, most_frames: int = MAX_FRAMES) -> None:
        """With `most_frames`, only so many are checked and read, and no truth."""
        self.sources, self.is_self_timed = sources, False
        self.warnings: list[str] = []
        unused = {"channel.paths": None, "planner.replan_every": None}
        tracking = {"fusion.tracking": True} if scenario.planner.replan_every else {}
        scenario = evenly_spaced(load_scenario(scenario, unused | tracking))
        by_nr = ("cp_ratio", "symbol_period_s") if scenario.recording.timing == "nr" else ()
        for one in sources.arrays:
            check_setup(
                one, Deployment.of(scenario), tuple(k for k in NUMEROLOGY if k not in by_nr)
            )
        file = sources.pilots or sources.holding("pilots")
        pilots = None if file is None else PilotFile(file, scenario)
        self._source: EchoFile | StreamFile
        settled: dict[str, Any] = {"recording.noise": "measured"}
        if sources.grids is not None:
            self._source = EchoFile(sources.grids, pilots, scenario, most_frames)
            settled["recording.noise"] = "scenario" if self._source.has_unit else "measured"
            settled["ofdm.subcarriers"] = self._source.subcarriers
            if file and pilots and pilots.frames not in (None, self._source.frames):
                raise file.error(
                    f"`pilots` has {pilots.frames} frames, and the echoes {self._source.frames}"
                )
        elif pilots is None:
            raise InputError("--pilots: raw IQ does not say what was sent; give a file of `pilots`")
        else:
            from isacnet._input import stream_file  # SciPy's FFT is slow to import

            scenario = load_scenario(scenario, {"ofdm.subcarriers": pilots.subcarriers})
            self._source = stream_file.StreamFile(sources.streams, pilots, scenario, most_frames)
            self.warnings, self.is_self_timed = self._source.warnings, self._source.is_self_timed
            settled |= _SELF_TIMED if self.is_self_timed else {}
        self.frames = min(self._source.frames, most_frames)
        self.scenario = load_scenario(scenario, settled).model_copy(update={"frames": self.frames})
        self.pilots = next(self.read()).pilots  # the first frame's
        self.truth = self._truth() if most_frames == MAX_FRAMES else None

    def read(self) -> Iterator[Replayed]:
        return as_replayed(self._source.read(), self.scenario)

    @property
    def scenario_text(self) -> str:
        """Of the run that recorded it, if one did. A `-v7.3` file has no plain text."""
        file = self.sources.holding("scenario_toml")
        is_text = file is not None and file.header("scenario_toml", "biufcU").dtype.kind == "U"
        return "".join(file.read("scenario_toml", "U").ravel()) if file and is_text else ""

    def _truth(self) -> Floats | None:
        """(frames, T, 6), with NaN where it is not known."""
        if (file := self.sources.holding("truth")) is None:
            return None
        truth = read_truth(file, self.frames, Deployment.of(self.scenario), gaps=True)
        return None if truth.size and np.isnan(truth).all() else truth
