"""`--record`. Frames go to disk as they come, so memory stays flat and a kill loses at most one."""

import io
import shutil
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib import format as npy

from isacnet._input.array_file import ArrayFile, parts_of
from isacnet._input.array_stores import Array
from isacnet._input.pilot_file import FROM_FRAME
from isacnet._input.scenario_file import scenario_text
from isacnet._input.setup_check import FORMAT_VERSION, NUMEROLOGY, array_setup, numerology
from isacnet_model.channel.scene import Truth
from isacnet_model.geometry import LEVEL_ENTRIES, Deployment
from isacnet_model.pilots import Pilots
from isacnet_model.scenario import Scenario

if TYPE_CHECKING:
    from isacnet._results.sigmf_writer import SigmfWriter

_HEADER_BYTES = 128  # NumPy's padded length for any shape of ours


class GrowingArray:
    """An `.npy` file that is whole at every moment: its header counts an entry once it is there."""

    def __init__(self, path: Path, dtype: str, shape: tuple[int, ...]) -> None:
        """`shape` is an entry's."""
        self._file, self._dtype, self.shape, self.count = path.open("wb"), dtype, shape, 0
        self.declare((0, *shape))

    def append(self, entry: Array) -> None:
        self._file.seek(0, io.SEEK_END)
        self._file.write(entry.astype(self._dtype).tobytes())
        self.count += 1
        self.declare((self.count, *self.shape))

    def declare(self, shape: tuple[int, ...]) -> None:
        header = io.BytesIO()
        npy.write_array_header_1_0(
            header, {"descr": self._dtype, "fortran_order": False, "shape": shape}
        )
        assert header.tell() == _HEADER_BYTES
        self._file.seek(0)  # which flushes the entry first
        self._file.write(header.getvalue())
        self._file.flush()

    def close(self) -> None:
        self._file.close()


class Recorder:
    """The arrays grow in a folder, which `--echoes` reads too, and are zipped at the end.

    With SigMF the samples go to streams, and the archive has the rest.
    """

    def __init__(self, folder: Path, scenario: Scenario) -> None:
        is_sigmf, deployment = scenario.recording.format == "sigmf", Deployment.of(scenario)
        self._path = folder / ("echoes-pilots.npz" if is_sigmf else "echoes.npz")
        self._parts = parts = parts_of(self._path)
        shutil.rmtree(parts, ignore_errors=True)
        parts.mkdir()
        setup = {
            "format_version": FORMAT_VERSION,
            **{key: numerology(scenario.ofdm, key) for key in NUMEROLOGY},
            "tx_m": deployment.tx_m,
            "rx_m": deployment.rx_m,
            **array_setup(deployment.apertures),
            "scenario_toml": scenario_text(scenario),
        }
        for name, value in setup.items():
            np.save(parts / name, np.asarray(value))
        largest = max(deployment.apertures, key=lambda one: one.elements)
        self._shape = (len(scenario.rx), *largest.element_axis, *scenario.ofdm.shape)
        self._echo: GrowingArray | SigmfWriter
        if is_sigmf:
            from isacnet._results import sigmf_writer  # its libraries are slow to import

            self._echo = sigmf_writer.SigmfWriter(folder, scenario, self._path.name)
        else:
            self._echo = GrowingArray(parts / "echo.npy", "<c8", self._shape)
        self._sent_shape = (len(scenario.tx), *scenario.ofdm.shape)
        self._sets = GrowingArray(parts / "pilots.npy", "<c8", self._sent_shape)
        self._from_frame = GrowingArray(parts / f"{FROM_FRAME}.npy", "<i8", ())
        self._truth: GrowingArray | None = None
        self._pilots: Pilots | None = None
        self._has_heights = deployment.dimensions == 3 or deployment.plane_height_m != 0

    def add(self, grids: dict[int, bytes], pilots: Pilots, truth: Truth | None) -> None:
        """`grids` are by receiver, and go last. One that was down, and any padding, is zeros."""
        last, self._pilots = self._pilots, pilots
        if last is None or not (pilots is last or np.array_equal(pilots.grids(), last.grids())):
            self._sets.append(pilots.grids())
            self._from_frame.append(np.array(self._echo.count))
        if truth is not None:
            path = self._parts / "truth.npy"
            self._truth = self._truth or GrowingArray(path, "<f8", truth.states.shape)
            # The format has no way to say that only some frames are empty: theirs is unknown.
            unknown = np.full(self._truth.shape, np.nan)
            self._truth.append(truth.states if len(truth.states) else unknown)
            self._has_heights |= bool(np.delete(truth.states, LEVEL_ENTRIES, 1).any())
        echo = np.zeros(self._shape, "<c8")
        for receiver, samples in grids.items():
            values = np.frombuffer(samples, "<c8")
            echo[receiver].reshape(-1)[: len(values)] = values
        self._echo.append(echo)

    def close(self) -> None:
        """The truth has z and vz unless the search and every target keep to z = 0."""
        members = {path.name: path for path in sorted(self._parts.glob("*.npy"))}
        if self._sets.count == 1:
            self._sets.declare(self._sent_shape)
            del members[f"{FROM_FRAME}.npy"]
        for one in (self._echo, self._sets, self._from_frame, self._truth):
            if one is not None:
                one.close()
        if self._truth is not None and not self._has_heights:
            members["truth.npy"] = self._level_truth(self._truth.count)
        draft = self._parts / "draft"
        with zipfile.ZipFile(draft, "w", strict_timestamps=False) as archive:
            for name, path in members.items():
                archive.write(path, name)
        draft.replace(self._path)
        shutil.rmtree(self._parts)

    def _level_truth(self, frames: int) -> Path:
        file, path = ArrayFile(self._parts), self._parts / "level"
        level = GrowingArray(path, "<f8", (file.header("truth").shape[1], len(LEVEL_ENTRIES)))
        for states in file.slices("truth", 0, frames):
            level.append(states[:, LEVEL_ENTRIES])
        level.close()
        return path
