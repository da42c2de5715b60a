"""The step that both climbs take: of paths on one link, and of targets in the network."""

import math

from isacnet_model.arrays import Floats
from isacnet_signal.compiled import inner

MOST_STEPS = 60


@inner
def is_settled(value: float, gain: float) -> bool:
    """Whether a gain in log-likelihood is too small for another look.

    A gain of 0.001 is a move of 1/20 of a standard deviation, and the step that earns it is still
    taken. The limit shrinks with a weak signal, so that a noise power that is set too high costs
    no accuracy.
    """
    return not gain > min(1e-3, 1e-4 * abs(value))


@inner
def solve_step(matrix: Floats, gradient: Floats, step: Floats, size: int) -> float:
    """Solve `matrix` `step` = `gradient` on the first `size` axes. It overwrites the matrix.

    This is Cholesky's method, on the lower triangle. Returns the gain that the step promises. It
    does not move along an axis with no information.
    """
    gain = 0.0
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = rest * matrix[j, j]
            else:  # the diagonal holds its own inverse
                matrix[i, i] = 1 / math.sqrt(rest) if rest > 1e-13 * matrix[i, i] > 0 else 0.0
        rest = gradient[i]
        for k in range(i):
            rest -= matrix[i, k] * step[k]
        step[i] = rest * matrix[i, i]
        gain += step[i] * step[i] / 2
    for i in range(size - 1, -1, -1):
        step[i] *= matrix[i, i]
        for k in range(i):
            step[k] -= matrix[i, k] * step[i]
    return gain
