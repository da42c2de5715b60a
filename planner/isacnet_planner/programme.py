"""The convex programme that both steps of the paper's Algorithm 1 are cases of."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_planner.problem import Problem

INSIDE = 1 - 1e-4  # room for the solver's tolerance


@dataclass(frozen=True)
class Programme:
    """Minimise CRB / `unit` + <cost, x> over x (U, R) >= 0, under the sidelobe limit.

    Further, `sharing` @ x <= `most` on each RE, and `margins` >= 0.
    """

    problem: Problem
    factor: Floats  # (P, R) times the first P rows of x gives the sensing powers
    unit: float
    cost: Floats  # (U, R)
    sharing: Floats  # (J, U), with a single 1 in each column
    most: float
    # K concave, separable functions of about unit size: x to their values (K,), their gradients
    # (K, U, R) and minus their second derivatives (K, U, R).
    margins: Callable[[Floats], tuple[Floats, Floats, Floats]]
    start: Floats  # (U, R) positive, with `sharing` @ start < `most`

    def sensing(self, x: Floats) -> Floats:
        """(..., P, N, M) the sensing powers of x (..., U, R)."""
        power = self.factor * x[..., : len(self.factor), :]
        return power.reshape(*x.shape[:-2], *self.problem.allowed.shape)

    def lifted(self, field: Floats) -> Floats:
        """The adjoint of `sensing`: (P, N, M) to (U, R)."""
        lifted = np.zeros_like(self.cost)
        lifted[: len(field)] = self.factor * field.reshape(self.factor.shape)
        return lifted

    def crb(self, x: Floats) -> float:
        objective = self.problem.objective
        return objective.slope(objective.moments(self.sensing(x)))[0] / self.unit

    @cached_property
    def _faint(self) -> float:
        """Power that is free of the limit, so that masks which allow none leave an interior."""
        return 1e-8 * float(self.sensing(self.start).sum((1, 2)).max())

    @property
    def level_slope(self) -> Floats:
        """(P,) by how much the sidelobes may rise with each unit of sensing power."""
        return INSIDE * self.problem.limit * (not self.problem.absolute)

    def lobes(self, x: Floats, *, change: bool = False) -> Floats:
        """(P, B, A, 3) each sample's limit, real and imaginary part; or their `change` along x."""
        problem, power = self.problem, self.sensing(x)
        samples = problem.sidelobes.samples(power)
        level = self.level_slope * power.sum((1, 2))
        if not change:
            level += problem.limit * (INSIDE if problem.absolute else self._faint)
        levels = np.broadcast_to(level[:, None, None], samples.shape)
        return np.stack([levels, samples.real, samples.imag], -1)
