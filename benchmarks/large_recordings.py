"""The peak memory of `isacnet run` on a large recording, in each format. GB may be given."""

import os
import subprocess
import sys
import tempfile
import time
import zipfile
from itertools import cycle, islice
from pathlib import Path

import h5py
import numpy as np
import sigmf

import isacnet
from harness import random_mask
from isacnet_model.channel.antenna import Antenna
from isacnet_model.channel.scene import PointScene
from isacnet_model.pilots import Pilots
from isacnet_signal.modem import Modem

KINDS_OF_FRAME = 64  # which the file repeats


def heard(direct_path):
    scenario = isacnet.load_scenario(None, {"channel.direct_path": direct_path})
    pilots = Pilots.from_powers(random_mask(scenario, 200), 1)
    antennas = [Antenna(scenario, PointScene(scenario), q) for q in range(2)]
    frames = range(KINDS_OF_FRAME)
    grids = [[one.hear_grid(k, pilots, pilots.grids()) for one in antennas] for k in frames]
    return scenario, pilots.grids(), np.array(grids)


def write_npz(folder, size_bytes):
    _, pilots, grids = heard(False)
    repeats = round(size_bytes / grids.nbytes)
    np.savez(path := folder / "e.npz", pilots=pilots)
    with (
        zipfile.ZipFile(path, "a") as zipped,
        zipped.open("echo.npy", "w", force_zip64=True) as out,
    ):
        shape = (repeats * len(grids), *grids.shape[1:])
        header = {"descr": "<c8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(out, header)
        for _ in range(repeats):
            out.write(grids.tobytes())
    return [f"--echoes={path}"]


def write_v73(folder, size_bytes):
    """With frames as MATLAB's first axis, which is the file's fastest, in chunks."""
    _, pilots, grids = heard(False)
    repeats, record = round(size_bytes / grids.nbytes), [("real", "<f4"), ("imag", "<f4")]
    block = np.ascontiguousarray(grids.T).view(record)
    with h5py.File(path := folder / "e.mat", "w", userblock_size=512) as file:
        file["pilots"] = np.ascontiguousarray(pilots.T).view(record)
        shape = (*block.shape[:3], repeats * len(grids))
        echo = file.create_dataset("echo", shape, record, chunks=(1, *block.shape[1:]))
        for first in range(0, shape[-1], len(grids)):
            echo[..., first : first + len(grids)] = block
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return [f"--echoes={path}"]


def write_sigmf(folder, size_bytes):
    """With no start given, so that every frame is found and followed."""
    scenario, pilots, grids = heard(True)
    modem, options = Modem(scenario, 128), [f"--pilots={folder / 'pilots.npy'}"]
    np.save(folder / "pilots.npy", pilots)
    for q in range(2):
        period, path = np.zeros(round(modem.period), np.complex64), folder / f"rx{q}.sigmf-meta"
        with path.with_suffix(".sigmf-data").open("wb") as file:
            for grid in islice(cycle(grids[:, q]), round(size_bytes / 2 / period.nbytes)):
                for index, column in enumerate(grid.T):
                    first, samples = modem.symbol(column, index, 1234.5 * (q + 1))
                    period[first : first + len(samples)] = samples
                file.write(period.tobytes())
        fields = {"core:datatype": "cf32_le", "core:sample_rate": modem.rate_hz}
        sigmf.SigMFFile(global_info=fields).tofile(path)
        options.append(f"--echoes={path}")
    return options


def main():
    size_bytes = 1e9 * float(sys.argv[1] if sys.argv[1:] else 2)
    for name, write in (("npz", write_npz), ("-v7.3", write_v73), ("SigMF", write_sigmf)):
        with tempfile.TemporaryDirectory() as folder:
            options, out = write(Path(folder), size_bytes), Path(folder, "out")
            command = [sys.executable, "-m", "isacnet", "run", "--backend=inline", "--modes=slf"]
            start = time.monotonic()
            child = subprocess.Popen(
                [*command, f"--out={out}", *options], stdout=subprocess.DEVNULL
            )
            _, status, usage = os.wait4(child.pid, 0)
            if status:
                sys.exit(f"the run on {name} failed")
            summary = isacnet.load_result(out).summary
            print(
                f"{name:6} {summary.frames:6,} frames, {usage.ru_maxrss * 1024 / 1e6:.0f} MB at "
                f"most, {time.monotonic() - start:.0f} s, "
                f"{summary.modes['slf'].fit_good_share:.1%} good",
                flush=True,
            )


if __name__ == "__main__":
    main()
