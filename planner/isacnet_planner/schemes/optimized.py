"""`optimized`: our optimiser, on the whole grid."""

from isacnet_model.arrays import Floats
from isacnet_model.scenario import Scenario
from isacnet_planner.problem import Allocation, Problem
from isacnet_planner.schemes.base import WholeGrid


class Optimized(WholeGrid):
    name, meets_limit = "optimized", True

    def allocate(
        self, problem: Problem, mask: Floats, scenario: Scenario
    ) -> tuple[Allocation, float]:
        from isacnet_planner.optimized import optimise  # CVXPY is slow to load

        return optimise(problem)


SCHEMES = (Optimized(),)
