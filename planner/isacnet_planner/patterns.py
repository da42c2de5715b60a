"""The baselines' regular patterns: the REs on which each transmitter may sense."""

import numpy as np

from isacnet_model.arrays import Bools, Ints
from isacnet_model.errors import InputError
from isacnet_model.scenario import Scenario

# TS 38.211: how far the comb of the positioning reference signal shifts on successive symbols.
_PRS_SHIFTS = {
    2: (0, 1),
    4: (0, 2, 1, 3),
    6: (0, 3, 1, 4, 2, 5),
    12: (0, 6, 3, 9, 1, 7, 4, 10, 2, 8, 5, 11),
}


def pattern(scenario: Scenario) -> Bools:
    """(P, N, M) for the scenario's scheme; the whole grid for one that has no pattern."""
    count, scheme = len(scenario.tx), scenario.planner.scheme
    subcarriers, symbols = scenario.ofdm.shape
    n, m = np.indices(scenario.ofdm.shape)
    if scheme == "prs":
        owner = comb_teeth(comb_sizes(scenario)[0], n, m)
    elif scheme in ("tdb", "tdi"):
        owner = m * count // symbols if scheme == "tdb" else m % count
    elif scheme in ("fdb", "fdi"):
        owner = n * count // subcarriers if scheme == "fdb" else n % count
    else:
        return np.ones((count, subcarriers, symbols), bool)
    return np.asarray(owner == np.arange(count)[:, None, None])


def comb_teeth(size: int, subcarrier: Ints, symbol: Ints) -> Ints:
    """The offset of the comb that holds each RE, with symbols counted from the comb's first."""
    return np.asarray((subcarrier - np.array(_PRS_SHIFTS[size])[symbol % size]) % size)


def comb_sizes(scenario: Scenario) -> list[int]:
    """`planner.prs_comb`, or else all that hold every transmitter, the smallest first."""
    count, comb = len(scenario.tx), scenario.planner.prs_comb
    roomy = [size for size in _PRS_SHIFTS if size >= count]
    if not roomy:
        raise InputError(
            f'planner.scheme: "{scenario.planner.scheme}" has combs for at most 12 transmitters, '
            f'not {count}; use "optimized"'
        )
    if comb is not None and comb < count:
        raise InputError(
            f"planner.prs_comb: a comb of {comb} cannot hold {count} transmitters; "
            f"the smallest that can is {roomy[0]}"
        )
    return [comb] if comb else roomy
