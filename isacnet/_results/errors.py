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
        """Those of `ModeSummary` that follow from the errors.

        An estimate may have a bound on its position and none on its velocity.
        """
        error, _, bound = np.frombuffer(self._kept).reshape(-1, 3, 2).swapaxes(0, 1)
        bounded = np.isfinite(bound[:, 0])
        found: dict[str, Any] = {"bounded_estimates": int(bounded.sum()), "outlier_share": None}
        if bounded.any():
            found["outlier_share"] = float((error / bound > OUTLIER_BOUNDS)[bounded].any(1).mean())
            found["bound_tail_share"] = max(_tail_share(one[np.isfinite(one)]) for one in bound.T)
        for axis, (quantity, unit) in enumerate((("position", "m"), ("velocity", "mps"))):
            figures = _figures(error[:, axis], bound[:, axis])
            figures["bias_{}"] = float(self._bias()[axis]) if len(self) else None
            found |= {f"{quantity}_{name.format(unit)}": one for name, one in figures.items()}
        return found

    def _bias(self) -> Floats:
        """(2,) the length of each target's mean error, as an RMS over the estimates."""
        squares = sum(np.square(total) / self._counts[t] for t, total in self._sums.items())
        return np.asarray(np.sqrt(np.reshape(squares, (2, -1)).sum(1) / len(self)))


def _figures(error: Floats, bound: Floats) -> dict[str, float | None]:
    """Of one quantity. A bound is NaN where there is none, and {} stands for the unit."""
    figures: dict[str, float | None] = dict.fromkeys(("rmse_{}", "p95_{}", "bound_{}"))
    if len(error):
        figures["rmse_{}"] = _rms(error)
        figures["median_{}"], figures["p95_{}"] = np.percentile(error, (50, 95)).tolist()
    if (bounded := np.isfinite(bound)).any():
        # A bound over only some of the frames would not be the bound on this RMSE.
        figures["bound_{}"] = _rms(bound) if bounded.all() else None
        ratio = error[bounded] / bound[bounded]
        figures["median_bound_{}"] = float(np.median(bound[bounded]))
        figures["normalised_error"] = _rms(ratio)
        figures["outlier_share"] = float(np.mean(ratio > OUTLIER_BOUNDS))
    return figures


def _tail_share(bound: Floats) -> float:
    variance = np.sort(bound**2)
    tail = variance[-math.ceil(TAIL * len(variance)) :]
    return float(tail.sum() / variance.sum()) if len(bound) else 0.0


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
