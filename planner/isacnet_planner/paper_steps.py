"""The two convex steps of the paper's Algorithm 1, with R = N M flat REs.

Powers here are in units of the budget per RE. A transmitter only ever serves its strongest user
on an RE, so the paper's K data masks are one, with no loss.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from isacnet_model.arrays import Bools, Floats
from isacnet_planner.conic import features, schur_crb, solved
from isacnet_planner.problem import Problem

_INSIDE = 1 - 1e-4  # room for the solver's tolerance
_NEARLY_BINDING = 0.9
_UNUSED = 1e-6


@dataclass(frozen=True)
class Iterate:
    power: Floats  # (P, R)
    sensing_mask: Floats  # (P, R), from 0 to 1
    data_mask: Floats  # (P, R), from 0 to 1

    def sensing(self, problem: Problem) -> Floats:
        """(P, N, M) sensing powers as shares of the budgets."""
        shares = self.power * self.sensing_mask / self.power.shape[1]
        return shares.reshape(problem.allowed.shape)


def power_step(problem: Problem, last: Iterate) -> Iterate | None:
    """The best powers for the masks, or None if Clarabel finds none."""
    downlink, res = problem.downlink, last.power.shape[1]
    power = cp.Variable(last.power.shape, nonneg=True)
    constraints = [cp.sum(power, axis=1) / res <= 1]
    if downlink.cap < 1:
        constraints.append(power <= _INSIDE * downlink.cap * res)
    if downlink.needed:
        used = np.nonzero(last.data_mask > _UNUSED)
        floor = downlink.floor[used] * res
        nats = cp.log(cp.multiply(1 / (1 + floor), power[used] + floor)) + np.log1p(1 / floor)
        constraints.append(last.data_mask[used] @ nats / res >= downlink.needed / res)
    if not _minimise(problem, last, cp.multiply(last.sensing_mask, power), 0, constraints):
        return None
    return Iterate(np.maximum(np.asarray(power.value), 0), last.sensing_mask, last.data_mask)


def mask_step(problem: Problem, last: Iterate, penalty: float) -> Iterate | None:
    """The best relaxed masks for the powers, under `penalty` times the tangent to a (1 - a)."""
    downlink, res = problem.downlink, last.power.shape[1]
    sensing = cp.Variable(last.power.shape, nonneg=True)
    data = cp.Variable(last.power.shape, nonneg=True)
    allowed = problem.allowed.reshape(sensing.shape)
    constraints = [cp.sum(cp.multiply(allowed, sensing) + data, axis=0) <= 1]
    if not allowed.all():
        constraints.append(sensing[np.nonzero(~allowed)] == 0)
    if problem.max_res < res:
        constraints.append(cp.sum(sensing) <= problem.max_res)
    if downlink.needed:
        nats = np.log1p(last.power / (downlink.floor * res))
        constraints.append(cp.sum(cp.multiply(nats, data)) / res >= downlink.needed / res * _INSIDE)
    tangent = cp.sum(cp.multiply(1 - 2 * last.sensing_mask, sensing))
    tangent += cp.sum(cp.multiply(1 - 2 * last.data_mask, data))
    if not _minimise(
        problem, last, cp.multiply(last.power, sensing), penalty * tangent, constraints
    ):
        return None
    masks = [np.asarray(mask.value) for mask in (sensing, data)]
    return Iterate(
        last.power, *(np.where(mask > _UNUSED, np.minimum(mask, 1), 0) for mask in masks)
    )


def _minimise(
    problem: Problem,
    last: Iterate,
    sensing: cp.Expression,
    penalty: cp.Expression | float,
    constraints: list[cp.Constraint],
) -> bool:
    """Minimise the CRB, over its last value, plus `penalty`. Cones join as they are violated."""
    objective, sidelobes, res = problem.objective, problem.sidelobes, sensing.shape[1]
    power = last.sensing(problem)
    if (value := objective.value(objective.moments(power))) == np.inf:
        return False
    typical = np.full(len(power), power.sum((1, 2)).max())
    sums = [features(objective, np.arange(res)) @ one / (res * typical[0]) for one in sensing]
    crb, schur = schur_crb(objective, sums, typical)
    scale = value * typical[0]
    cones = np.zeros((len(power), *sidelobes.distinct.shape), bool)
    for _ in range(12):
        limit = problem.limit * (1 if problem.absolute else power.sum((1, 2)))
        near = np.abs(sidelobes.samples(power)) > _NEARLY_BINDING * limit[:, None, None]
        cones |= near & sidelobes.distinct & (problem.limit < 1)[:, None, None]
        limits = [_cones(problem, p, sensing[p], one) for p, one in enumerate(cones) if one.any()]
        every = [*constraints, *schur, *(one for some in limits for one in some)]
        if not solved(cp.Problem(cp.Minimize(crb / scale + penalty), every)):
            return False
        power = np.maximum(np.asarray(sensing.value), 0).reshape(power.shape) / res
        limit = problem.limit * (1 if problem.absolute else power.sum((1, 2)))
        if not (np.abs(sidelobes.samples(power)) > limit[:, None, None])[
            sidelobes.distinct & ~cones
        ].any():
            return True
    return False


def _cones(problem: Problem, p: int, sensing: cp.Expression, chosen: Bools) -> list[cp.Constraint]:
    """The limit at the `chosen` samples. The transform's first stage is a variable of its own.

    A cone then touches N variables rather than N M, which keeps Clarabel's factors sparse.
    """
    subcarriers, symbols = problem.allowed.shape[1:]
    to_doppler, column, weights = problem.sidelobes.stages(chosen)
    real, imag = (cp.Variable((subcarriers, to_doppler.shape[1])) for _ in range(2))
    grid = cp.reshape(sensing, (subcarriers, symbols), order="C") / symbols
    places = column[:, None] * subcarriers + np.arange(subcarriers)
    rows = sparse.csr_array(
        (weights.ravel() / subcarriers, places.ravel(), np.arange(len(column) + 1) * subcarriers),
        shape=(len(column), real.size),
    )
    x, y = cp.vec(real, order="F"), cp.vec(imag, order="F")
    limit = cp.Variable()
    main_lobe = 1 if problem.absolute else cp.sum(sensing) / sensing.size
    parts = cp.vstack([rows.real @ x - rows.imag @ y, rows.imag @ x + rows.real @ y])
    return [
        real == grid @ to_doppler.real,
        imag == grid @ to_doppler.imag,
        limit == _INSIDE * problem.limit[p] * main_lobe,
        cp.SOC(limit * np.ones(len(column)), parts),
    ]
