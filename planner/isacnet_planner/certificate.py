"""A lower bound on the CRB of every plan that meets the constraints, by weak duality.

The CRB is convex in the powers x and falls as 1 / scale. So if it is f at any point, where its
logarithm falls at the rate q per unit of power, then it is at least f / <q, x> everywhere. The
Lagrangian gives a ceiling on <q, x> for any prices: poor prices loosen the bound, never break it.
"""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_planner.problem import Problem

_ROUNDING_MARGIN = 1e-6  # covers the link gains, which the objective rounds to single precision
_GOLDEN = (np.sqrt(5) - 1) / 2


def lower_bound(
    problem: Problem, moments: Floats, multipliers: Complexes, price: Floats, nat_price: float
) -> float:
    """The bound, in the CRB's own units.

    `moments` (P, 3, 3) give the point. `multipliers` price the sidelobe samples in log CRB per unit
    of power. `price` (P,) of power and `nat_price` only start the search for better ones.
    """
    objective, sidelobes = problem.objective, problem.sidelobes
    value, slope = objective.slope(moments, objective.stated_root_weight)
    allowance = problem.limit * sidelobes.total(multipliers)
    gain = objective.field(slope) - sidelobes.field(multipliers)
    if not problem.absolute:
        gain += allowance[:, None, None]
    gain = np.where(problem.allowed, gain, 0).reshape(len(gain), -1)
    ceiling = _least_lagrangian(problem, gain, price, nat_price)
    if problem.absolute:
        ceiling += allowance.sum()
    if value <= 0 or ceiling <= 0:
        return 0.0
    return float(objective.unit * value / ceiling * (1 - _ROUNDING_MARGIN))


def _least_lagrangian(problem: Problem, gain: Floats, price: Floats, nat_price: float) -> float:
    """A ceiling on <gain, x>, for `gain` (P, R), under the budgets, the rate and both caps.

    At given prices of power and rate, each RE goes whole to the one use that profits most.
    """
    downlink = problem.downlink
    highest = np.maximum(gain.max(1), 1e-30)
    nat_price = max(nat_price, 1e-9 / downlink.needed) if downlink.needed else 0.0
    barred = gain.shape[1] - problem.max_res

    def profits(price: Floats, nat_price: float, tx: slice = slice(None)) -> Floats:
        """(2, P, R) from sensing at the boost cap, and from data."""
        sensing = downlink.cap * np.maximum(gain[tx] - price[:, None], 0)
        data = nat_price * downlink.worth(nat_price / price, tx) if nat_price else 0 * sensing
        return np.stack([sensing, data])

    def earned(best: Floats) -> float:
        """Sensing gets the `max_res` REs on which it beats data by most."""
        lead = np.maximum(best[0] - best[1], 0)
        return float(
            best[1].sum() + (np.partition(lead, barred)[barred:] if barred else lead).sum()
        )

    def lagrangian(price: Floats, nat_price: float) -> float:
        best = profits(price, nat_price).max(1)
        return float(price.sum() + earned(best) - nat_price * downlink.needed)

    def best_price(p: int, reach: float) -> float:
        rivals = np.delete(profits(price, nat_price), p, axis=1).max(1, initial=0)

        def own_part(one: float) -> float:
            mine = profits(np.array([one]), nat_price, slice(p, p + 1))[:, 0]
            return one + earned(np.maximum(mine, rivals))

        # Without a boost cap the least is often at this kink, which a search would only near.
        return min(_argmin(own_part, price[p], reach), highest[p], price[p], key=own_part)

    price = np.maximum(price, 1e-4 * highest)
    # Start from the solver's prices, or where no RE profits, or as if power or rate were to spare.
    starts = product(
        (price, np.maximum(price, highest), 1e-4 * highest), (nat_price, 1e-4 * nat_price)
    )
    price, nat_price = min(starts, key=lambda start: lagrangian(*start))
    for reach in (0.3, 3.0, 0.5, 0.1):
        for p in range(len(price)):
            price[p] = best_price(p, reach)
        if nat_price:
            found = _argmin(partial(lagrangian, price), nat_price, reach)
            nat_price = min(found, nat_price, key=partial(lagrangian, price))
    return lagrangian(price, nat_price)


def _argmin(function: Callable[[float], float], start: float, reach: float) -> float:
    """Golden-section search of a convex function within a factor exp(`reach`) of `start`."""
    near, far = np.log(start) - reach, np.log(start) + reach
    best = near + _GOLDEN * (far - near)
    least = function(np.exp(best))
    for _ in range(14):
        probe = near + _GOLDEN * (best - near)
        value = function(np.exp(probe))
        if value < least:
            far, best, least = best, probe, value
        else:
            near, far = far, probe
    return float(np.exp(best))
