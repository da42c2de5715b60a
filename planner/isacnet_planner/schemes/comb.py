"""The `comb` baseline: NR's positioning comb in full, with equal power on a transmitter's REs."""

from collections.abc import Iterator

import numpy as np

from isacnet_model.arrays import Bools, Floats, Ints
from isacnet_model.errors import InputError
from isacnet_model.scenario import Scenario
from isacnet_planner.problem import Allocation, Problem, shapes_of
from isacnet_planner.refusals import rate_refusal
from isacnet_planner.schemes.base import WholeGrid, filled
from isacnet_planner.schemes.prs import comb_sizes, comb_teeth

# TS 38.211: a resource takes whole periods of its comb, on so many symbols in a row of a slot.
_LENGTHS = (2, 4, 6, 12)
_SLOT_SYMBOLS = 14
_SLOT_GAPS = (1, 2, 4, 8, 16, 32)  # from one repetition to the next
_TIE = 1.1  # CRBs this close give RMSEs within 5%, the width of a study's interval


class Comb(WholeGrid):
    name = "comb"

    def allocate(
        self, problem: Problem, mask: Floats, scenario: Scenario
    ) -> tuple[Allocation, None]:
        return _allocation(problem, scenario), None


SCHEMES = (Comb(),)


def _allocation(problem: Problem, scenario: Scenario) -> Allocation:
    """The layout with the lowest CRB that carries the rate, among the most frequent that do.

    Layouts that meet the sidelobe limit come first, and lower sidelobes settle a tie.
    """
    leanest = None
    for masks in _layouts(problem, comb_sizes(scenario)):
        found = []
        for mask in masks:
            shape = shapes_of((mask & problem.allowed).astype(float))
            if problem.objective.value(problem.objective.moments(shape)) == np.inf:
                continue
            if leanest is None or np.count_nonzero(shape) < np.count_nonzero(leanest):
                leanest = shape
            if np.count_nonzero(shape) <= problem.max_res and (one := filled(problem, shape)):
                found.append(one)
        if found:
            return _best(problem, found)
    raise _refusal(problem, leanest)


def _layouts(problem: Problem, sizes: list[int]) -> Iterator[list[Bools]]:
    """Groups of masks (P, N, M): every symbol if no data is sent, then ever fewer slots."""
    count, subcarriers, symbols = problem.allowed.shape

    def mask(size: int, place: Ints, length: int) -> Bools:
        teeth = comb_teeth(size, np.arange(subcarriers)[:, None], place)
        return np.asarray((teeth == np.arange(count)[:, None, None]) & (place < length))

    if problem.downlink.needed == 0:
        yield [mask(sizes[0], np.arange(symbols), symbols)]
    for gap in _SLOT_GAPS:
        if gap == 1 or gap * _SLOT_SYMBOLS < symbols:
            place = np.arange(symbols) % (gap * _SLOT_SYMBOLS)
            yield [mask(size, place, n) for size in sizes for n in _LENGTHS if n % size == 0]


def _best(problem: Problem, found: list[Allocation]) -> Allocation:
    if within := [one for one in found if not problem.misses_limit(one.sensing).any()]:
        return min(within, key=problem.crb)
    least = min(map(problem.crb, found))
    tied = [one for one in found if problem.crb(one) <= _TIE * least]
    return min(tied, key=lambda one: problem.sidelobes.peak(shapes_of(one.sensing)).max())


def _refusal(problem: Problem, leanest: Floats | None) -> InputError:
    if leanest is None:
        return InputError(
            'planner.scheme: on this grid "comb" cannot fix both position and velocity'
        )
    if (count := np.count_nonzero(leanest)) > problem.max_res:
        return InputError(
            f'planner.max_sensing_res: "comb" takes at least {count} REs, not {problem.max_res}'
        )
    return rate_refusal(problem, "downlink.min_rate_bps_hz", leanest)
