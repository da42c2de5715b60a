"""A planning request with its units and scale taken out."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from isacnet_model.arrays import Bools, Floats
from isacnet_model.link_budget import power_budgets_w
from isacnet_model.scenario import Scenario
from isacnet_model.streams import Stream
from isacnet_planner.lattice import Lattice
from isacnet_planner.objective import Objective
from isacnet_planner.sidelobes import Sidelobes
from isacnet_planner.waterfilling import Downlink

# With these, a lattice gave plans within 0.3% of the whole grid's, and mostly better ones.
_LEAST_LINES, _LINES_PER_RE, _CANDIDATES_PER_RE = 128, 4, 10


@dataclass(frozen=True)
class Allocation:
    sensing: Floats  # (P, N, M)
    data: Floats  # (P, N M)
    notes: tuple[str, ...] = ()  # for the user

    @property
    def senses(self) -> Bools:
        return np.asarray(self.sensing.any((1, 2)))


@dataclass(frozen=True)
class Problem:
    """Powers are shares of each transmitter's budget."""

    objective: Objective
    downlink: Downlink
    sidelobes: Sidelobes
    limit: Floats  # (P,) on the sidelobes: of the sensing power, or if `absolute` of the budget
    absolute: bool
    allowed: Bools  # (P, N, M) where each transmitter may sense
    max_res: int
    seed: int
    last: Allocation | None = None  # the plan to start from, on allowed REs
    enough_gap: float = 0.0  # up to which a plan so made is kept

    @classmethod
    def of(cls, scenario: Scenario, state: Floats, gain: Floats, allowed: Bools) -> Self:
        planner, res = scenario.planner, scenario.ofdm.res
        absolute = planner.sidelobe_form == "absolute"
        limit = np.full(len(scenario.tx), 10 ** (planner.sidelobe_db / 20))
        if absolute:
            unit_w = {"w": 1.0, "mw": 1e-3}[planner.sidelobe_unit]
            limit *= unit_w * res / power_budgets_w(scenario)
        return cls(
            Objective(scenario, state),
            Downlink(scenario, gain),
            Sidelobes(scenario),
            np.minimum(limit, 1),
            absolute,
            allowed,
            min(planner.max_sensing_res or res, res),
            scenario.seed,
        )

    def lattice(self) -> Lattice:
        """Where to search: a few lines for each RE that is needed, and plenty to choose from."""
        draws, lines = Stream(self.seed, "lattice").at(), max(self.allowed.shape[1:])
        typical = self.typical_res(self.limit)
        # Limits that do not grow with the power may call for any number of REs.
        if not self.absolute and self.downlink.cap == 1:
            lines = max(_LEAST_LINES, int(_LINES_PER_RE * typical.max()))
        plenty = np.minimum(_CANDIDATES_PER_RE * typical.sum(), self.allowed.sum((1, 2)))
        while True:
            lattice = Lattice.drawn(self.allowed, lines, draws)
            if (lattice.take(self.allowed).sum((1, 2)) >= plenty).all():
                return lattice if self.last is None else lattice.holding(self.last.sensing)
            lines += lines // 2

    def on(self, lattice: Lattice) -> Self:
        """The sensing side on the lattice alone. The downlink keeps the whole grid."""
        objective, sidelobes = self.objective.on(lattice), self.sidelobes.on(lattice)
        return replace(
            self, objective=objective, sidelobes=sidelobes, allowed=lattice.take(self.allowed)
        )

    @property
    def may_sense(self) -> Bools:
        """(P,) who has any allowed RE."""
        return np.asarray(self.allowed.any((1, 2)))

    def crb(self, allocation: Allocation) -> float:
        return self.objective.unit * self.objective.value(
            self.objective.moments(allocation.sensing)
        )

    def is_near(self, allocation: Allocation, bound: float) -> bool:
        return self.crb(allocation) <= (1 + self.enough_gap) * bound

    def even_shape(self) -> Floats:
        """(P, N, M) equal shares on the allowed REs."""
        return shapes_of(self.allowed.astype(float))

    def observes(self, senses: Bools) -> bool:
        """Whether the transmitters `senses` (P,) can fix the state from their allowed REs."""
        moments = self.objective.moments(self.even_shape() * senses[:, None, None])
        return self.objective.value(moments) < np.inf

    def most_power(self, senses: Bools) -> Floats:
        """(P,) the sensing power open to `senses` (P,): under a boost cap, few REs hold little."""
        most: Floats = senses * min(1.0, self.downlink.cap * self.max_res / senses.sum())
        return most

    def typical_res(self, total: Floats) -> Floats:
        """(P,) about how many REs the sidelobe limit calls for, at sensing powers `total` (P,)."""
        samples = self.sidelobes.distinct.sum() / self.sidelobes.oversampling**2
        # A fit to thinned plans: 39 REs at -10 dB and 150 at -20 dB, on 812 samples.
        count = 4 + np.minimum(
            2.4 * np.log1p(samples) * (1 / self.relative_limit(total) - 1), 2 * samples
        )
        possible: Floats = np.minimum(count, self.allowed.sum((1, 2)))
        return possible

    def relative_limit(self, total: Floats) -> Floats:
        """(P,) the limit over the main lobe, at sensing powers `total` (P,)."""
        return np.minimum(self.limit / np.maximum(total, 1e-30), 1) if self.absolute else self.limit

    def ceiling(self, shape: Floats) -> Floats:
        """(P,) the most sensing power that can be spread as `shape` (P, N, M), which sums to 1."""
        strain = np.maximum(shape.max((1, 2)) / self.downlink.cap, 1)
        if self.absolute:
            strain = np.maximum(strain, self.sidelobes.peak(shape) / self.limit)
        ceiling: Floats = shape.any((1, 2)) / strain
        return ceiling

    def misses_limit(self, power: Floats) -> Bools:
        """(P,) whose sensing powers (P, N, M) break the limit, rounding aside."""
        scale = 1 if self.absolute else power.sum((1, 2))
        return self.sidelobes.peak(power) > self.limit * scale * (1 + 1e-9)


def shapes_of(power: Floats) -> Floats:
    """Powers (P, N, M) scaled to sum to 1, or 0 for a transmitter that does not sense."""
    shape: Floats = power / np.maximum(power.sum((1, 2), keepdims=True), 1e-300)
    return shape
