"""The two convex steps of the paper's Algorithm 1, with R = N M flat REs.

Powers here are in units of the budget per RE. A transmitter only ever serves its strongest user
on an RE, so the paper's K data masks are one, with no loss.
"""

from dataclasses import dataclass, replace

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_planner.interior import minimise
from isacnet_planner.problem import Problem
from isacnet_planner.programme import INSIDE, Programme

_UNUSED = 1e-4


@dataclass(frozen=True)
class Iterate:
    power: Floats  # (P, R)
    sensing_mask: Floats  # (P, R), from 0 to 1
    data_mask: Floats  # (P, R), from 0 to 1

    def sensing(self, problem: Problem) -> Floats:
        """(P, N, M) sensing powers as shares of the budgets."""
        shares: Floats = self.power * self.sensing_mask / self.power.shape[1]
        return shares.reshape(problem.allowed.shape)

    def value(self, problem: Problem) -> float:
        """The CRB, in the objective's units."""
        return problem.objective.value(problem.objective.moments(self.sensing(problem)))


def power_step(problem: Problem, last: Iterate) -> Iterate | None:
    """The best powers for the masks, or None if there are none."""
    if (unit := last.value(problem)) == np.inf:
        return None
    downlink, (count, res) = problem.downlink, last.power.shape
    floor, share = downlink.floor * res, last.data_mask / (downlink.needed or 1)
    rows = count + bool(downlink.needed)
    budgets = np.eye(rows, count)[:, :, None] * np.full(res, -1 / res)

    def margins(power: Floats) -> tuple[Floats, Floats, Floats]:
        """What is left of each budget, and the rate's excess."""
        values = np.append(1 - power.mean(1), np.vdot(share, np.log1p(power / floor)) - 1)
        gradients, bends = budgets.copy(), np.zeros_like(budgets)
        gradients[count:], bends[count:] = share / (floor + power), share / (floor + power) ** 2
        return values[:rows], gradients, bends

    most = INSIDE * downlink.cap * res if downlink.cap < 1 else 2.0 * res
    # Half of the power starts where the sensing is, however few REs that has.
    sensed = last.sensing_mask / np.maximum(last.sensing_mask.mean(1, keepdims=True), 1e-300)
    start = np.minimum(0.4 + 0.4 * sensed, most / 2)
    factor, free = last.sensing_mask / res, np.zeros_like(start)
    programme = Programme(problem, factor, unit, free, np.eye(count), most, margins, start)
    power = minimise(programme, last.power)
    return None if power is None else replace(last, power=power)


def mask_step(problem: Problem, last: Iterate, penalty: float) -> Iterate | None:
    """The best relaxed masks for the powers, under `penalty` times the tangent to a (1 - a).

    The CRB counts over its last value.
    """
    if (unit := last.value(problem)) == np.inf:
        return None
    downlink, (count, res) = problem.downlink, last.power.shape
    masks = np.concatenate([last.sensing_mask, last.data_mask])
    gradients = np.zeros((2, *masks.shape))
    gradients[0, :count] = -1 / problem.max_res
    gradients[1, count:] = np.log1p(last.power / (downlink.floor * res)) / (downlink.needed or 1)
    asked = np.array([problem.max_res < res, downlink.needed > 0])
    gradients, offsets = gradients[asked], np.array([1, -INSIDE])[asked]

    def margins(x: Floats) -> tuple[Floats, Floats, Floats]:
        """What is left of the cap on sensing REs, and the rate's excess."""
        return np.tensordot(gradients, x) + offsets, gradients, np.zeros_like(gradients)

    # Where a transmitter may not sense, its mask only costs, and so comes out as 0.
    allowed = problem.allowed.reshape(count, res)
    factor, cost = last.power * allowed / res, penalty * (1 - 2 * masks)
    start = masks / 2 + 1 / (8 * count)
    programme = Programme(problem, factor, unit, cost, np.ones((1, 2 * count)), 1, margins, start)
    if (found := minimise(programme, masks)) is None:
        return None
    # An interior-point answer never quite reaches 0.
    sensing, data = np.split(np.where(found > _UNUSED, np.minimum(found, 1), 0), 2)
    return replace(last, sensing_mask=sensing * allowed, data_mask=data)
