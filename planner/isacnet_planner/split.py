"""How much of each budget goes to sensing, once the spread of that power is fixed."""

from dataclasses import dataclass

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_planner.problem import Allocation, Problem
from isacnet_planner.waterfilling import HIGHEST_LEVEL, Assignment

# Fine near both ends: nearly all of a budget may go to sensing, or nearly none.
_STEPS = 1 / (1 + np.exp(-np.linspace(-16, 16, 321)))
_RATE_MARGIN = 1e-11


@dataclass(frozen=True)
class Split:
    total: Floats  # (P,) sensing power
    level: Floats  # (P,) water levels at which to assign the REs next
    nat_price: float  # what a nat of the required rate adds to the log CRB
    assignment: Assignment
    carries_rate: bool


def improve_split(
    problem: Problem,
    moments: Floats,
    last: Split,
    free: Floats,
    ceiling: Floats,
    yields: Floats | float = 1.0,
    crowding: Floats | float = 0.0,
) -> Split:
    """One reassignment of the `free` REs (R,), then better sensing powers up to `ceiling` (P,).

    `moments` (P, 3, 3) are those of shapes that sum to 1. Where more power would flatten a shape,
    it brings only `yields` (P,) of its face value, and takes REs worth `crowding` (P,) nats a unit.
    The CRB is at most sum(a_p / s_p), with equality at the last powers; each pass minimises that.
    """
    downlink = problem.downlink
    if downlink.needed == 0:
        return Split(ceiling, last.level, 0.0, last.assignment, True)
    assignment = downlink.assign(last.level, free)
    crowding = np.broadcast_to(crowding, ceiling.shape)
    totals = np.maximum(ceiling, 1e-30)[:, None] * _STEPS
    levels = assignment.level(1 - totals)
    nats = assignment.nats(levels) - crowding[:, None] * (totals - last.total[:, None])
    # The logarithm of nat_price / a_p at which each power is the best, in rising order.
    tipping = -np.log(totals**2 * (1 / levels + crowding[:, None]))[:, ::-1]
    totals, nats = totals[:, ::-1], nats[:, ::-1]
    total = np.minimum(last.total, ceiling)
    for _ in range(4 if np.all(yields == 1) else 1):
        slope = problem.objective.slope(moments * total[:, None, None])[1]
        marginal = np.maximum((slope * moments).sum((1, 2)) * yields, 1e-30)
        log_prices = tipping + np.log(marginal * total**2 + 1e-100)[:, None]
        tried = np.sort(log_prices[ceiling > 0], axis=None)
        carried = sum(np.interp(tried, *curve) for curve in zip(log_prices, nats, strict=True))
        log_price = np.interp(downlink.needed, np.maximum.accumulate(carried), tried)
        wanted = [np.interp(log_price, *curve) for curve in zip(log_prices, totals, strict=True)]
        total = np.array(wanted) * (ceiling > 0)
    nat_price = float(np.exp(log_price))
    level = assignment.level(1 - total[:, None])[:, 0]
    # A transmitter that sends no data has no water level; its price of power stands in.
    asked = nat_price / np.maximum(marginal - nat_price * crowding, nat_price / HIGHEST_LEVEL)
    level = np.where(total > 1 - 1e-4, np.minimum(level, asked), level)
    carries_rate = bool(nats[:, -1].sum() > downlink.needed)
    return Split(total, downlink.towards(last.level, level), nat_price, assignment, carries_rate)


def first_split(problem: Problem, total: Floats, free: Floats | None = None) -> Split:
    """With data on the `free` REs (R,), by default all of them."""
    downlink = problem.downlink
    if downlink.needed == 0:
        unused = Assignment(downlink, np.zeros_like(downlink.floor))
        return Split(total, np.full(len(total), HIGHEST_LEVEL), 0.0, unused, True)
    assignment, level = downlink.fastest_on_all if free is None else downlink.fastest(free)
    return Split(total, level, 0.0, assignment, True)


def best_split(problem: Problem, shape: Floats, near: Split | None = None) -> Split:
    """The split for fixed shapes (P, N, M), with data on every RE that they leave.

    It takes fewer passes from a split that is `near` it.
    """
    free = 1.0 - shape.any(0).ravel()
    ceiling, moments = problem.ceiling(shape), problem.objective.moments(shape)
    split = near or first_split(problem, ceiling / 2, free)
    best, least = split, np.inf
    for _ in range(3 if near else 12):
        if not split.carries_rate or split.total[ceiling > 0].min() < 1e-12:
            split = Split(ceiling / 2, split.level, 0.0, split.assignment, True)
        split = improve_split(problem, moments, split, free, ceiling)
        value = problem.objective.value(moments * split.total[:, None, None])
        if value <= least:
            best, least = split, value
    return best


def with_data(problem: Problem, sensing: Floats, assignment: Assignment) -> Allocation | None:
    """Add data to sensing powers (P, N, M), scaled down as far as the exact rate requires."""
    needed = problem.downlink.needed * (1 + _RATE_MARGIN)
    if needed == 0:
        return Allocation(sensing, np.zeros_like(problem.downlink.floor))
    total = sensing.sum((1, 2))
    low, high, scale, found = 0.0, 1.0, 1.0, None
    for _ in range(30):
        data, nats = assignment.fill(np.maximum(1 - scale * total, 0))
        if nats >= needed:
            low, found = scale, Allocation(scale * sensing, data)
        else:
            high = scale
        if high - low <= 1e-6 * high:
            break
        scale = (low + high) / 2
    return found
