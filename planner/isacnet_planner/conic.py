"""The parts that every CVXPY programme here shares."""

# CVXPY does not declare its atoms as exports.
# mypy: disable-error-code="attr-defined"

import warnings

import cvxpy as cp
import numpy as np

from isacnet_model.arrays import Complexes, Floats, Ints
from isacnet_planner.objective import Objective

_SETTINGS = {
    "max_threads": 1,
    "max_iter": 100,
    # With its defaults Clarabel gives up on thousands of exponential cones after a few steps.
    "max_step_fraction": 0.9,
    "min_switch_step_length": 1e-3,
    "min_terminate_step_length": 1e-6,
}


def features(objective: Objective, res: Ints) -> Floats:
    """(6, R) the monomials 1, f, t, f^2, f t and t^2 of each flat RE's place."""
    n, m = np.divmod(res, len(objective.time))
    f, t = objective.frequency[n], objective.time[m]
    return np.stack([np.ones(len(res)), f, t, f * f, f * t, t * t])


def schur_crb(
    objective: Objective, moments: list[cp.Expression], typical: Floats
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """The CRB times `typical.max()`, as Schur complements, and the constraints that define it.

    `moments[p]` holds a transmitter's six sums of `features`, in units of the power `typical[p]`.
    """
    constraints: list[cp.Constraint] = []
    information = 0
    for p, sums in enumerate(moments):
        # Eliminating the reflection coefficient leaves the scatter, a Schur complement.
        own, scatter = cp.Variable(6), cp.Variable(3)
        spare = cp.hstack([own[:3], own[3:] - scatter])
        constraints += [own == sums, spare[np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])] >> 0]
        by_scatter = objective.by_scatter[p].reshape(-1, objective.size**2)
        added = by_scatter.T @ scatter[np.array([0, 1, 1, 2])]
        added += objective.by_total[p].ravel() * own[0]
        information += added * (typical[p] / typical.max())
    root, size = objective.root_weight, objective.size
    covariance = cp.Variable((root.shape[1],) * 2, symmetric=True)
    block = cp.bmat(
        [[cp.reshape(information, (size, size), order="C"), root], [root.T, covariance]]
    )
    return cp.trace(covariance), [*constraints, block >> 0]


def moduli_at_most(
    limit: cp.Expression | float, rows: Complexes, x: cp.Expression
) -> cp.Constraint:
    """|rows @ x| <= limit, row by row."""
    return cp.SOC(limit * np.ones(len(rows)), cp.vstack([rows.real @ x, rows.imag @ x]))


def solved(programme: cp.Problem, **settings: float | str) -> bool:
    """Run Clarabel on one thread. Callers check the answer, so an inexact one is welcome."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            programme.solve(solver=cp.CLARABEL, **_SETTINGS, **settings)
        except cp.SolverError:
            return False
    return programme.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
