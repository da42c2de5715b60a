"""Fisher scoring with backtracking, for many small problems at once."""

from collections.abc import Callable

import numpy as np

from isacnet_model.arrays import Floats

# Points (C, D) to log-likelihoods (C,), gradients (C, D) and information (C, D, D).
Model = Callable[[Floats], tuple[Floats, Floats, Floats]]

_MAX_STEPS = 40


def tolerance(value: Floats) -> Floats:
    """A gain in log-likelihood too small for another look: the step that earns it is taken unseen.

    It shrinks with a weak signal, so that a noise power that is set too high costs no accuracy.
    """
    return np.minimum(0.05, 2e-4 * np.abs(value))


def ascend(
    model: Model,
    start: Floats,
    longest_step: Floats | float,
    limits: tuple[Floats, Floats] | None = None,
    rivals: bool = False,
) -> tuple[Floats, Floats, Floats]:
    """Climb from each start (C, D). Returns the tops, their values and their information.

    `longest_step` and the lower and upper `limits` hold per coordinate. With `rivals` only the
    best top matters, and a point that cannot catch up is left where it is.
    """

    def look(points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        value, gradient, information = model(points)
        damped = information * widen + floor
        if limits is not None and ((points == limits[0]) | (points == limits[1])).any():
            # A coordinate that presses against its limit stays there, and the others go on.
            free = points != np.where(gradient > 0, limits[1], limits[0])
            gradient = gradient * free
            damped *= np.maximum(free[:, :, None] & free[:, None, :], identity)
        step = np.linalg.solve(damped, gradient[..., None])[..., 0]
        return value, step, (gradient * step).sum(-1) / 2, information

    def move(points: Floats, step: Floats) -> Floats:
        moved: Floats = points + step / np.maximum(
            np.abs(step / longest_step).max(-1, keepdims=True), 1
        )
        return moved if limits is None else np.minimum(np.maximum(moved, limits[0]), limits[1])

    identity = np.eye(start.shape[-1])
    widen, floor = 1 + 1e-9 * identity, 1e-30 * identity
    points = start
    value, step, gain, information = look(points)
    for _ in range(_MAX_STEPS):
        climbing = gain > tolerance(value)
        if rivals:
            climbing &= value + 3 * gain >= value.max()
        if not climbing.any():
            break
        trial = move(points, step)
        new_value, new_step, new_gain, new_information = look(trial)
        better = new_value > value
        if better.all():
            points, value, step, gain = trial, new_value, new_step, new_gain
            information = new_information
            continue
        points = np.where(better[:, None], trial, points)
        information = np.where(better[:, None, None], new_information, information)
        step = np.where(better[:, None], new_step, (trial - points) / 4)
        value, gain = np.where(better, new_value, value), np.where(better, new_gain, gain / 4)
    settled = gain <= tolerance(value)
    return move(points, step * settled[:, None]), value + gain * settled, information
