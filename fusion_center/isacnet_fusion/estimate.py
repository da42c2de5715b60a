"""What the fusion center makes of a frame."""

import math
from dataclasses import dataclass

from isacnet_model.arrays import Floats

OK = "ok"
TOO_FEW_LINKS = "too_few_links"
AMBIGUOUS = "ambiguous"
NO_DETECTION = "no_detection"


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
