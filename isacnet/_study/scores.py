"""A run's summary as flat rows, one per mode, with 95% confidence intervals."""

import math
from array import array
from collections import defaultdict
from dataclasses import asdict
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from isacnet._results.rows import FrameRow, distances, read_rows
from isacnet._results.summary import ModeSummary, RunSummary
from isacnet_model.arrays import Floats

Row = dict[str, Any]
_RESAMPLES = 1000
_FEWEST_FRAMES = 5  # a bootstrap of fewer would only look certain
_Z_95 = 1.959964


def mode_rows(summary: RunSummary, folder: Path | None) -> list[Row]:
    """The intervals of the RMSEs come from the run's `frames.csv`, if `folder` is given."""
    sums = {} if folder is None else _frame_sums(folder, summary.frames)
    rows = []
    for name, mode in summary.modes.items():
        row: Row = {"mode": name} | _fields(mode)
        scored = sums.get(name, np.zeros((0, 3)))
        row |= rmse_intervals(scored)
        share, count = mode.outlier_share, mode.bounded_estimates
        low, high = wilson_interval(share, count) if count and share is not None else (None, None)
        rows.append(row | {"outlier_share_low": low, "outlier_share_high": high})
    return rows


def rmse_intervals(sums: Floats) -> Row:
    """From each frame's count of estimates and their summed squared errors (frames, 3).

    A percentile bootstrap assumes no distribution, so a rare gross error widens it as it should.
    Whole frames are drawn, since the targets of one frame share their noise.
    """
    names = [
        f"{quantity}_rmse_{end}_{unit}"
        for quantity, unit in (("position", "m"), ("velocity", "mps"))
        for end in ("low", "high")
    ]
    if len(sums) < _FEWEST_FRAMES:
        return dict.fromkeys(names)
    generator, frames = np.random.default_rng(0), len(sums)
    totals = np.array(
        [sums.take(generator.integers(frames, size=frames), 0).sum(0) for _ in range(_RESAMPLES)]
    )
    ends = np.percentile(np.sqrt(totals[:, 1:] / totals[:, :1]), (2.5, 97.5), axis=0)
    return dict(zip(names, ends.T.ravel().tolist(), strict=True))


def wilson_interval(share: float, count: int) -> tuple[float, float]:
    """It stays open above a share of 0, and so shows what a run was too short to see."""
    pull = _Z_95**2 / count
    half = math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    low, high = ((share + pull / 2 + sign * half) / (1 + pull) for sign in (-1, 1))
    return (low if share else 0.0), min(high, 1.0)


def _fields(mode: ModeSummary) -> Row:
    row = {name: value for name, value in vars(mode).items() if not isinstance(value, dict)}
    del row["detection"], row["tracking"]
    row["missing_share"] = mode.missing_share
    if mode.detection is not None:
        row |= asdict(mode.detection)
    if mode.tracking is not None:
        row |= {f"track_{name}": value for name, value in asdict(mode.tracking).items()}
    links = mode.receivers.values()
    for fate in ("lost", "overflowed", "late"):
        row[f"messages_{fate}"] = sum(getattr(link, fate) for link in links)
    row["worst_latency_p95_s"] = max((k.latency.p95_s for k in links if k.latency), default=None)
    return row


def _frame_sums(folder: Path, frames: int) -> dict[str, Floats]:
    """By mode, what `rmse_intervals` takes, for the frames that have an estimate of a target."""
    sums: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
    latest: dict[str, int] = {}
    rows = read_rows(folder / "frames.csv", FrameRow)
    for row in takewhile(lambda row: row.frame < frames, rows):
        if row.state is None or row.truth is None:
            continue
        own = sums[row.mode]
        if latest.get(row.mode) != row.frame:
            latest[row.mode] = row.frame
            own.extend((0, 0, 0))
        position_m, velocity_mps = distances(row.state, row.truth)
        own[-3] += 1
        own[-2] += position_m**2
        own[-1] += velocity_mps**2
    return {mode: np.frombuffer(own).reshape(-1, 3) for mode, own in sums.items()}
