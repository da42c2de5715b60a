"""Targets that share a main lobe on most links.

They can stand in for each other in many ways that leave nothing for a search to find, so their
likelihood has maxima that only a climb from elsewhere shows to be false.
"""

from collections.abc import Iterator

import numpy as np

from isacnet_fusion.likelihood import Fit
from isacnet_fusion.space import Space
from isacnet_model.arrays import Floats

_ONE_LOBE = 1.6  # in a fit's metric
_SCATTER = 0.5  # the RMS length of a move
_TRIES = 12


def rearrangements(space: Space, fit: Fit, may_grow: bool, turn: int) -> Iterator[Floats]:
    """States (T or T + 1, 2d) with the crowded targets scattered anew; none if there are none.

    Each `turn` has its own.
    """
    apart = fit.states - fit.states[:, None]
    near = ((apart @ fit.metric) * apart).sum(-1) < _ONE_LOBE**2
    if not len(crowded := np.flatnonzero((near | near.T).sum(1) > 1)):
        return
    size, area_m = fit.states.shape[1], space.deployment.area_m
    reach = np.append(np.diff(area_m) / 2, [space.deployment.max_speed_mps] * (size // 2))
    spread = np.linalg.cholesky(np.linalg.inv(fit.metric + np.diag(reach**-2))) * _SCATTER
    draws = np.random.default_rng(turn)  # starting points, not noise
    for attempt in range(_TRIES):
        # In turn: all move; one jumps to another; and one is added beside another.
        source, moved = np.arange(len(fit.states)), crowded
        if attempt % 3:
            host, guest = draws.choice(crowded, 2, replace=False)
            if attempt % 3 == 2 and may_grow:
                source, guest = np.append(source, host), len(source)
            source[guest], moved = host, np.array([host, guest])
        states = fit.states[source]
        steps = draws.standard_normal((len(moved), size, 1)) / np.sqrt(size)
        states[moved] += (spread[source[moved]] @ steps)[..., 0]
        yield space.clipped(states)
