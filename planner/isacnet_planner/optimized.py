"""The `optimized` scheme, which also serves the baselines within their patterns."""

from dataclasses import replace

import numpy as np

from isacnet_model.errors import InputError
from isacnet_planner.power_step import best_powers
from isacnet_planner.problem import Allocation, Problem
from isacnet_planner.search import Search
from isacnet_planner.split import best_split, with_data


def optimise(problem: Problem, may_miss: bool) -> tuple[Allocation, float]:
    if may_miss and not problem.absolute:
        lowest = problem.sidelobes.lowest(problem.allowed, 0.98 * problem.limit.min())
        problem = replace(problem, limit=np.maximum(problem.limit, lowest * 1.005))
    search = Search(problem)
    bound = search.relax()
    search.thin()
    shape = search.settle()
    split = best_split(problem, shape, search.split)
    power = best_powers(problem, shape, split)
    if power is None:
        power = shape * split.total[:, None, None]
    found = with_data(problem, power, split.assignment)
    if found is None:
        raise InputError("downlink.min_rate_bps_hz: too high")
    return found, bound
