"""A run's summary as flat rows, one per mode, with 95% confidence intervals."""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from isacnet._results.estimates import Estimates
from isacnet._results.rows import FrameRow, distances, read_rows
from isacnet._results.summary import ModeSummary, RunSummary
from isacnet._study.objective_columns import as_columns
from isacnet_model.arrays import Floats
from isacnet_model.geometry import position_of, velocity_of

Row = dict[str, Any]
NESTED_FIELDS = (
    "statuses",
    "receivers",
    "detection",
    "tracking",
    "objectives",
)  # which are no columns
_RESAMPLES = 1000
_FEWEST_FRAMES = 5  # a bootstrap of fewer would only look certain
_Z_95 = 1.959964


def scores_of(estimates: Mapping[str, Estimates]) -> dict[str, Floats]:
    """By mode, each estimate of a target as (frame, error in m, error in m/s)."""
    scores = {}
    for mode, rows in estimates.items():
        error = rows.state - rows.truth
        sizes = [np.linalg.norm(part(error), axis=1) for part in (position_of, velocity_of)]
        scores[mode] = np.column_stack([rows.frame, *sizes])[np.isfinite(error).all(1)]
    return scores


def read_scores(folder: Path) -> dict[str, Floats]:
    """The same from a finished run's `frames.csv`, at 24 bytes an estimate."""
    scores: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
    for row in read_rows(folder / "frames.csv", FrameRow):
        if row.state is not None and row.truth is not None:
            scores[row.mode].extend((row.frame, *distances(row.state, row.truth)))
    return {mode: np.frombuffer(own).reshape(-1, 3) for mode, own in scores.items()}


def interval_columns(column: str) -> tuple[str, str]:
    """`position_rmse_m` has `position_rmse_low_m` and `position_rmse_high_m`."""
    name, unit = re.split(r"(?=_m$|_mps$)|$", column, maxsplit=1)
    return f"{name}_low{unit}", f"{name}_high{unit}"


def mode_rows(summary: RunSummary, scores: Mapping[str, Floats] | None) -> list[Row]:
    """The intervals of the RMSEs come from `scores`, if they are given."""
    rows = []
    for name, mode in summary.modes.items():
        row: Row = {"mode": name} | _fields(mode)
        scored = _frame_sums((scores or {}).get(name, np.zeros((0, 3))))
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


def wilson_interval(share: float, count: float) -> tuple[float, float]:
    """It stays open above a share of 0, and so shows what a run was too short to see."""
    pull = _Z_95**2 / count
    half = math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    low, high = ((share + pull / 2 + sign * half) / (1 + pull) for sign in (-1, 1))
    return (low if share else 0.0), min(high, 1.0)


def _fields(mode: ModeSummary) -> Row:
    row = {name: value for name, value in vars(mode).items() if name not in NESTED_FIELDS}
    row["missing_share"] = mode.missing_share
    if mode.detection is not None:
        row |= asdict(mode.detection)
    if mode.tracking is not None:
        row |= {f"track_{name}": value for name, value in asdict(mode.tracking).items()}
    row |= as_columns(mode.objectives)
    links = mode.receivers.values()
    for fate in ("lost", "overflowed", "late"):
        row[f"messages_{fate}"] = sum(getattr(link, fate) for link in links)
    row["worst_latency_p95_s"] = max((k.latency.p95_s for k in links if k.latency), default=None)
    return row


def _frame_sums(scores: Floats) -> Floats:
    """What `rmse_intervals` takes, for the frames that have an estimate of a target."""
    place = np.unique(scores[:, 0], return_inverse=True)[1]
    return np.column_stack([np.bincount(place, one) for one in (None, *scores[:, 1:].T ** 2)])
