"""`tdb`, `fdb`, `tdi` and `fdi`: division in time or frequency, in blocks or interleaved."""

from dataclasses import dataclass

import numpy as np

from isacnet_model.arrays import Bools
from isacnet_model.scenario import Scenario
from isacnet_planner.schemes.base import Scheme

_FREQUENCY, _TIME = 0, 1


@dataclass
class Division(Scheme):
    name: str
    axis: int
    interleaved: bool
    optimise_within = True

    def mask(self, scenario: Scenario) -> Bools:
        count, shape = len(scenario.tx), scenario.ofdm.shape
        place = np.indices(shape)[self.axis]
        owner = place % count if self.interleaved else place * count // shape[self.axis]
        return np.asarray(owner == np.arange(count)[:, None, None])


SCHEMES = (
    Division("tdb", _TIME, interleaved=False),
    Division("fdb", _FREQUENCY, interleaved=False),
    Division("tdi", _TIME, interleaved=True),
    Division("fdi", _FREQUENCY, interleaved=True),
)
