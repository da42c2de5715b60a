"""The statistics of one mode's errors: pooled over the run, and against each frame's own bound."""

import math
from array import array
from collections import Counter
from operator import add, sub
from typing import Any

import numpy as np

from isacnet._results.rows import FrameRow, State, distances
from isacnet_model.arrays import Floats

# A Gaussian error at the bound, of any shape, goes beyond this less than once in a million frames.
OUTLIER_BOUNDS = 5
TAIL = 0.05  # the share of the estimates that `bound_tail_share` is about


class Errors:
    """Keeps six numbers for each estimate that has a truth."""

    def __init__(self) -> None:
        self._kept = array("d")  # the error, the horizontal error and the bound, in m and in m/s
        self._counts: Counter[int | None] = Counter()
        self._sums: dict[int | None, list[float]] = {}  # each target's estimates minus the truth

    def __len__(self) -> int:
        return self._counts.total()

    def add(self, row: FrameRow, state: State, truth: State) -> float:
        """Returns the position error in m."""
        error = distances(state, truth)
        level = error if len(state) == 4 else distances(state, truth, axes=2)
        bound = row.position_bound_m or math.nan, row.velocity_bound_mps or math.nan
        self._kept.extend((*error, *level, *bound))
        so_far = self._sums.get(row.target) or [0.0] * len(state)
        self._sums[row.target] = list(map(add, so_far, map(sub, state, truth)))
        self._counts[row.target] += 1
        return error[0]

    @property
    def horizontal(self) -> Floats:
        """(estimates, 2) in m and m/s."""
        return np.frombuffer(self._kept).reshape(-1, 3, 2)[:, 1]

    def fields(self) -> dict[str, Any]:
        """Those of `ModeSummary` that follow from the errors."""
        error, _, bound = np.frombuffer(self._kept).reshape(-1, 3, 2).swapaxes(0, 1)
        bounded = np.isfinite(bound).all(1)
        found: dict[str, Any] = {"bounded_estimates": int(bounded.sum()), "outlier_share": None}
        pairs: dict[str, Any] = dict.fromkeys(("rmse_{}", "p95_{}", "bound_{}"))
        if len(error):
            pairs["rmse_{}"], pairs["bias_{}"] = _rms(error), self._bias()
            pairs["median_{}"], pairs["p95_{}"] = np.percentile(error, (50, 95), axis=0)
        if bounded.any():
            # A bound over only some of the frames would not be the bound on this RMSE.
            pairs["bound_{}"] = _rms(bound) if bounded.all() else None
            bound = bound[bounded]
            ratio = error[bounded] / bound
            pairs["median_bound_{}"] = np.median(bound, axis=0)
            pairs["normalised_error"] = _rms(ratio)
            pairs["outlier_share"] = np.mean(ratio > OUTLIER_BOUNDS, axis=0)
            found["outlier_share"] = float(np.mean(ratio.max(1) > OUTLIER_BOUNDS))
            variance = np.sort(bound**2, axis=0)
            tail = variance[-math.ceil(TAIL * len(variance)) :]
            found["bound_tail_share"] = float(np.max(tail.sum(0) / variance.sum(0)))
        for name, pair in pairs.items():
            values = (None, None) if pair is None else pair.tolist()
            found[f"position_{name.format('m')}"], found[f"velocity_{name.format('mps')}"] = values
        return found

    def _bias(self) -> Floats:
        """(2,) the length of each target's mean error, as an RMS over the estimates."""
        squares = sum(np.square(total) / self._counts[t] for t, total in self._sums.items())
        return np.asarray(np.sqrt(np.reshape(squares, (2, -1)).sum(1) / len(self)))


def _rms(values: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(values**2, axis=0)))
