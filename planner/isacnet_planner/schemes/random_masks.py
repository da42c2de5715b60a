"""The `random` baseline: seeded masks, with equal power on a transmitter's REs."""

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_model.errors import InputError
from isacnet_model.scenario import Scenario
from isacnet_model.streams import Stream
from isacnet_planner.problem import Allocation, Problem, shapes_of
from isacnet_planner.refusals import rate_refusal
from isacnet_planner.schemes.base import WholeGrid
from isacnet_planner.split import best_split, with_data


class Random(WholeGrid):
    name = "random"

    def allocate(
        self, problem: Problem, mask: Floats, scenario: Scenario
    ) -> tuple[Allocation, None]:
        return _allocation(problem, scenario.planner.random_density), None


SCHEMES = (Random(),)


def _allocation(problem: Problem, density: float | None) -> Allocation:
    """At `density`, or at the one with the lowest CRB among those nearest the sidelobe limit."""
    res = problem.allowed[0].size
    if density is None:
        ladder = problem.max_res * 2 ** -np.arange(0, np.log2(problem.max_res / 4) + 0.01, 0.5)
        counts = sorted({problem.max_res, *np.round(ladder).astype(int).tolist()})
    else:
        counts = [max(round(density * res), 1)]
        if counts[0] > problem.max_res:
            raise InputError(
                f"planner.random_density: {density:g} is {counts[0]} REs; planner.max_sensing_res "
                f"allows a density of at most {problem.max_res / res:.4g}"
            )
    best, best_rank, observes = None, (np.inf, np.inf), False
    for count in counts:
        shape = _shapes(problem, count)
        if problem.objective.value(problem.objective.moments(shape)) == np.inf:
            continue
        observes = True
        split = best_split(problem, shape)
        found = with_data(problem, shape * split.total[:, None, None], split.assignment)
        if found is None:
            break  # more REs would leave the downlink still less
        excess = 1 if problem.absolute else (problem.sidelobes.peak(shape) / problem.limit).max()
        rank = max(excess, 1), problem.crb(found)
        if rank < best_rank and rank[1] < np.inf:
            best, best_rank = found, rank
    if best is not None:
        return best
    if not observes:
        key = "random_density" if density else "max_sensing_res"
        raise InputError(
            f"planner.{key}: {counts[-1]} random REs cannot fix both position and velocity; "
            "each transmitter needs at least three that are not in a line"
        )
    key = "planner.random_density" if density else "downlink.min_rate_bps_hz"
    raise rate_refusal(problem, key, shape)


def _shapes(problem: Problem, count: int) -> Floats:
    """(P, N, M) the first `count` REs of one seeded shuffle, dealt to the transmitters in turn."""
    allowed = problem.allowed.reshape(len(problem.allowed), -1)
    order = Stream(problem.seed, "random mask").at().permutation(allowed.shape[1])
    res = order[allowed[:, order].any(0)][:count]
    wait = (np.arange(len(allowed))[:, None] - np.arange(len(res))) % len(allowed)
    mask = np.zeros(allowed.shape)
    mask[np.where(allowed[:, res], wait, len(allowed)).argmin(0), res] = 1
    return shapes_of(mask.reshape(problem.allowed.shape))
