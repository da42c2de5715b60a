"""The baselines' regular patterns: the REs on which each transmitter may sense."""

import numpy as np

from isacnet_model.arrays import Bools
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
        comb = _prs_comb(scenario)
        owner = (n - np.array(_PRS_SHIFTS[comb])[m % comb]) % comb
    elif scheme in ("tdb", "tdi"):
        owner = m * count // symbols if scheme == "tdb" else m % count
    elif scheme in ("fdb", "fdi"):
        owner = n * count // subcarriers if scheme == "fdb" else n % count
    else:
        return np.ones((count, subcarriers, symbols), bool)
    return np.asarray(owner == np.arange(count)[:, None, None])


def _prs_comb(scenario: Scenario) -> int:
    count, comb = len(scenario.tx), scenario.planner.prs_comb
    roomy = [size for size in _PRS_SHIFTS if size >= count]
    if not roomy:
        raise InputError(
            f'planner.scheme: "prs" has combs for at most 12 transmitters, not {count}; '
            'use "optimized"'
        )
    if comb is not None and comb < count:
        raise InputError(
            f"planner.prs_comb: a comb of {comb} cannot hold {count} transmitters; "
            f"the smallest that can is {roomy[0]}"
        )
    return comb or roomy[0]
