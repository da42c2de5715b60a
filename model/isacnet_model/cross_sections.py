"""Cross sections that depend on the bistatic angle and fluctuate: 3GPP TR 38.901, 7.9, model 1.

In dBsm one is A - 3 sin(b / 2) + X, for the angle b at the target between a link's two stations.
X is Gaussian with deviation s. Its mean, -(ln 10 / 20) s^2, leaves the mean power as it is, and it
is clipped at 3 s above that. A target's `rcs_dbsm` adds to the whole.
"""

import math

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_model.geometry import Deployment
from isacnet_model.scenario import Target
from isacnet_model.units import power_ratio

_LEVEL_AND_DEVIATION_DB = {"small-uav": (-12.81, 3.74), "human": (-1.37, 3.94)}


def mean_cross_section_m2(deployment: Deployment, target: Target, position_m: Floats) -> Floats:
    """Positions (..., d) to the cross section (..., L or 1) on each link, without X."""
    if target.rcs_model == "constant":
        return np.full((*position_m.shape[:-1], 1), power_ratio(target.rcs_dbsm))
    directions, (tx, rx) = deployment.directions(position_m), deployment.link_ends.T
    half_sine = np.linalg.norm(directions[..., tx, :] - directions[..., rx, :], axis=-1) / 2
    level_db = target.rcs_dbsm + _LEVEL_AND_DEVIATION_DB[target.rcs_model][0]
    return np.asarray(10 ** ((level_db - 3 * half_sine) / 10))


def fluctuation(target: Target, normal: Floats) -> Floats:
    """Standard normal draws to the factor 10^(X / 10) on the cross section."""
    deviation_db = _LEVEL_AND_DEVIATION_DB[target.rcs_model][1]
    drawn_db = deviation_db * np.minimum(normal, 3) - math.log(10) / 20 * deviation_db**2
    return np.asarray(10 ** (drawn_db / 10))
