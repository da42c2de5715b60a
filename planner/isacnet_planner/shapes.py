"""Primal-dual steps on the shapes: each transmitter's sensing powers, scaled to sum to 1.

Each transmitter's gradient is divided by its share of the log CRB, so that a weak or faint one
converges as fast as a strong one. Costs and multipliers are in those units.
"""

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_planner.problem import Problem, shapes_of

STRIDE = 2.0
_SMOOTHING = 0.3


class ShapeSolver:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.shape = shapes_of(problem.allowed.astype(float))  # (P, N, M)
        self.multipliers = np.zeros_like(problem.sidelobes.samples(self.shape))
        self.sum_price = np.ones(len(self.shape))  # the multiplier of "sums to 1"
        self.moments = problem.objective.moments(self.shape)  # smoothed over the last steps

    def importance(self, total: Floats) -> Floats:
        """(P,) each transmitter's share of the log CRB at sensing powers `total` (P,)."""
        slope = self._problem.objective.slope(self.moments * total[:, None, None])[1]
        share: Floats = np.maximum((slope * self.moments).sum((1, 2)) * total, 1e-12)
        return share

    def advance(self, steps: int, total: Floats, limit: Floats, cost: Floats) -> None:
        """Lower the log CRB plus <cost, shape>, with sidelobes at most `limit` (P,).

        `cost` is (P, N, M), infinite where a transmitter may not sense.
        """
        objective, sidelobes = self._problem.objective, self._problem.sidelobes
        shape, multipliers, sum_price = self.shape, self.multipliers, self.sum_price
        res, senses = shape[0].size, total > 0
        size = np.sqrt(np.maximum((shape**2).sum((1, 2)), 1 / res))
        stride = (STRIDE * size / np.sqrt(res))[:, None, None]
        # Between lattice points the samples overlap the sum, which calls for a shorter step.
        sum_stride = (1 if sidelobes.oversampling == 1 else 0.7) / (stride * res)
        dual_stride = sum_stride * res / sidelobes.norm_squared
        shrink = dual_stride * limit[:, None, None]
        room = self._problem.downlink.cap / np.maximum(total, 1e-30)
        is_capped = self._problem.downlink.cap < 1
        give = stride[:, 0, 0] / self.importance(total) / room**2
        cost = np.where(senses[:, None, None], cost, np.inf)
        for _ in range(steps):
            slope = objective.slope(self.moments * total[:, None, None])[1]
            slope /= np.maximum((slope * self.moments).sum((1, 2), keepdims=True), 1e-100)
            slope[:, 0, 0] -= sum_price
            moved = objective.field(slope)
            moved -= sidelobes.field(multipliers)
            moved -= cost
            moved *= stride
            moved += shape
            np.maximum(moved, 0, out=moved)
            if is_capped:
                _share_res(moved, room, give)
            ahead = 2 * moved - shape
            shape = moved
            moments = objective.moments(ahead)
            sum_price = sum_price + sum_stride[:, 0, 0] * (moments[:, 0, 0] - senses)
            multipliers = multipliers + dual_stride * sidelobes.samples(ahead)
            multipliers *= 1 - shrink / np.maximum(np.abs(multipliers), shrink)
            self.moments += _SMOOTHING * (objective.moments(shape) - self.moments)
        self.shape, self.multipliers, self.sum_price = shape, multipliers, sum_price


def _share_res(shape: Floats, room: Floats, give: Floats) -> None:
    """Project in place so that on each RE the shapes, over their caps `room` (P,), sum to 1 at most.

    Transmitters yield in proportion to `give` (P,).
    """
    flat = shape.reshape(len(shape), -1)
    overfull = np.flatnonzero((1 / room) @ flat > 1)
    filled = flat[:, overfull] / room[:, None]
    for _ in range(len(shape)):
        excess = filled.sum(0) - 1
        if excess.max(initial=0) < 1e-9:
            break
        filled = np.maximum(filled - give[:, None] * excess / (give @ (filled > 0) + 1e-300), 0)
    flat[:, overfull] = filled * room[:, None]
