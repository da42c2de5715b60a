"""The two convex steps of the paper's Algorithm 1, with R = N M flat REs.

Powers here are in units of the budget per RE. A transmitter only ever serves its strongest user
on an RE, so the paper's K data masks are one, with no loss.
"""

# CVXPY does not declare its atoms as exports.
# mypy: disable-error-code="attr-defined"

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
from scipy import sparse

from isacnet_model.arrays import Bools, Floats
from isacnet_planner.conic import features, moduli_at_most, schur_crb, solved
from isacnet_planner.problem import Problem

_INSIDE = 1 - 1e-4  # room for the solver's tolerance
_NEARLY_BINDING = 0.9
_UNUSED = 1e-4
_SETTINGS: dict[str, float | str] = {
    "direct_solve_method": "qdldl",  # faster than the supernodal solver on these thin factors
    **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-6),
}


@dataclass(frozen=True)
class Iterate:
    power: Floats  # (P, R)
    sensing_mask: Floats  # (P, R), from 0 to 1
    data_mask: Floats  # (P, R), from 0 to 1
    cones: Bools  # (P, B, A) the sidelobe samples constrained so far; each step adds to it in place

    def sensing(self, problem: Problem) -> Floats:
        """(P, N, M) sensing powers as shares of the budgets."""
        shares: Floats = self.power * self.sensing_mask / self.power.shape[1]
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
    if not _minimise(problem, last, last.sensing_mask, power, 0, constraints):
        return None
    return replace(last, power=np.maximum(np.asarray(power.value), 0))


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
    if not _minimise(problem, last, last.power, sensing, penalty * tangent, constraints):
        return None
    return replace(last, sensing_mask=_tidied(sensing), data_mask=_tidied(data))


def _tidied(mask: cp.Variable) -> Floats:
    """An interior-point answer never quite reaches 0."""
    values = np.asarray(mask.value)
    return np.where(values > _UNUSED, np.minimum(values, 1), 0)


def _minimise(
    problem: Problem,
    last: Iterate,
    factor: Floats,
    variable: cp.Variable,
    penalty: cp.Expression | float,
    constraints: list[cp.Constraint],
) -> bool:
    """Minimise the CRB, over its last value, plus `penalty`. Cones join as they are violated.

    The sensing powers are `factor` times `variable`, both (P, R).
    """
    sensing = cp.multiply(factor, variable)
    objective, sidelobes, res = problem.objective, problem.sidelobes, sensing.shape[1]
    power = last.sensing(problem)
    if (value := objective.value(objective.moments(power))) == np.inf:
        return False
    typical = np.full(len(power), power.sum((1, 2)).max())
    sums = [features(objective, np.arange(res)) @ one / (res * typical[0]) for one in sensing]
    crb, schur = schur_crb(objective, sums, typical)
    scale = value * typical[0]
    cones = last.cones
    for _ in range(12):
        limit = problem.limit * (1 if problem.absolute else power.sum((1, 2)))
        near = np.abs(sidelobes.samples(power)) > _NEARLY_BINDING * limit[:, None, None]
        cones |= near & sidelobes.distinct & (problem.limit < 1)[:, None, None]
        limits = [
            _cones(problem, p, factor[p], variable[p], one)
            for p, one in enumerate(cones)
            if one.any()
        ]
        every = [*constraints, *schur, *(one for some in limits for one in some)]
        if not solved(cp.Problem(cp.Minimize(crb / scale + penalty), every), **_SETTINGS):
            return False
        power = np.maximum(np.asarray(sensing.value), 0).reshape(power.shape) / res
        limit = problem.limit * (1 if problem.absolute else power.sum((1, 2)))
        if not (np.abs(sidelobes.samples(power)) > limit[:, None, None])[
            sidelobes.distinct & ~cones
        ].any():
            return True
    return False


def _cones(
    problem: Problem, p: int, factor: Floats, variable: cp.Expression, chosen: Bools
) -> list[cp.Constraint]:
    """The limit at the `chosen` samples, for one transmitter.

    On a dense mask the transform's first stage is a variable of its own. A cone then touches N
    variables rather than N M, which keeps Clarabel's factors sparse.
    """
    subcarriers, symbols = problem.allowed.shape[1:]
    limit = cp.Variable()
    main_lobe = 1 if problem.absolute else factor @ variable / len(factor)
    level = limit == _INSIDE * problem.limit[p] * main_lobe
    if len(res := np.flatnonzero(factor)) <= 4 * subcarriers:
        direct = problem.sidelobes.rows(chosen, res) * factor[res] / len(factor)
        return [level, moduli_at_most(limit, direct, variable[res])]
    to_doppler, column, weights = problem.sidelobes.stages(chosen)
    real, imag = (cp.Variable((subcarriers, to_doppler.shape[1])) for _ in range(2))
    grid = cp.reshape(cp.multiply(factor / symbols, variable), (subcarriers, symbols), order="C")
    places = column[:, None] * subcarriers + np.arange(subcarriers)
    rows = sparse.csr_array(
        (weights.ravel() / subcarriers, places.ravel(), np.arange(len(column) + 1) * subcarriers),
        shape=(len(column), real.size),
    )
    x, y = cp.vec(real, order="F"), cp.vec(imag, order="F")
    parts = cp.vstack([rows.real @ x - rows.imag @ y, rows.imag @ x + rows.real @ y])
    return [
        level,
        real == grid @ to_doppler.real,
        imag == grid @ to_doppler.imag,
        cp.SOC(limit * np.ones(len(column)), parts),
    ]
