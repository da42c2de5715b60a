"""The lobes that a pattern forces over the sidelobe limit: gratings, and a block's shoulders."""

from dataclasses import replace

import numpy as np

from isacnet_model.ambiguity import lobes_over_limit
from isacnet_model.arrays import Bools, Floats
from isacnet_model.geometry import Deployment
from isacnet_model.scenario import Scenario
from isacnet_planner.lowest import lowest_level, lowest_lobes
from isacnet_planner.problem import Problem
from isacnet_planner.progress import report
from isacnet_signal.window import search_limits

_ALIKE = 0.9  # lobes within about 1 dB of each other are given up together
_FULL_HEIGHT = 0.999  # every RE of the pattern adds in phase, so no powers lower such a lobe
# The levels come from dense powers. Masks of few REs need this much room, 0.26 dB, to follow them.
_ROOM = 1.03


def with_forced_lobes_eased(problem: Problem) -> Problem:
    """The problem with the limit raised at the forced samples alone, to the lowest they reach."""
    if problem.absolute:  # less power meets any absolute limit
        return problem
    report("finding the lobes that the pattern forces")
    sidelobes, limit = problem.sidelobes, problem.limit[:, None, None]
    even = np.abs(sidelobes.samples(problem.even_shape()))
    forced = _forced(problem, even)
    if not forced.any():
        return problem
    grating = forced & (even > _FULL_HEIGHT)
    level = np.ones_like(even)
    if (movable := forced & ~grating).any():
        shape = lowest_lobes(sidelobes.weighted(~grating), problem.allowed, movable, limit / _ROOM)
        level = np.maximum(_ROOM * np.abs(sidelobes.samples(shape)), limit)
    weight = np.where(forced, limit / level * (level < 1) * ~grating, 1)
    return replace(problem, sidelobes=sidelobes.weighted(weight))


def _forced(problem: Problem, even: Floats) -> Bools:
    """(P, B, A) the samples to give up, so that all others can meet the limit.

    They go in the order of their levels `even` at equal powers, in ever larger groups. That ends
    at the latest when none is left above the limit, since equal powers then meet it.
    """
    limit, forced, alike = problem.limit, np.zeros(even.shape, bool), 1.0
    while True:
        rest = problem.sidelobes.weighted(~forced)
        misses = lowest_level(rest, problem.allowed, limit.min() / _ROOM, give_up=True) > limit
        alike *= _ALIKE
        floor = np.maximum(alike * (even * ~forced).max((1, 2)), limit)
        more = ~forced & (even > floor[:, None, None]) & misses[:, None, None]
        if not more.any():
            return forced
        forced |= more


def place_in_search(scenario: Scenario, power_w: Floats) -> str:
    """A clause on whether two places of the search can lie as far apart as a lobe that misses."""
    offsets_bins, levels_db, _ = lobes_over_limit(scenario, power_w)
    low, high = search_limits(Deployment.of(scenario))
    inside = (np.abs(offsets_bins) <= (high - low).max(0)).all(1)
    if not inside.any():
        return "no lobe that misses lies inside the search"
    return f"a lobe of {levels_db[inside].max():z.1f} dB lies inside the search"
