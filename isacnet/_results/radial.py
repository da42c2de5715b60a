"""The part of a velocity error that the stations can see, where they cannot see all of it."""

from collections.abc import Sequence

import numpy as np

from isacnet._results.rows import FrameRow
from isacnet_model import bounds
from isacnet_model.geometry import Deployment, velocity_of
from isacnet_model.scenario import Scenario


class RadialErrors:
    """|(I - B) e| in m/s, for the error e and the projection B on the blind velocities.

    B is taken at the true position. One site sees along its line of sight, and one bistatic link
    along the bisector of its two.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._deployment = Deployment.of(scenario)
        self.applies = not bounds.shows_velocity(self._deployment)

    def of(self, rows: Sequence[FrameRow]) -> list[float]:
        """For the rows that have an estimate and a truth. Empty if the whole velocity shows."""
        if not self.applies or not (pairs := [(r.state, r.truth) for r in rows if r.is_match]):
            return []
        state, truth = np.array(pairs).swapaxes(0, 1)
        blind = bounds.blind_velocities(bounds.geometric_information(self._deployment, truth))
        seen = state - truth - (blind @ (state - truth)[..., None])[..., 0]
        return list(np.linalg.norm(velocity_of(seen), axis=1).tolist())
