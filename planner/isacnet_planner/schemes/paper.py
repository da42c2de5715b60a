"""`paper`: the paper's Algorithm 1, on the whole grid."""

from numpy.typing import ArrayLike

from isacnet_model.arrays import Floats
from isacnet_model.errors import InputError
from isacnet_model.scenario import Scenario
from isacnet_planner.problem import Allocation, Problem
from isacnet_planner.schemes.base import WholeGrid

# The largest grid that it was measured to finish in ten minutes, with two transmitters.
_MOST_RES = 80 * 40


class Paper(WholeGrid):
    name, meets_limit = "paper", True

    def mask(self, scenario: Scenario) -> ArrayLike:
        """It takes time about linear in the transmitters and cubic in the REs."""
        load = len(scenario.tx) * scenario.planner.sidelobe_oversampling / 2
        if scenario.ofdm.res > (most := int(_MOST_RES / load ** (1 / 3))):
            raise InputError(
                f'planner.scheme: "paper" would take over ten minutes on {scenario.ofdm.res:,} '
                f'REs; for this network it takes grids of up to {most:,}. Use "optimized"'
            )
        return super().mask(scenario)

    def allocate(
        self, problem: Problem, mask: Floats, scenario: Scenario
    ) -> tuple[Allocation, float]:
        from isacnet_planner.paper import paper_algorithm  # CVXPY is slow to load

        return paper_algorithm(problem)


SCHEMES = (Paper(),)
