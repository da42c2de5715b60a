"""The paper's power step on fixed masks, solved by CVXPY and Clarabel."""

# CVXPY does not declare its atoms as exports.
# mypy: disable-error-code="attr-defined"

import cvxpy as cp
import numpy as np

from isacnet_model.arrays import Bools, Floats
from isacnet_planner.conic import features, moduli_at_most, schur_crb, solved
from isacnet_planner.problem import Problem
from isacnet_planner.split import Split

_MOST_ENTRIES = 60_000  # REs x sidelobe cones of one transmitter; past this its shape stays fixed
_INSIDE = 1 - 2e-6  # room for the solver's tolerance
_NEARLY_BINDING = 0.9


def best_powers(problem: Problem, shape: Floats, split: Split) -> Floats | None:
    """The best sensing powers (P, N, M) on the REs of `shape`, or None if Clarabel finds none.

    Sidelobe cones start with those that `shape` nearly meets, and join as they are violated.
    """
    sidelobes = problem.sidelobes
    power: Floats = shape * split.total[:, None, None]
    cones = np.zeros((len(shape), *sidelobes.distinct.shape), bool)
    for attempt in range(6):
        limit = problem.limit * (1 if problem.absolute else power.sum((1, 2)))
        levels = np.abs(sidelobes.samples(power))
        near = levels > _NEARLY_BINDING * limit[:, None, None]
        joining = near & sidelobes.distinct & (problem.limit < 1)[:, None, None] & ~cones
        if attempt and not (joining & (levels > limit[:, None, None])).any():
            break  # only the solver's tolerance is to blame
        cones |= joining
        answer = _solve(problem, shape, split, cones)
        if answer is None or not problem.misses_limit(answer).any():
            return answer
        power = answer
    # The limit is convex, and `shape` is inside it.
    inside = shape * np.minimum(power.sum((1, 2)), problem.ceiling(shape))[:, None, None]
    blends = (power + share * (inside - power) for share in (0.01, 0.1, 0.5))
    return next((one for one in blends if not problem.misses_limit(one).any()), None)


def _solve(problem: Problem, shape: Floats, split: Split, cones: Bools) -> Floats | None:
    """Each transmitter's variables are in units of its power in `split`."""
    cap, ceiling = problem.downlink.cap, problem.ceiling(shape)
    constraints: list[cp.Constraint] = []
    moments: list[cp.Expression] = []
    powers, growths = {}, []
    for p, flat in enumerate(shape.reshape(len(shape), -1)):
        res, unit = np.flatnonzero(flat), max(split.total[p], 1e-30)
        growth = cp.Variable(nonneg=True)
        if 0 < len(res) * max(cones[p].sum(), 20) <= _MOST_ENTRIES:
            power = cp.Variable(len(res), nonneg=True)
            moments.append(power @ features(problem.objective, res).T)
            constraints += [cp.sum(power) == growth, growth <= min(1 / unit, 100)]
            if cap < 100 * unit:
                constraints.append(power <= _INSIDE * cap / unit)
            if cones[p].any():
                rows = problem.sidelobes.rows(cones[p], res) / (problem.limit[p] * _INSIDE)
                rows *= np.broadcast_to(problem.sidelobes.weight, cones.shape)[p, cones[p], None]
                constraints.append(
                    moduli_at_most(1 / unit if problem.absolute else growth, rows, power)
                )
            powers[p] = power
        else:
            moments.append(growth * (features(problem.objective, res) @ flat[res]))
            constraints.append(growth <= min(ceiling[p] / unit, 100))
        growths.append(growth)
    crb, schur = schur_crb(problem.objective, moments, split.total)
    constraints += [*schur, *_rate_constraints(problem, split, growths)]
    if not solved(cp.Problem(cp.Minimize(crb), constraints), direct_solve_method="faer"):
        return None
    answer = shape * np.array([max(float(g.value or 0), 0) for g in growths])[:, None, None]
    for p, power in powers.items():
        values = np.asarray(power.value)
        answer[p][shape[p] > 0] = np.where(values > 1e-7 * values.sum(), values, 0)
    answer *= split.total[:, None, None]
    strain = np.maximum(answer.sum((1, 2)), answer.max((1, 2)) / cap)
    if problem.absolute:
        strain = np.maximum(strain, problem.sidelobes.peak(answer) / problem.limit)
    within: Floats = answer / np.maximum(strain, 1)[:, None, None]
    return within


def _rate_constraints(
    problem: Problem, split: Split, growths: list[cp.Variable]
) -> list[cp.Constraint]:
    """The water-filling rate is concave in the power, so its chords never overstate it."""
    if problem.downlink.needed == 0:
        return []
    offsets = np.geomspace(2e-3, 1, 12)
    knots = np.concatenate([1 - offsets[::-1], [1], 1 + offsets])
    knots = np.minimum(knots, 1 / np.maximum(split.total, 1e-30)[:, None])
    data = np.maximum(1 - knots * split.total[:, None], 0)
    nats = split.assignment.nats(split.assignment.level(data))
    now = nats[:, len(offsets)]
    scale = max((nats[:, 0] - now).sum(), 1e-9 * problem.downlink.needed)
    mix = cp.Variable(knots.shape, nonneg=True)
    change = cp.sum(cp.multiply(mix, (nats - now[:, None]) / scale))
    return [
        cp.sum(mix, axis=1) == 1,
        cp.sum(cp.multiply(mix, knots), axis=1) >= cp.hstack(growths),
        change >= max((problem.downlink.needed - now.sum()) / scale, -10),
    ]
