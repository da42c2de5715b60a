"""Recorded echoes. The whole file is checked before a run starts, a frame at a time."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from isacnet._input.array_file import ArrayFile
from isacnet._input.setup_check import NUMEROLOGY, check_setup
from isacnet_model.arrays import Complexes, Floats
from isacnet_model.geometry import Deployment
from isacnet_model.limits import MAX_SNR_DB
from isacnet_model.observability import KNOWN_HEIGHT
from isacnet_model.pilots import Pilots
from isacnet_model.scenario import Scenario
from isacnet_model.units import watts

_PILOT_RANGE = (1e-15, 1e9)  # square-root watts


class EchoFile:
    def __init__(self, path: Path, scenario: Scenario) -> None:
        self._file = file = ArrayFile(path)
        check_setup(file, Deployment.of(scenario), NUMEROLOGY)
        self.scenario_text = ""  # of the run that recorded it
        if "scenario_toml" in file:
            self.scenario_text = "".join(file.read("scenario_toml", "U").ravel())
        self._shape = (len(scenario.rx), *scenario.ofdm.shape)
        shape = file.header("echo", "c").shape
        if len(shape) > 4 or shape[-3:] != self._shape:
            raise file.wrong_shape("echo", "frames, receivers, subcarriers, symbols", self._shape)
        self.frames = shape[0] if len(shape) == 4 else 1
        if not self.frames:
            raise file.error("`echo` holds no frames")
        self.pilots = self._read_pilots((len(scenario.tx), *scenario.ofdm.shape))
        self.truth = (
            read_truth(file, self.frames, Deployment.of(scenario)) if "truth" in file else None
        )
        largest = watts(scenario.sensing.noise_dbm + MAX_SNR_DB) ** 0.5
        for frame, grids in enumerate(file.slices("echo", self._shape)):
            if not np.isfinite(grids).all():
                raise file.error(f"`echo` holds NaN or infinity in frame {frame}")
            if np.abs(grids).max() > largest:
                raise file.error(
                    f"`echo` is over {MAX_SNR_DB} dB above sensing.noise_dbm in frame {frame}; "
                    "it must be in square-root watts"
                )

    def grids(self) -> Iterator[Complexes]:
        """Each frame's (Q, N, M)."""
        return (one.astype(np.complex64) for one in self._file.slices("echo", self._shape))

    def _read_pilots(self, shape: tuple[int, int, int]) -> Pilots:
        file = self._file
        if file.header("pilots").shape not in (shape, shape[1:] if shape[0] == 1 else None):
            raise file.wrong_shape("pilots", "transmitters, subcarriers, symbols", shape)
        grids = file.finite("pilots").reshape(shape)
        shared = np.argwhere(np.count_nonzero(grids, axis=0) > 1)
        if len(shared):
            raise file.error(
                f"`pilots` overlap: {len(shared)} REs belong to more than one transmitter, the "
                f"first at subcarrier {shared[0, 0]}, symbol {shared[0, 1]}, counting from 0"
            )
        if not _PILOT_RANGE[0] < np.abs(grids).max() < _PILOT_RANGE[1]:
            raise file.error("`pilots` are all 0, or are not in square-root watts")
        return Pilots.from_grids(grids)


def read_truth(file: ArrayFile, frames: int, deployment: Deployment) -> Floats:
    """(frames, T, 6). The frame axis of one frame, or the target axis of one, may be left out.

    Four columns are a state in the searched plane.
    """
    truth = file.finite("truth", "iuf").astype(float)
    size = 2 * deployment.dimensions
    if truth.shape[-1:] not in ((4,), (6,)) or truth.ndim > 3 or frames not in (1, len(truth)):
        names = "x y vx vy" if size == 4 else "x y z vx vy vz"
        raise file.wrong_shape("truth", f"frames, targets, {names}", (size,))
    if truth.ndim == 3 and len(truth) != frames:
        raise file.error(f"`truth` has {len(truth)} frames, and the rest of the file {frames}")
    if (columns := truth.shape[-1]) < size:
        raise file.error(
            "`truth` has no heights, and sensing.area_m searches them; give it the six columns "
            f"x y z vx vy vz, leave it out, or {KNOWN_HEIGHT}"
        )
    return deployment.in_space(truth.reshape(frames, truth.size // (columns * frames), columns))
