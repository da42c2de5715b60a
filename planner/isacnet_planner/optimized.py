"""The `optimized` scheme, which also serves the baselines within their patterns.

It tries ever leaner masks until one leaves room for the rate and fits the cap on sensing REs.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from isacnet_model.arrays import Bools, Floats
from isacnet_planner.forced_lobes import with_forced_lobes_eased
from isacnet_planner.lowest import lowest_level
from isacnet_planner.power_step import best_powers
from isacnet_planner.problem import Allocation, Problem
from isacnet_planner.progress import report
from isacnet_planner.refusals import refusal
from isacnet_planner.search import Search
from isacnet_planner.split import best_split, with_data

# What an RE costs in fronthaul, as a share of its transmitter's part of the log CRB.
_FEE = 2e-4
_LEAN_FEE = 3e-3
_RETRY_FEES = (3e-3, 1e-2, 2e-2, 3e-2, 5e-2, 1e-2)
_SMALL_GRID_RES = 512
_WIDE_GAP = 1.15


def optimise(problem: Problem) -> tuple[Allocation, float]:
    """A plan and the lower bound on its CRB, or InputError."""
    if replanned := _replanned(problem):
        return replanned
    problem = replace(problem, last=None)
    lowest = _lowest_level(problem)
    able = (lowest <= problem.limit) & problem.may_sense
    if not problem.observes(able):
        raise refusal(problem, _leanest_shape(_eased(problem, lowest)))
    search = Search(problem, problem.most_power(able))
    bound = search.lower_bound()
    for shape in _shapes(problem, search):
        if (found := _finish(problem, shape)) is not None:
            return _best_of_retries(problem, found, bound), bound
    raise refusal(problem, shape)


def optimise_near_limit(problem: Problem) -> Allocation:
    """A baseline's plan: the limit gives way at forced lobes, elsewhere only for lack of REs."""
    problem = with_forced_lobes_eased(problem)
    if replanned := _replanned(problem):
        return replanned[0]
    problem, limit = replace(problem, last=None), problem.limit
    while True:
        eased = replace(problem, limit=limit)
        search = Search(eased, eased.most_power(problem.may_sense))
        for shape in _shapes(eased, search):
            reached = 0 if problem.absolute else problem.sidelobes.peak(shape)
            found = _finish(replace(problem, limit=np.maximum(limit, reached)), shape)
            if found is not None:
                return found
        if problem.absolute or limit.min() >= 1 or not problem.sidelobes.distinct.any():
            raise refusal(eased, shape)
        limit = np.minimum(limit * max(1.4, limit.min() ** (-1 / 3)), 1)


def _replanned(problem: Problem) -> tuple[Allocation, float] | None:
    """A short search from the last plan, and its bound; None unless its gap is small enough.

    It settles well inside the limit, which is quick, and leaves out Clarabel's last 0.1%.
    """
    if problem.last is None or not problem.observes(senses := problem.last.senses):
        return None
    search = Search(problem, problem.most_power(problem.may_sense))
    bound = search.lower_bound()
    search.thin_again(_first_fee(problem, search.split.total, senses), senses)
    shape = search.settle(margin=4e-3, least_turns=0)
    if np.count_nonzero(shape) > problem.max_res:
        return None
    split = best_split(problem, shape, search.split)
    power = shape * split.total[:, None, None]
    if problem.misses_limit(power).any():
        return None
    found = with_data(problem, power, split.assignment)
    return (found, bound) if found and problem.is_near(found, bound) else None


def _first_fee(problem: Problem, total: Floats, senses: Bools) -> float:
    is_roomy = 1.2 * problem.typical_res(total)[senses].sum() <= problem.max_res
    return _FEE if is_roomy else _LEAN_FEE / 3


def _best_of_retries(problem: Problem, best: Allocation, bound: float) -> Allocation:
    """On a small grid a single RE matters and a search is quick, so try other draws and fees."""
    for retry, fee in enumerate(_RETRY_FEES, 1):
        if best.data.shape[1] > _SMALL_GRID_RES or problem.crb(best) < _WIDE_GAP * bound:
            break
        search = Search(
            replace(problem, seed=problem.seed + retry), problem.most_power(problem.may_sense)
        )
        search.thin(fee)
        found = _finish(problem, search.settle())
        best = min(best, found or best, key=problem.crb)
    return best


def _lowest_level(problem: Problem) -> Floats:
    """(P,) each transmitter's lowest sidelobes, alone. Less power meets any absolute limit."""
    if problem.absolute:
        return np.zeros(len(problem.limit))
    return lowest_level(problem.sidelobes, problem.allowed, 0.98 * problem.limit.min())


def _eased(problem: Problem, lowest: Floats) -> Problem:
    """The problem with its limits raised to just above the `lowest` levels (P,)."""
    return replace(problem, limit=np.clip(lowest * 1.005, problem.limit, 1))


def _shapes(problem: Problem, search: Search) -> Iterator[Floats]:
    """Shapes (P, N, M) from the relaxation `search`, the best first and the leanest last."""
    total = search.split.total
    senses = _worthwhile(problem, search)
    typical = problem.typical_res(total)
    moments = search.solver.moments.copy()
    # No shape thins much below its typical count, so a tight cap must silence transmitters.
    while 0.7 * typical[senses].sum() > problem.max_res and not problem.absolute:
        if (fewer := _without_weakest(problem, moments, total, senses)) is None:
            yield _leanest_shape(problem)
            return
        senses = fewer
    most = problem.most_power(senses)
    if (senses != (total > 0)).any():
        search = Search(problem, most)
    # Each retry first cuts the power, where that frees REs, then raises the fee, then silences.
    power_takes_res = problem.absolute or problem.downlink.cap < 1
    fee = _first_fee(problem, total, senses)
    for cut in (0.98, 0.9, 0.6, None):
        search.thin(fee)
        yield (shape := search.settle())
        if cut is None:
            break
        if power_takes_res:
            most = search.split.total * cut / max(np.count_nonzero(shape) / problem.max_res, 1)
        if fee == _LEAN_FEE and (cut < 0.9 or not power_takes_res):
            if (fewer := _without_weakest(problem, moments, total, senses)) is None:
                break
            senses = fewer
        fee = fee if power_takes_res and cut > 0.9 else _LEAN_FEE
        search = Search(problem, most * senses)
    yield _leanest_shape(problem)


def _worthwhile(problem: Problem, search: Search) -> Bools:
    """(P,) who gains the network more by sensing than its power and REs would give the downlink."""
    split, moments = search.split, search.solver.moments
    levels = split.assignment.level(np.stack([np.ones_like(split.total), 1 - split.total], 1))
    nats = split.assignment.nats(levels) @ np.array([1, -1])
    cost = split.nat_price * (nats + problem.typical_res(split.total) * search.re_nats().mean() / 2)
    senses: Bools = split.total > 0
    while True:
        net = _losses(problem, moments, split.total, senses) - cost
        if net.min() >= 0 or cost.max() == 0:
            return senses
        senses[net.argmin()] = False


def _without_weakest(
    problem: Problem, moments: Floats, total: Floats, senses: Bools
) -> Bools | None:
    """`senses` less the transmitter that is missed least, or None if all are needed."""
    losses = _losses(problem, moments, total, senses)
    return senses & (np.arange(len(senses)) != losses.argmin()) if losses.min() < np.inf else None


def _losses(problem: Problem, moments: Floats, total: Floats, senses: Bools) -> Floats:
    """(P,) how far the log CRB rises if one of those who sense falls silent."""
    losses = np.full(len(total), np.inf)
    sensed = moments * (total * senses)[:, None, None]
    if (value := problem.objective.value(sensed)) < np.inf:
        for p in np.flatnonzero(senses):
            others = sensed * (np.arange(len(total)) != p)[:, None, None]
            losses[p] = np.log(problem.objective.value(others) / value)
    return losses


def _leanest_shape(problem: Problem) -> Floats:
    """The fewest REs on the fewest transmitters.

    It ignores the rate and the caps, so whatever a refusal quotes from it can then be asked for.
    """
    limit = np.ones_like(problem.limit) if problem.absolute else problem.limit
    bare = replace(problem, downlink=problem.downlink.idle(), limit=limit, absolute=False)
    moments = problem.objective.moments(problem.even_shape())
    senses = problem.may_sense
    while (fewer := _without_weakest(bare, moments, np.ones(len(limit)), senses)) is not None:
        senses = fewer
    search = Search(bare, senses.astype(float))
    search.thin(_LEAN_FEE)
    return search.settle()


def _finish(problem: Problem, shape: Floats) -> Allocation | None:
    """The best powers on the REs of `shape`, or None if they cannot meet every constraint."""
    objective = problem.objective
    if np.count_nonzero(shape) > problem.max_res:
        return None
    if objective.value(objective.moments(shape)) == np.inf:
        return None
    report("setting the power")
    split = best_split(problem, shape)
    if not split.carries_rate:
        return None
    found = []
    for power in (best_powers(problem, shape, split), shape * split.total[:, None, None]):
        if power is not None and not problem.misses_limit(power).any():
            found.append(with_data(problem, power, split.assignment))
    return min(
        (one for one in found if one and problem.crb(one) < np.inf), key=problem.crb, default=None
    )
