"""`snapshot.npz`: one frame's delay-Doppler maps, in a size that no scenario can raise."""

from dataclasses import dataclass, fields
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from isacnet_model.arrays import Floats, Ints
from isacnet_model.errors import InputError

FILE_NAME = "snapshot.npz"
MOST_LINKS = 16
MOST_CELLS = 256  # along each axis; about the pixels of a panel


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Coordinates are (delay, Doppler) in bins. There are l links, and T true targets."""

    frame: int
    links: Ints  # (l,) each is q * P + p
    strength: Floats  # (l, D, V) over the noise; a cell may stand for several, by their highest
    edges: Floats  # (l, 2, 2) the map's lowest coordinates, and its highest
    peaks: Floats  # (l, K, 2) strongest first; NaN for an empty place
    truth: Floats  # (l, T, 2)

    def __repr__(self) -> str:
        return f"<Snapshot of frame {self.frame} on {len(self.links)} links>"


def write_snapshot(folder: Path, snapshot: Snapshot) -> None:
    np.savez_compressed(draft := folder / f".{FILE_NAME}", **vars(snapshot))
    draft.replace(folder / FILE_NAME)


def read_snapshot(folder: Path) -> Snapshot | None:
    """A run that did not finish has none, nor has one of an earlier release."""
    if not (path := folder / FILE_NAME).exists():
        return None
    try:
        with np.load(path) as file:
            arrays = {field.name: file[field.name] for field in fields(Snapshot)}
        return Snapshot(int(arrays.pop("frame")), **arrays)
    except (OSError, EOFError, ValueError, TypeError, KeyError, BadZipFile):
        raise InputError(f"{path} is damaged; the results open without it") from None
