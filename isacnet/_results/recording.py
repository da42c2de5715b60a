"""`echoes.npz`, streamed to disk so that memory does not grow with the recording."""

import shutil
import tempfile
import zipfile
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from isacnet_model.channel.scene import Truth
from isacnet_model.pilots import Pilots


class Recorder:
    """An array's length comes before its data in the file, so the data waits in a spool."""

    def __init__(self, path: Path, pilots: Pilots, receivers: int) -> None:
        self._path, self._pilots, self._receivers = path, pilots, receivers
        self._echo, self._truth = (tempfile.TemporaryFile(dir=path.parent) for _ in range(2))  # noqa: SIM115
        self._frames = 0
        self._targets: int | None = None

    def add(self, grids: dict[int, bytes], truth: Truth | None) -> None:
        """`grids` are by receiver; one that was down is recorded as zeros."""
        for receiver in range(self._receivers):
            self._echo.write(grids.get(receiver) or np.zeros(self._pilots.shape, "<c8").tobytes())
        if truth is not None:
            self._truth.write(truth.states.astype("<f8").tobytes())
            self._targets = len(truth.states)
        self._frames += 1

    def close(self) -> None:
        spools = [("echo", self._echo, "<c8", (self._receivers, *self._pilots.shape))]
        if self._targets is not None:
            spools.append(("truth", self._truth, "<f8", (self._targets, 4)))  # type: ignore[arg-type]
        with self._echo, self._truth, zipfile.ZipFile(self._path, "w") as archive:
            with archive.open("pilots.npy", "w") as member:
                npy.write_array(member, self._pilots.grids())
            for name, spool, dtype, shape in spools:
                header = {"descr": dtype, "fortran_order": False, "shape": (self._frames, *shape)}
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    npy.write_array_header_1_0(member, header)
                    spool.seek(0)
                    shutil.copyfileobj(spool, member, 2**20)
