"""What the fusion center makes of a frame."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from isacnet_model.arrays import Floats

if TYPE_CHECKING:
    from isacnet_fusion.evidence import Evidence
    from isacnet_fusion.likelihood import Fit

OK = "ok"
TOO_FEW_LINKS = "too_few_links"
AMBIGUOUS = "ambiguous"
NO_DETECTION = "no_detection"
GOOD, WEAK, POOR = "good", "weak", "poor"


@dataclass(frozen=True)
class Estimate:
    state: Floats  # (2d,)
    covariance: Floats  # (2d, 2d), from the estimated amplitudes
    score: float  # log-likelihood ratio against noise


@dataclass(frozen=True)
class Verdict:
    status: str  # why a target, or every target, has no estimate
    estimates: tuple[Estimate, ...] = ()
    score: float = -math.inf  # of the best single target: what a threshold is compared with
    capped: bool = False  # the search ran into its limit on boxes
    # What the estimates came from, with the targets that got none. Judging them starts there.
    basis: "tuple[Evidence, Fit] | None" = field(default=None, repr=False, compare=False)

    @property
    def states(self) -> Floats:
        """(T, 2d)"""
        return np.array([estimate.state for estimate in self.estimates])
