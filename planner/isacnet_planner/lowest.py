"""The lowest sidelobes that powers on a mask can have, by primal-dual steps.

They seek the saddle point of <field(y), u> over shares u and multipliers y, each of total 1.
"""

from collections.abc import Iterator

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_planner.problem import shapes_of
from isacnet_planner.sidelobes import Sidelobes

_STEPS = 1500


def lowest_level(
    sidelobes: Sidelobes, mask: Bools, enough: float, *, give_up: bool = False
) -> Floats:
    """(P,) relative levels that powers on `mask` (P, N, M) reach, stopping at `enough`.

    With `give_up` it also stops once the multipliers prove `enough` to be out of reach.
    """
    best = np.full(len(mask), np.inf)
    for share, multipliers in _steps(sidelobes, mask, np.array(True), np.array(0.0)):
        best = np.minimum(best, sidelobes.peak(share) / (share.sum((1, 2)) + 1e-300))
        settled = best <= enough
        if give_up:
            least = np.where(mask, sidelobes.field(multipliers), np.inf).min((1, 2))
            settled |= least > enough * sidelobes.total(multipliers)
        if settled.all():
            break
    return best


def lowest_lobes(sidelobes: Sidelobes, mask: Bools, lowered: Bools, limit: Floats) -> Floats:
    """Shapes (P, N, M) with the lowest peak at `lowered` (P, B, A) and the rest within `limit`."""
    for share, _ in _steps(sidelobes, mask, lowered, limit):
        last = share
    return shapes_of(last)


def _steps(
    sidelobes: Sidelobes, mask: Bools, lowered: Bools, limit: Floats
) -> Iterator[tuple[Floats, Complexes]]:
    """The shares and the multipliers, at the start and after every tenth step."""
    count = np.maximum(mask.sum((1, 2), keepdims=True), 1)
    share = mask / count
    multipliers = np.zeros_like(sidelobes.samples(share))
    shrink: Floats = np.zeros((len(mask), 1, 1))
    offset = shrink
    stride = 3 / np.sqrt(sidelobes.norm_squared * count)
    dual_stride = 1 / (stride * sidelobes.norm_squared)
    yield share, multipliers
    for step in range(_STEPS):
        moved = np.where(mask, share - stride * sidelobes.field(multipliers), -np.inf)
        offset = _threshold(moved, 1.0, offset)
        share, last = np.maximum(moved - offset, 0), share
        multipliers += dual_stride * sidelobes.samples(2 * share - last)
        size = np.abs(multipliers)
        shrink = np.maximum(_threshold(size * lowered, sidelobes.copies, shrink), 0)
        kept = size - np.where(lowered, shrink, dual_stride * limit)
        multipliers *= np.maximum(kept, 0) / (size + 1e-300)
        if step % 10 == 9:
            yield share, multipliers


def _threshold(values: Floats, weights: Floats | float, guess: Floats) -> Floats:
    """(P, 1, 1) the t at which the weighted sum of max(values - t, 0) is 1, by Newton's method."""
    top = np.maximum(values.max((1, 2), keepdims=True), -1e9)
    level: Floats = np.minimum(guess, top - 1e-6)
    for _ in range(50):
        excess = np.maximum(values - level, 0) * weights
        count = ((values > level) * weights).sum((1, 2), keepdims=True)
        change = (excess.sum((1, 2), keepdims=True) - 1) * (count > 0) / np.maximum(count, 1)
        level = level + change
        if np.abs(change).max() < 1e-12:
            break
    return level
