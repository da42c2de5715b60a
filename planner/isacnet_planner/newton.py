"""The Newton equations of a `Programme`, solved in the space of its few dense rows.

    (D + E^T E) dx - A^T dy = force,    A dx + V dy = wanted

D couples only the variables of one RE, E^T E is the CRB's Hessian, and A holds the margins and the
sidelobe cones in play. Eliminating dx leaves A D^-1 A^T + V. The product of two sidelobe rows is a
sample of the spectrum of D^-1, so one FFT gives them all, and no row is ever written out.
"""

import numpy as np
from scipy import linalg

from isacnet_model.arrays import Bools, Floats
from isacnet_planner.programme import Programme

_NUDGE = 1e-6


class Newton:
    def __init__(
        self,
        programme: Programme,
        x: Floats,
        inverse: Floats,
        margins: tuple[Floats, Floats],
        chosen: Bools,
        spread: Floats,
    ) -> None:
        """`inverse` (U, U, R) is D^-1, and `margins` their gradients (K, U, R) and V (K,).

        The cones `chosen` (P, B, A) have the V `spread` (C, 3, 3).
        """
        self._programme, self.inverse, self._chosen = programme, inverse, chosen
        count = len(chosen)
        self._owner = np.nonzero(chosen)[0] == np.arange(count)[:, None]  # (P, C)
        levels = np.zeros((count, *x.shape))
        levels[range(count), range(count)] = programme.level_slope[:, None] * programme.factor
        levels[~chosen.any((1, 2))] = 0
        curvature = _curvature_rows(programme, x)
        self._rows = np.concatenate([levels, margins[0], curvature])
        self._margins = slice(count, count + len(margins[0]))
        dense = len(self._rows)

        # A transmitter's cones share their limit, so their first rows merge into one.
        self._weight = 1 / spread[:, 0, 0]
        self._lean = spread[:, 0, 1:] * self._weight[:, None]
        self._weights = np.where(chosen.any((1, 2)), self._owner @ self._weight, 1)
        self._ties = np.zeros((count, dense + self._lean.size))
        self._ties[:, dense:] = (self._owner[:, :, None] * self._lean).reshape(count, -1)
        self._ties[range(count), range(count)] = 1

        matrix = (self._ties.T / self._weights) @ self._ties
        matrix[:dense] += self._measured(np.einsum("uvr,kvr->kur", inverse, self._rows))
        self._add_cone_products(matrix[dense:, dense:])
        own = np.arange(count, dense)
        matrix[own, own] += np.concatenate([margins[1], np.ones(len(curvature))])
        pairs = dense + np.arange(self._lean.size).reshape(-1, 2)
        blocks = spread[:, 1:, 1:] - self._lean[:, :, None] * spread[:, :1, 1:]
        matrix[pairs[:, :, None], pairs[:, None]] += blocks
        # More cones may bind than there are REs in use, and rounding then needs this room.
        matrix[np.diag_indices_from(matrix)] *= 1 + 1e-13
        self._factor = linalg.cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)

    def solve(self, force: Floats, margins: Floats, cones: Floats) -> tuple[Floats, Floats, Floats]:
        """`force` (U, R) and what is wanted of each row to D dx, and dy (K,) and (C, 3)."""
        count, dense = len(self._chosen), len(self._rows)
        mean = self._owner @ (self._weight * cones[:, 0]) / self._weights
        wanted = np.zeros(self._ties.shape[1])
        wanted[:count], wanted[self._margins] = mean, margins
        offset = cones[:, 0] - mean @ self._owner
        wanted[dense:] = (cones[:, 1:] - self._lean * offset[:, None]).ravel()
        free = np.einsum("uvr,vr->ur", self.inverse, force)
        dy = linalg.cho_solve(
            self._factor, wanted - self._measured(free[None])[0], check_finite=False
        )
        turned = dy[dense:].reshape(-1, 2)
        sidelobes = self._programme.problem.sidelobes
        force = force + np.tensordot(dy[:dense], self._rows, 1)
        force += self._programme.lifted(sidelobes.field_of(self._chosen, turned))
        offset += (self._ties @ dy / self._weights) @ self._owner
        first = self._weight * offset - (self._lean * turned).sum(1)
        return force, dy[self._margins], np.column_stack([first, turned])

    def _measured(self, moves: Floats) -> Floats:
        """Every row's product with each of the `moves` (K, U, R)."""
        sidelobes, flat = self._programme.problem.sidelobes, moves.reshape(len(moves), -1)
        samples = [sidelobes.samples(one)[self._chosen] for one in self._programme.sensing(moves)]
        dense = flat @ self._rows.reshape(len(self._rows), -1).T
        return np.hstack([dense, np.array(samples).view(float)])

    def _add_cone_products(self, matrix: Floats) -> None:
        """On and above the diagonal."""
        programme, chosen = self._programme, self._chosen
        ends = 2 * np.cumsum([0, *chosen.sum((1, 2))])
        for p, q in zip(*np.triu_indices(len(chosen)), strict=True):
            weight = programme.factor[p] * programme.factor[q] * self.inverse[p, q]
            if weight.any():
                block = matrix[ends[p] : ends[p + 1], ends[q] : ends[q + 1]]
                block += programme.problem.sidelobes.products(chosen[p], chosen[q], weight)


def _curvature_rows(programme: Programme, x: Floats) -> Floats:
    """E (6 P, U, R), from differences of the CRB's slope in each transmitter's six moments."""
    objective = programme.problem.objective
    moments = objective.moments(programme.sensing(x))
    quadratic = np.add.outer(range(3), range(3)) <= 2
    totals = moments[:, :1, :1]
    places = quadratic & (totals > 0)
    sizes = np.broadcast_to(totals, moments.shape)[places]

    def gradient(at: Floats) -> Floats:
        value, slope = objective.slope(at)
        return np.asarray(-value / programme.unit * slope[places] * sizes)

    units = np.eye(moments.size)[places.ravel()].reshape(-1, *moments.shape)
    nudged = np.array([gradient(moments + _NUDGE * totals * unit) for unit in units])
    hessian = (nudged - gradient(moments)) / _NUDGE
    strengths, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    roots = directions.T * np.sqrt(np.maximum(strengths, 0))[:, None] / sizes
    return np.array(
        [programme.lifted(objective.field(one)) for one in np.tensordot(roots, units, 1)]
    )
