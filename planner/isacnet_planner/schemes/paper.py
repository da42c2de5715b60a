"""`paper`: the paper's Algorithm 1, on the whole grid."""

from numpy.typing import ArrayLike

from isacnet_model.arrays import Floats
from isacnet_model.errors import InputError
from isacnet_model.scenario import Scenario
from isacnet_planner.problem import Allocation, Problem
from isacnet_planner.schemes.base import WholeGrid

# Transmitters times REs. Its time grows with the square of this, and is a few minutes here.
_MOST_POWERS = 2**16


class Paper(WholeGrid):
    name, meets_limit = "paper", True

    def mask(self, scenario: Scenario) -> ArrayLike:
        if scenario.ofdm.res > (most := _MOST_POWERS // len(scenario.tx)):
            raise InputError(
                f'planner.scheme: "paper" would take too long on {scenario.ofdm.res:,} REs; '
                f'for this network it takes grids of up to {most:,}. Use "optimized"'
            )
        return super().mask(scenario)

    def allocate(
        self, problem: Problem, mask: Floats, scenario: Scenario
    ) -> tuple[Allocation, float]:
        from isacnet_planner.paper import paper_algorithm  # SciPy is slow to load

        return paper_algorithm(problem)


SCHEMES = (Paper(),)
