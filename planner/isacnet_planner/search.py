"""From the convex relaxation to shapes on few REs, each RE with one transmitter."""

from dataclasses import replace

import numpy as np

from isacnet_model.arrays import Bools, Floats
from isacnet_model.streams import Stream
from isacnet_planner import certificate
from isacnet_planner.problem import Problem, shapes_of
from isacnet_planner.progress import report, rounds
from isacnet_planner.shapes import ShapeSolver
from isacnet_planner.split import first_split, improve_split

_RELAXED_ROUNDS = 24
_RESUMED_ROUNDS = 6
_THINNING_ROUNDS = 60
_STILL_THINNING = 0.98  # of the REs, left after a round
_SETTLING_ROUNDS = 160
_PACE = 0.2  # the most that the log of a sensing power moves in a round


class Search:
    """Solves the relaxation when made; then call `thin` and `settle`, in this order.

    In the relaxation an RE is lost to other uses only as far as sensing fills its boost cap.
    It looks only at the problem's lattice, and starts from its last plan if it has one.
    """

    def __init__(self, problem: Problem, most: Floats) -> None:
        """`most` (P,) limits the sensing powers, and is 0 for a transmitter that stays silent."""
        self._whole, self._lattice, self._most = problem, problem.lattice(), most
        self._problem = problem = problem.on(self._lattice)
        self._res = self._lattice.res
        self.solver = ShapeSolver(problem)
        room = problem.downlink.cap * problem.allowed.sum((1, 2)) / len(most)
        self.split = first_split(problem, np.minimum(room / 3, most / 2))
        draws = Stream(problem.seed, "planner").at()
        # Chance, not a rule, settles ties: a regular share-out would raise grating lobes.
        self._luck = draws.exponential(size=problem.allowed.shape)
        self._jitter = draws.uniform(0.7, 1.3, problem.allowed.shape)
        if problem.last is not None:
            self._start_from(problem.last.sensing)
        for _ in rounds("relaxing", _RELAXED_ROUNDS if problem.last is None else _RESUMED_ROUNDS):
            self._round(problem.allowed, self._room(), self._re_price(), _PACE, closing=False)

    def lower_bound(self) -> float:
        """The certificate, which is tightest before `thin`."""
        problem, solver, total = self._whole, self.solver, self.split.total
        scale = solver.importance(total) / np.maximum(total, 1e-30) * (total > 0)
        price = solver.sum_price
        if not problem.absolute:
            price = price + problem.limit * problem.sidelobes.total(solver.multipliers)
        return certificate.lower_bound(
            problem,
            solver.moments * total[:, None, None],
            solver.multipliers * scale[:, None, None],
            np.maximum(price * scale, self.split.nat_price / self.split.level),
            self.split.nat_price,
        )

    def thin(self, fee: float) -> None:
        """Charge each RE in use its worth to the downlink plus `fee`, by reweighted L1."""
        for number in rounds("thinning the masks", _THINNING_ROUNDS):
            self._thinning_round(fee, number / (_THINNING_ROUNDS - 1))

    def thin_again(self, fee: float, senses: Bools) -> None:
        """`thin` for shapes that began thin: its last third, for as long as that frees REs.

        All but `senses` (P,) fall silent.
        """
        self._most = self._most * senses
        self.split = replace(self.split, total=self.split.total * senses)
        report("thinning the last masks")
        count = np.inf
        for progress in np.linspace(2 / 3, 1, _THINNING_ROUNDS // 3):
            self._thinning_round(fee, progress)
            count, before = int(np.count_nonzero(self.solver.shape)), count
            if count > _STILL_THINNING * before:
                break

    def settle(self, margin: float = 1e-3, least_turns: int = 6) -> Floats:
        """Shapes (P, N, M) that meet the sidelobe limit, or else the nearest that the steps find.

        The steps aim ever further inside the limit, from `margin` on. A shape that keeps missing it
        gets new REs ever cheaper, unless less power would do.
        """
        problem, solver = self._problem, self.solver
        kept = shapes_of(solver.shape * self._unclaimed())
        held = kept > 0
        total = np.minimum(self.split.total, 0.995 * problem.downlink.cap * held.sum((1, 2)))
        limit = problem.relative_limit(total)
        excess = np.where(total > 0, np.inf, 0)
        for turn in range(_SETTLING_ROUNDS // (4 if problem.absolute else 1)):
            report(f"settling the sidelobes, round {turn + 1}")
            cost = np.where(held, 0, np.inf)
            if turn >= 20 and not problem.absolute:
                spare = problem.allowed & ~held.any(0) & (excess > 1)[:, None, None]
                luck = np.where(spare, self._luck, np.inf)
                cost[spare & (luck <= luck.min(0))] = 0.92 ** (turn - 20)
            solver.advance(total, limit * (1 - min(margin * 1.06**turn, 0.05)), cost)
            shape = shapes_of(solver.shape)
            held |= shape > 0
            now = problem.sidelobes.peak(shape) / limit
            better = ((now <= 1) & (turn <= least_turns) | (now < excess) & (excess > 1)) & (
                total > 0
            )
            kept[better], excess[better] = shape[better], now[better]
            if turn >= least_turns and excess.max() <= 1:
                break
        return self._lattice.spread(kept)

    def re_nats(self) -> Floats:
        """What each RE of the lattice is worth to the downlink."""
        nats: Floats = self._problem.downlink.worth(self.split.level, res=self._res).max(0)
        return nats.reshape(self._problem.allowed.shape[1:])

    def _thinning_round(self, fee: float, progress: float) -> None:
        # Strides shrink as the grid grows, so it takes a higher fee to thin as far.
        fee *= max(self._luck[0].size / 8192, 1) ** 0.5
        mask = self._unclaimed() if progress >= 0.3 else self._problem.allowed
        room = self._room()
        typical = 1 / np.maximum(self._problem.typical_res(self.split.total), 1)[:, None, None]
        softness = 0.6 / 6**progress * np.minimum(typical, 2 * room)
        extent = np.minimum(self.solver.shape + softness, room)
        price = self._re_price() + fee * self._jitter
        self._round(mask, extent, price, _PACE / 20**progress, closing=progress > 0.5)

    def _start_from(self, power: Floats) -> None:
        """Who was silent in the powers (P, N, M) starts evenly, as the certificate covers all."""
        problem, most = self._problem, self._most
        shape = shapes_of(self._lattice.take(power))
        shape = np.where(shape.any((1, 2), keepdims=True), shape, self.solver.shape)
        moments, free = problem.objective.moments(shape), np.ones(power[0].size)
        self.split = replace(self.split, total=np.clip(power.sum((1, 2)), most / 100, most))
        if not problem.absolute and problem.downlink.cap == 1:  # then a shape suits any power
            for _ in range(2):
                self.split = improve_split(problem, moments, self.split, free, most)
        self.solver.start_from(shape, self.split.total, self._whole)

    def _re_price(self) -> Floats:
        """(P, N, M) that worth in each transmitter's units."""
        importance = self.solver.importance(self.split.total)[:, None, None]
        nats = self.re_nats()
        highest = max(0.003, 12 / nats.size)  # dearer REs would swamp the gradient
        return np.minimum(self.split.nat_price * nats / importance, highest)

    def _room(self) -> Floats:
        """(P, 1, 1) the boost cap as a share of the sensing power."""
        return (self._problem.downlink.cap / np.maximum(self.split.total, 1e-30))[:, None, None]

    def _unclaimed(self) -> Bools:
        """(P, N, M) the REs that no other transmitter has won, in a lottery by power."""
        claim = self.solver.shape * self.split.total[:, None, None] / self._luck
        return np.asarray(self._problem.allowed & (claim >= claim.max(0)))

    def _round(
        self, mask: Bools, extent: Floats, price: Floats, pace: float, *, closing: bool
    ) -> None:
        """Steps on the shapes, then one on the split. A share of `extent` costs an RE's `price`.

        `closing` rounds keep clear of the limits, and count an RE as lost however little it holds.
        """
        problem, solver, split = self._problem, self.solver, self.split
        total, cost, aim = split.total, price / extent, 0.997 if closing else 1.0
        limit = problem.relative_limit(total) * aim
        solver.advance(total, limit, np.where(mask, cost, np.inf))
        filled = solver.shape / extent
        taken = np.sign(solver.shape).max(0) if closing else np.minimum(filled.sum(0), 1)
        free = aim * (1 - self._lattice.spread(taken))
        yields, crowding = np.ones(len(total)), np.zeros(len(total))
        if problem.absolute or problem.downlink.cap < 1:
            # These limits do not grow with the power, so more power takes more and worse REs.
            spreads = (extent >= self._room()) | problem.absolute
            crowding = (self.re_nats() * filled * spreads).sum((1, 2)) / np.maximum(total, 1e-30)
            yields = solver.sum_price + (cost * solver.shape).sum((1, 2))
            if not problem.absolute:
                yields += limit * problem.sidelobes.total(solver.multipliers)
        most = np.minimum(self._most, problem.downlink.cap * mask.sum((1, 2)))
        new = improve_split(
            problem, solver.moments, split, free.ravel(), most, np.clip(yields, 0.05, 1), crowding
        )
        highest = total * np.exp(pace * np.clip(4 * yields, -1, 1))
        rise = np.clip(new.nat_price / split.nat_price, 0.25, 4) if split.nat_price else 0
        self.split = replace(
            new,
            total=np.clip(new.total, total * np.exp(-pace), highest),
            nat_price=float(split.nat_price * rise**0.5) or new.nat_price,
        )
