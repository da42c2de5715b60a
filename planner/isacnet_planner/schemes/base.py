"""The interface of every scheme, ours and users' alike. `docs/extending.md` explains it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isacnet_model.arrays import Floats
from isacnet_model.errors import InputError
from isacnet_model.scenario import Scenario
from isacnet_planner.problem import Allocation, Problem, shapes_of
from isacnet_planner.refusals import rate_refusal
from isacnet_planner.split import best_split, with_data


class Scheme:
    """On which REs each transmitter senses. A subclass needs a `name` and `mask`."""

    name: str
    optimise_within = False  # whether the mask only says where the optimiser may choose
    meets_limit = False  # whether a plan that misses the sidelobe limit is refused, not reported

    def mask(self, scenario: Scenario) -> ArrayLike:
        """(P, N, M) booleans for equal powers, or powers relative to the same transmitter's others.

        The planner sets each transmitter's total, and puts data on the REs that are left.
        """
        raise NotImplementedError("a scheme needs mask(self, scenario)")

    def allocate(
        self, problem: Problem, mask: Floats, scenario: Scenario
    ) -> tuple[Allocation, float | None]:
        """Ours alone replace this: the powers, and a lower bound on any plan's CRB if known."""
        if self.optimise_within:
            from isacnet_planner.optimized import optimise_near_limit  # CVXPY is slow to load

            return optimise_near_limit(problem), None
        if (count := np.count_nonzero(mask)) > problem.max_res:
            raise InputError(
                f'planner.max_sensing_res: "{self.name}" takes {count} REs, not {problem.max_res}'
            )
        if (found := filled(problem, shape := shapes_of(mask))) is None:
            raise rate_refusal(problem, "downlink.min_rate_bps_hz", shape)
        return found, None

    def __str__(self) -> str:
        return getattr(self, "name", repr(self))


class WholeGrid(Scheme):
    """One that chooses its REs as it allocates, since they depend on the downlink."""

    optimise_within = True

    def mask(self, scenario: Scenario) -> ArrayLike:
        return np.ones((len(scenario.tx), *scenario.ofdm.shape), bool)


def filled(problem: Problem, shape: Floats) -> Allocation | None:
    """The best totals for shapes (P, N, M), with data; None if the rate cannot be carried."""
    if problem.downlink.needed and shape.any(0).all():
        return None
    split = best_split(problem, shape)
    found = with_data(problem, shape * split.total[:, None, None], split.assignment)
    return found if found and problem.crb(found) < np.inf else None


def checked_mask(given: Any, scenario: Scenario, may_overlap: bool) -> Floats:
    """(P, N, M) with a largest value of 1. Raises InputError for what is no mask."""
    shape = (len(scenario.tx), *scenario.ofdm.shape)
    try:
        mask = np.asarray(given)
    except ValueError:  # rows of different lengths
        mask = np.asarray(None)
    if mask.shape != shape or mask.dtype.kind not in "biuf":
        found = f"{mask.dtype} of shape {mask.shape}" if mask.ndim else f"{given!r:.40}"
        raise InputError(
            f"the mask must be booleans or real powers of shape {shape}, which is "
            f"(transmitters, subcarriers, symbols), not {found}"
        )
    if not np.isfinite(mask).all() or (mask < 0).any():
        raise InputError("the mask holds a negative, infinite or NaN power")
    if not mask.any():
        raise InputError("the mask has no sensing REs")
    if not may_overlap and len(shared := np.argwhere(np.count_nonzero(mask, axis=0) > 1)):
        raise InputError(
            f"the mask gives {len(shared)} REs to more than one transmitter, first "
            f"(subcarrier, symbol) = {tuple(shared[0].tolist())}"
        )
    powers: Floats = np.ascontiguousarray(mask, float) / float(mask.max())
    return powers
