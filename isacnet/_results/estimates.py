"""`frames.csv` as arrays."""

from collections import Counter
from dataclasses import dataclass, field, fields, replace
from itertools import takewhile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from isacnet._results.rows import FrameRow, read_dimensions, read_rows
from isacnet_model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Estimates:
    """One mode's rows, in m and m/s. What is unknown is NaN.

    States are (x, y, vx, vy), or (x, y, z, vx, vy, vz) where heights are searched.
    """

    frame: Ints  # (rows,)
    target: Ints  # (rows,) -1 for a false alarm
    status: NDArray[np.str_]  # (rows,)
    receivers: Ints  # (rows,)
    plan: Ints  # (rows,)
    state: Floats  # (rows, 4 or 6)
    truth: Floats  # (rows, 4 or 6)
    track: Floats  # (rows, 4 or 6)
    position_bound_m: Floats  # (rows,)
    velocity_bound_mps: Floats  # (rows,)
    track_id: Ints = field(default_factory=lambda: np.zeros(0, int))  # (rows,) -1 for no track
    # (rows,) good, weak or poor; empty with no estimate, and in files of earlier releases
    fit: NDArray[np.str_] = field(default_factory=lambda: np.zeros(0, str))

    def __repr__(self) -> str:
        statuses = ", ".join(f"{n:,} {name}" for name, n in Counter(self.status.tolist()).items())
        names = ", ".join(one.name for one in fields(self))
        return f"<Estimates: {len(self.frame):,} rows ({statuses}) of {names}>"


def read_estimates(folder: Path, frames: int) -> dict[str, Estimates]:
    """The first `frames` frames, by mode."""
    path = folder / "frames.csv"
    rows = list(takewhile(lambda row: row.frame < frames, read_rows(path, FrameRow)))
    return estimates_of(rows, read_dimensions(path))


def estimates_of(every: list[FrameRow], dimensions: int) -> dict[str, Estimates]:
    by_mode: dict[str, list[FrameRow]] = {}
    for row in every:
        by_mode.setdefault(row.mode, []).append(row)
    unknown = (np.nan,) * (2 * dimensions)
    return {
        mode: Estimates(
            frame=np.array([row.frame for row in rows]),
            target=np.array([-1 if row.target is None else row.target for row in rows]),
            status=np.array([row.status for row in rows]),
            receivers=np.array([row.receivers for row in rows]),
            plan=np.array([row.plan for row in rows]),
            state=np.array([row.state or unknown for row in rows], float),
            truth=np.array([row.truth or unknown for row in rows], float),
            track=np.array([row.track or unknown for row in rows], float),
            position_bound_m=np.array([row.position_bound_m for row in rows], float),
            velocity_bound_mps=np.array([row.velocity_bound_mps for row in rows], float),
            track_id=np.array([-1 if row.track_id is None else row.track_id for row in rows]),
            fit=np.array([row.fit for row in rows]),
        )
        for mode, rows in by_mode.items()
    }


def first_frames(rows: Estimates, frames: int) -> Estimates:
    end = np.searchsorted(rows.frame, frames)
    return replace(rows, **{name: values[:end] for name, values in vars(rows).items()})
