"""`echoes.npz`, streamed to disk so that memory does not grow with the recording."""

import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from isacnet._input.scenario_file import scenario_text
from isacnet._input.setup_check import FORMAT_VERSION, NUMEROLOGY
from isacnet_model.channel.scene import Truth
from isacnet_model.geometry import LEVEL_ENTRIES, Deployment
from isacnet_model.pilots import Pilots
from isacnet_model.scenario import Scenario

_PIECE_BYTES = 6 * 8 * 2**14  # a whole number of states


class Recorder:
    """An array's length comes before its data in the file, so the data waits in a spool."""

    def __init__(self, path: Path, pilots: Pilots, scenario: Scenario) -> None:
        deployment = Deployment.of(scenario)
        self._setup = {
            "format_version": FORMAT_VERSION,
            **{key: getattr(scenario.ofdm, key) for key in NUMEROLOGY},
            "tx_m": deployment.tx_m,
            "rx_m": deployment.rx_m,
            "scenario_toml": scenario_text(scenario),
        }
        self._path, self._pilots, self._receivers = path, pilots, len(deployment.rx_m)
        self._echo, self._truth = (tempfile.TemporaryFile(dir=path.parent) for _ in range(2))  # noqa: SIM115
        self._frames = 0
        self._targets: int | None = None
        self._has_heights = deployment.dimensions == 3 or deployment.plane_height_m != 0

    def add(self, grids: dict[int, bytes], truth: Truth | None) -> None:
        """`grids` are by receiver; one that was down is recorded as zeros."""
        for receiver in range(self._receivers):
            self._echo.write(grids.get(receiver) or np.zeros(self._pilots.shape, "<c8").tobytes())
        if truth is not None:
            self._truth.write(truth.states.astype("<f8").tobytes())
            self._targets = len(truth.states)
            self._has_heights |= bool(np.delete(truth.states, LEVEL_ENTRIES, 1).any())
        self._frames += 1

    def close(self) -> None:
        """The truth has z and vz unless the search and every target keep to z = 0."""
        with self._echo, self._truth, zipfile.ZipFile(self._path, "w") as archive:
            for name, value in (self._setup | {"pilots": self._pilots.grids()}).items():
                with archive.open(f"{name}.npy", "w") as member:
                    npy.write_array(member, np.asarray(value))
            shape = (self._frames, self._receivers, *self._pilots.shape)
            _write(archive, "echo", "<c8", shape, _pieces(self._echo))
            if self._targets is not None:
                kept = range(6) if self._has_heights else LEVEL_ENTRIES
                states = (np.frombuffer(one, "<f8").reshape(-1, 6) for one in _pieces(self._truth))
                pieces = (one[:, kept].tobytes() for one in states)
                _write(archive, "truth", "<f8", (self._frames, self._targets, len(kept)), pieces)


def _pieces(spool: IO[bytes]) -> Iterator[bytes]:
    spool.seek(0)
    return iter(partial(spool.read, _PIECE_BYTES), b"")


def _write(
    archive: zipfile.ZipFile, name: str, dtype: str, shape: tuple[int, ...], pieces: Iterable[bytes]
) -> None:
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        npy.write_array_header_1_0(member, {"descr": dtype, "fortran_order": False, "shape": shape})
        member.writelines(pieces)
