"""`prs`: the optimiser, with each transmitter kept to its offset of NR's positioning comb."""

import numpy as np

from isacnet_model.arrays import Bools, Ints
from isacnet_model.errors import InputError
from isacnet_model.scenario import Scenario
from isacnet_planner.schemes.base import Scheme

# TS 38.211: how far the comb of the positioning reference signal shifts on successive symbols.
_PRS_SHIFTS = {
    2: (0, 1),
    4: (0, 2, 1, 3),
    6: (0, 3, 1, 4, 2, 5),
    12: (0, 6, 3, 9, 1, 7, 4, 10, 2, 8, 5, 11),
}


class Prs(Scheme):
    name, optimise_within = "prs", True

    def mask(self, scenario: Scenario) -> Bools:
        owner = comb_teeth(comb_sizes(scenario)[0], *np.indices(scenario.ofdm.shape))
        return np.asarray(owner == np.arange(len(scenario.tx))[:, None, None])


SCHEMES = (Prs(),)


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
