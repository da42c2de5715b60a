"""From the convex relaxation to shapes on few REs, each RE with one transmitter."""

from dataclasses import replace

import numpy as np

from isacnet_model.arrays import Bools, Floats
from isacnet_model.streams import Stream
from isacnet_planner import certificate
from isacnet_planner.problem import Problem, shapes_of
from isacnet_planner.shapes import ShapeSolver
from isacnet_planner.split import first_split, improve_split

K = dict(steps=20, relax=16, rounds=60, e0=1.0, e1=0.1, excl=0.3, floor=1e-4, top=0.02, boost=1.0)


class Search:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.solver = ShapeSolver(problem)
        res = problem.allowed[0].size
        room = problem.downlink.cap * problem.allowed.sum((1, 2)) / len(problem.allowed)
        self.split = first_split(problem, np.minimum(room / 4, 0.5), np.ones(res))
        draws = Stream(problem.seed, "planner").at()
        self._luck = draws.exponential(size=problem.allowed.shape)
        self._jitter = draws.uniform(0.7, 1.3, problem.allowed.shape)

    def relax(self) -> float:
        """Solve the relaxation, and return its bound."""
        for _ in range(K["relax"]):
            self._round(self._problem.allowed, np.inf, 0.0)
        total = self.split.total
        scale = self.solver.importance(total) / np.maximum(total, 1e-30) * (total > 0)
        return certificate.lower_bound(
            self._problem,
            self.solver.moments * total[:, None, None],
            self.solver.multipliers * scale[:, None, None],
            self.split.level,
            self.split.nat_price,
        )

    def thin(self) -> None:
        """Charge for each RE in use by reweighted L1, and give contested REs to one claimant."""
        for progress in np.linspace(0, 1, K["rounds"]):
            mask = self._unclaimed() if progress >= K["excl"] else self._problem.allowed
            softness = K["e0"] * (K["e1"] / K["e0"]) ** progress
            self._round(mask, softness, K["floor"], 1 - 0.003 * (progress > 0.5))

    def settle(self) -> Floats:
        """Shapes (P, N, M) that meet the sidelobe limit, if the steps find any."""
        problem, solver = self._problem, self.solver
        mask = self._unclaimed() & (solver.shape > 0)
        aim = np.full(len(mask), 0.999)
        kept = shapes_of(solver.shape * mask)
        excess = np.full(len(mask), np.inf)
        for turn in range(60):
            self._round(mask, 0.0, 0.0, aim)
            shape = shapes_of(solver.shape)
            now = problem.sidelobes.peak(shape) / problem.relative_limit(self.split.total)
            better = (now <= np.maximum(excess, 1)) & shape.any((1, 2))
            kept[better], excess[better] = shape[better], now[better]
            if turn >= 5 and (excess[self.split.total > 0] <= 1).all():
                break
            if turn >= 5:
                aim = np.where(excess > 1, np.maximum(1 - (1 - aim) * 1.15, 0.9), aim)
        return kept

    def _unclaimed(self) -> Bools:
        """(P, N, M) the REs that no other transmitter has won, in a lottery by power."""
        claim = self.solver.shape * self.split.total[:, None, None] / self._luck
        return self._problem.allowed & (claim >= claim.max(0))

    def _round(self, mask: Bools, softness: float, fee: float, aim: Floats | float = 1.0) -> None:
        problem, solver, split = self._problem, self.solver, self.split
        downlink, total = problem.downlink, split.total
        importance = solver.importance(total)[:, None, None]
        room = (downlink.cap / np.maximum(total, 1e-30))[:, None, None]
        nats = downlink.worth(split.level).max(0).reshape(mask.shape[1:])
        price = (
            np.minimum(split.nat_price * nats / importance, K["top"]) * K["boost"]
            + fee * self._jitter
        )
        typical = np.maximum((solver.shape**2).sum((1, 2), keepdims=True), 1 / nats.size)
        extent = np.minimum(solver.shape + softness * typical, room) if softness else room
        cost = price / extent
        limit = problem.relative_limit(total) * aim
        solver.advance(K["steps"], total, limit, np.where(mask, cost, np.inf))

        shape = solver.shape
        filled = shape / room
        free = 1 - np.minimum(filled.sum(0), 1) if softness == np.inf else 1.0 - shape.any(0)
        yields, crowding = 1.0, 0.0
        if problem.absolute or downlink.cap < 1:
            capped = extent >= room
            crowding = (nats * filled * capped).sum((1, 2)) / np.maximum(total, 1e-30)
            yields = solver.sum_price + (cost * shape * ~capped).sum((1, 2))
            yields += crowding * total * split.nat_price / importance[:, 0, 0]
            if not problem.absolute:
                yields += limit * problem.sidelobes.total(solver.multipliers)
            yields = np.clip(yields, -1, 1)
        ceiling = np.minimum(total * np.exp(0.3 * yields), 1)
        new = improve_split(
            problem,
            solver.moments,
            split,
            free.ravel(),
            ceiling,
            np.maximum(yields, 0.05),
            crowding,
        )
        self.split = replace(new, total=np.maximum(new.total, total / 2))
