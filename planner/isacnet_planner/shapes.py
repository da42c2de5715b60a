"""Primal-dual steps on the shapes: each transmitter's sensing powers, scaled to sum to 1.

Each transmitter's gradient is divided by its share of the log CRB, so that a weak or faint one
converges as fast as a strong one. Costs and multipliers are in those units.
"""

import numpy as np

from isacnet_model.arrays import Bools, Floats
from isacnet_planner.few_samples import FewSamples
from isacnet_planner.problem import Problem
from isacnet_planner.sidelobes import Sidelobes

_STEPS = 20
# The gradient follows the moments slowly, which allows strides past its curvature's limit.
_SMOOTHING = 0.05


class ShapeSolver:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.shape = problem.even_shape()  # (P, N, M)
        self.moments = problem.objective.moments(self.shape)  # smoothed over the last steps
        self.multipliers = np.zeros_like(problem.sidelobes.samples(self.shape))
        self.sum_price = np.ones(len(self.shape))  # the multiplier of "sums to 1"

    def start_from(self, shape: Floats, total: Floats, whole: Problem) -> None:
        """Take up shapes (P, N, M) that are nearly the best, at sensing powers `total` (P,).

        At the best shapes the multipliers cancel the gradient. So they start as its harmonics along
        each axis of the `whole` grid: steps would be slow to build up the faint, high ones.
        """
        self.shape, self.moments = shape, self._problem.objective.moments(shape)
        harmonics = whole.sidelobes.samples(whole.objective.field(self._slope(total)))
        harmonics[:, 1:, 1:] = harmonics[whole.limit == 1] = 0
        self.multipliers = harmonics / whole.sidelobes.norm_squared
        if not whole.absolute:
            self.sum_price = 1 - whole.limit * whole.sidelobes.total(self.multipliers)

    def importance(self, total: Floats) -> Floats:
        """(P,) each transmitter's share of the log CRB at sensing powers `total` (P,)."""
        slope = self._problem.objective.slope(self.moments * total[:, None, None])[1]
        share: Floats = np.maximum((slope * self.moments).sum((1, 2)) * total, 1e-12)
        return share

    def advance(self, total: Floats, limit: Floats, cost: Floats) -> None:
        """Lower the log CRB plus <cost, shape>, with sidelobes at most `limit` (P,).

        `cost` is (P, N, M), infinite where a transmitter may not sense.
        """
        objective, sidelobes = self._problem.objective, self._problem.sidelobes
        levels = np.abs(sidelobes.samples(self.shape)) / limit[:, None, None]
        levels[self.multipliers != 0] = np.inf
        in_play = sidelobes.in_play(levels)
        multipliers = in_play.take(self.multipliers)
        cost = np.where(total[:, None, None] > 0, cost, np.inf)
        senses = cost.min((1, 2)) < np.inf
        stride, dual_stride = self._strides(in_play, in_play.take(levels > 0.9), cost)
        shrink = dual_stride * limit[:, None, None]
        room = self._problem.downlink.cap / np.maximum(total, 1e-30)
        give = stride.ravel() / self.importance(total) / room**2
        cost *= stride
        for _ in range(_STEPS):
            slope = self._slope(total)
            slope[:, 0, 0] -= self.sum_price
            moved = objective.field(slope * stride)
            moved -= in_play.field(multipliers * stride)
            moved -= cost
            moved += self.shape
            shape, lowered = self._project(moved, senses, room, give)
            self.sum_price = np.maximum(self.sum_price + lowered / stride.ravel(), -100)
            ahead = np.subtract(shape, self.shape, out=moved)
            ahead += shape
            multipliers += dual_stride * in_play.samples(ahead)
            multipliers *= 1 - shrink / np.maximum(np.abs(multipliers), shrink)
            self.moments += _SMOOTHING * (objective.moments(ahead) - self.moments)
            self.shape = shape
        self.multipliers = in_play.spread(multipliers)

    def _slope(self, total: Floats) -> Floats:
        """(P, 3, 3) the objective's polynomials, in each transmitter's units."""
        slope = self._problem.objective.slope(self.moments * total[:, None, None])[1]
        slope /= np.maximum((slope * self.moments).sum((1, 2), keepdims=True), 1e-100)
        return slope

    def _strides(
        self, in_play: Sidelobes | FewSamples, near: Bools, cost: Floats
    ) -> tuple[Floats, Floats]:
        """(P, 1, 1) step sizes for the shapes and the multipliers, which suit any grid size."""
        sidelobes, shape, res = self._problem.sidelobes, self.shape, cost[0].size
        count = np.maximum(np.count_nonzero(shape, axis=(1, 2)), 1)
        size = np.sqrt(np.maximum((shape**2).sum((1, 2)), 1 / res))
        spent = (np.where(cost < np.inf, cost, 0) * shape).sum((1, 2))
        # The ratio of the shape's norm to its gradient's, within what the curvature allows.
        stride = np.minimum(2 * size / np.sqrt(res), 3 / count) / (1 + spent)
        # The sidelobe map is far weaker between the few REs and samples in play than in all.
        probe = shape
        for _ in range(3):
            probe = in_play.field(in_play.samples(probe) * near) * (shape > 0)
            norm_squared = np.sqrt((probe**2).sum((1, 2)))
            probe /= norm_squared[:, None, None] + 1e-300
        least = sidelobes.oversampling * np.maximum(res / 4, 2 * count)
        coupling = np.minimum(np.maximum(1.3 * norm_squared, least), sidelobes.norm_squared)
        return stride[:, None, None], (0.8 / (stride * coupling))[:, None, None]

    def _project(
        self, moved: Floats, senses: Bools, room: Floats, give: Floats
    ) -> tuple[Floats, Floats]:
        """The nearest shapes, and by how much (P,) Newton's method lowered `moved` to get them."""
        is_capped = self._problem.downlink.cap < 1
        lowered, last = np.zeros((2, len(moved)))
        boldness = np.ones(len(moved))
        for _ in range(10):
            shape = np.maximum(moved, 0)
            if is_capped:
                _share_res(shape, room, give)
            excess = shape.sum((1, 2)) - senses
            count = np.array([np.count_nonzero(one) for one in moved > 0])
            change = excess / np.maximum(count, 1)
            if (empty := senses & (count == 0)).any():
                change[empty] += moved.max((1, 2))[empty]
            if is_capped:  # REs at the cap do not respond, so the count overstates the slope
                boldness *= np.where(excess * last < 0, 0.5, np.where(last == 0, 1, 2))
                change = np.clip(change * boldness, -room, room)
            lowered, last = lowered + change, excess
            if np.abs(excess).max() < (3e-4 if is_capped else 1e-4):
                break
            moved -= change[:, None, None]
        return shape, lowered


def _share_res(shape: Floats, room: Floats, give: Floats) -> None:
    """Project in place, so that each RE's shares of the caps `room` (P,) sum to 1 at most.

    Transmitters yield in proportion to `give` (P,).
    """
    flat = shape.reshape(len(shape), -1)
    overfull = np.flatnonzero((1 / room) @ flat > 1)
    filled = flat.take(overfull, axis=1) / room[:, None]
    for _ in range(len(shape)):
        excess = filled.sum(0) - 1
        if excess.max(initial=0) < 1e-9:
            break
        filled = np.maximum(filled - give[:, None] * (excess / (give @ (filled > 0) + 1e-300)), 0)
    flat[:, overfull] = filled * room[:, None]
