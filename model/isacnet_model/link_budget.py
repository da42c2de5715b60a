"""Power gains of echoes and direct paths, as functions of a position that the caller supplies."""

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_model.consistency import NEAREST_STATION_M
from isacnet_model.cross_sections import mean_cross_section_m2
from isacnet_model.geometry import Deployment, at_rest, spatial
from isacnet_model.scenario import Scenario, Target
from isacnet_model.units import power_ratio, watts


def power_budgets_w(scenario: Scenario) -> Floats:
    """(P,) each transmitter's power, summed over the REs of a frame."""
    return np.array([watts(tx.power_dbm) for tx in scenario.tx])


def nominal_state(scenario: Scenario) -> Floats:
    """(2d,) the planner's prior: the first target as written, or else the middle of the area."""
    if scenario.target:
        written = spatial([scenario.target[0].position_m, scenario.target[0].velocity_mps])
        return written[:, : len(scenario.sensing.area_m)].ravel()
    return at_rest(np.mean(scenario.sensing.area_m, axis=1))


class LinkBudget:
    """The radar equation, times the antenna gain or whatever factor yields `snr_db`.

    Every gain is for one element, with the patterns of both ends in it.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._sensing = scenario.sensing
        self._deployment = Deployment.of(scenario)
        self._link_power_w = power_budgets_w(scenario)[self._deployment.link_tx]
        self._first = scenario.target[0] if scenario.target else Target(position_m=(0, 0))

    def radar_gain(self, position_m: Floats, rcs_m2: Floats | float) -> Floats:
        """Positions (..., d) and cross sections (..., L or 1) to gains (..., L)."""
        from_tx, from_rx = self._deployment.distances_m(position_m)
        spreading = np.maximum(from_tx, NEAREST_STATION_M) * np.maximum(from_rx, NEAREST_STATION_M)
        aperture = self._deployment.ofdm.wavelength_m**2 / (4 * np.pi) ** 3
        gain: Floats = aperture * rcs_m2 / spreading**2
        return gain * self._deployment.pattern_gain(position_m)

    def target_gain(self, target: Target, position_m: Floats) -> Floats:
        """(..., L) on average over its fluctuation, were it at (..., d)."""
        rcs_m2 = mean_cross_section_m2(self._deployment, target, position_m)
        return self.radar_gain(position_m, rcs_m2)

    def direct_gain(self) -> Floats:
        """(L,) free-space gains. Between two ends on one spot there is no direction or pattern."""
        deployment = self._deployment
        distance_m = np.maximum(deployment.baselines_m, NEAREST_STATION_M)
        gain = (deployment.ofdm.wavelength_m / (4 * np.pi * distance_m)) ** 2
        directions = deployment.directions(deployment.stations_m)  # (towards, from, 3)
        for link in np.flatnonzero(deployment.baselines_m):
            tx, rx = deployment.link_ends[link]
            gain[link] *= deployment.antennas[tx].gain(directions[rx, tx])
            gain[link] *= deployment.antennas[rx].gain(directions[tx, rx])
        return gain

    def scale(self, position_m: Floats) -> Floats:
        """The factor (..., 1) on every path's gain, were the first target at (..., d)."""
        if self._sensing.link_budget == "radar":
            return np.full((*position_m.shape[:-1], 1), power_ratio(self._sensing.antenna_gain_db))
        wanted_w = power_ratio(self._sensing.snr_db) * self._deployment.noise_w
        received_w = self.target_gain(self._first, position_m) * self._link_power_w
        return np.asarray(wanted_w / received_w.mean(-1, keepdims=True))

    def echo_gain(self, position_m: Floats) -> Floats:
        """(..., L) squared reflection coefficients, were the first target at (..., d)."""
        return self.target_gain(self._first, position_m) * self.scale(position_m)
