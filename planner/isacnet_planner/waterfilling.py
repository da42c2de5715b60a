"""The downlink: which transmitter serves each RE, and what rate its power buys.

Powers are shares of each transmitter's budget, rates are nats summed over the grid, and the
R = N M REs are flat. A transmitter's water level is the power that one more nat costs it.
"""

from copy import copy
from functools import cached_property

import numpy as np

from isacnet_model.arrays import Floats, Ints
from isacnet_model.link_budget import power_budgets_w
from isacnet_model.scenario import Scenario
from isacnet_model.units import power_ratio, watts

HIGHEST_LEVEL = 1e30


class Downlink:
    def __init__(self, scenario: Scenario, gain: Floats) -> None:
        """`gain` is (P, K, N, M). On any RE a transmitter serves its strongest user."""
        res, boost_db = scenario.ofdm.res, scenario.planner.max_boost_db
        best = gain.max(1, initial=0).reshape(len(gain), res)
        snr = best * power_budgets_w(scenario)[:, None] / watts(scenario.downlink.noise_dbm)
        self.floor: Floats = 1 / np.maximum(snr, 1 / HIGHEST_LEVEL)  # (P, R) the power for SNR 1
        self.order = np.argsort(self.floor)
        self.cap = 1.0 if boost_db is None else min(1.0, power_ratio(boost_db) / res)
        ranked = np.take_along_axis(self.floor, self.order, 1)
        # (P, 4, R) in that order: what water-filling sums over the REs that are wet or full.
        terms = np.ones_like(ranked), ranked, np.log(ranked), np.log1p(self.cap / ranked)
        self.terms = np.stack(terms, 1)
        # Above this level power is as good as free, and a higher one would be slow to come back.
        self._flooded: Floats = 30 * (self.cap + ranked[:, [(res - 1) // 2, res // 2]].mean(1))
        self.nats_per_bps_hz = float(np.log(2) * res)
        self.needed = scenario.required_rate_bps_hz * self.nats_per_bps_hz

    def idle(self) -> "Downlink":
        """A copy that asks for no rate and caps no RE."""
        idle = copy(self)
        idle.needed, idle.cap = 0.0, 1.0
        return idle

    def worth(self, level: Floats, tx: slice = slice(None), res: Ints | None = None) -> Floats:
        """Levels (P,) to the nats (P, R) that each RE carries, less the cost of its power."""
        floor = self.floor[tx] if res is None else self.floor[tx].take(res, 1)
        power = np.clip(level[:, None] - floor, 0, self.cap)
        worth: Floats = np.log1p(power / floor) - power / level[:, None]
        return worth

    def assign(self, level: Floats, free: Floats) -> "Assignment":
        """Give the `free` share (R,) of each RE to the transmitter that gains most from it."""
        # The second term settles REs that lie above every water level.
        worth = self.worth(level) - 1e-12 * np.minimum(self.floor / level[:, None], 1e6)
        wins = worth == worth.max(0)
        wins[1:] &= ~np.logical_or.accumulate(wins[:-1])
        return Assignment(self, wins * free)

    def towards(self, level: Floats, wanted: Floats) -> Floats:
        """A damped step of the levels (P,): a full one would swing REs back and forth."""
        return np.minimum(level * np.clip(wanted / level, 1 / 8, 8) ** 0.4, self._flooded)

    def fastest(self, free: Floats) -> tuple["Assignment", Floats]:
        """The assignment, and its levels (P,), that carries most when nothing is sensed."""
        whole = np.ones((len(self.floor), 1))
        level = Assignment(self, whole * free / len(whole)).level(whole)[:, 0]
        level, best = np.minimum(level, self._flooded), None
        for _ in range(40):
            assignment = self.assign(level, free)
            reached = assignment.level(whole)
            nats = assignment.nats(reached).sum()
            if best is None or nats > best[0]:
                best = nats, assignment, level
            level, last = self.towards(level, reached[:, 0]), level
            if np.allclose(level, last, rtol=1e-4, atol=0):
                break
        assert best is not None
        return best[1:]

    @cached_property
    def fastest_on_all(self) -> tuple["Assignment", Floats]:
        return self.fastest(np.ones(self.floor.shape[1]))

    def highest_rate(self, free: Floats | None = None) -> float:
        """In bit/s/Hz, with all power on the `free` REs (R,), by default all of them."""
        assignment = (self.fastest_on_all if free is None else self.fastest(free))[0]
        return assignment.fill(np.ones(len(self.floor)))[1] / self.nats_per_bps_hz


class Assignment:
    """Water-filling by each transmitter over the share `held` (P, R) that it has of each RE."""

    def __init__(self, downlink: Downlink, held: Floats) -> None:
        self._downlink, self._held = downlink, held
        self._floors, self._sums = [], []
        for order, terms, share in zip(downlink.order, downlink.terms, held, strict=True):
            mine = np.flatnonzero((ranked := share.take(order)) > 0)
            chosen, sums = terms.take(mine, 1), np.zeros((4, len(mine) + 1))
            np.cumsum(chosen * ranked.take(mine), axis=1, out=sums[:, 1:])
            self._floors.append(chosen[1])
            self._sums.append(sums)

    def level(self, power: Floats) -> Floats:
        """Data powers (P, G) to water levels, the highest where the power cannot all be spent."""
        level = np.full(power.shape, HIGHEST_LEVEL)
        for p, curve in self._curves.items():
            level[p] = np.interp(power[p], *curve, right=HIGHEST_LEVEL)
        return level

    @cached_property
    def _curves(self) -> dict[int, tuple[Floats, Floats]]:
        """By transmitter with any RE: the power spent at each level where that bends."""
        curves = {}
        for p, (floor, sums) in enumerate(zip(self._floors, self._sums, strict=True)):
            if len(floor):
                first_full = floor[0] + self._downlink.cap
                wet = int(np.searchsorted(floor, first_full))
                bends = np.append(floor[:wet], first_full)
                spent = sums[0, : wet + 1] * bends - sums[1, : wet + 1]
                if spent[-1] < 1:  # the budget lasts until REs reach the cap
                    bends = np.sort(np.append(floor, floor + self._downlink.cap), kind="stable")
                    spent = self._spent_and_nats(p, bends)[0]
                curves[p] = np.maximum.accumulate(spent), bends
        return curves

    def nats(self, level: Floats) -> Floats:
        """Levels (P, G) to each transmitter's rate."""
        return np.array([self._spent_and_nats(p, one)[1] for p, one in enumerate(level)])

    def fill(self, power: Floats) -> tuple[Floats, float]:
        """Data powers (P,) to their spread (P, R) over whole REs, and the rate summed afresh."""
        floor = self._downlink.floor
        spread = np.clip(self.level(power[:, None]) - floor, 0, self._downlink.cap) * self._held
        spread *= np.minimum(power / np.maximum(spread.sum(1), 1e-300), 1)[:, None]
        return spread, float(np.log1p(spread / floor).sum())

    def _spent_and_nats(self, p: int, level: Floats) -> tuple[Floats, Floats]:
        floor, sums, cap = self._floors[p], self._sums[p], self._downlink.cap
        full = sums.take((floor + cap).searchsorted(level, side="right"), 1)
        wet = sums.take(floor.searchsorted(level, side="right"), 1)
        count, floors, logs, _ = wet - full
        return count * level - floors + full[0] * cap, count * np.log(level) - logs + full[3]
