"""The downlink: users' places, their fading and the sum rate."""

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_model.geometry import spatial
from isacnet_model.scenario import Scenario
from isacnet_model.streams import Stream
from isacnet_model.units import power_ratio, watts


def user_positions_m(scenario: Scenario) -> Floats:
    """(K, 3) each user, uniform in its level circle, drawn once per run."""
    positions = spatial(user.position_m for user in scenario.user)
    for k, user in enumerate(scenario.user):
        area_share, turn = Stream(scenario.seed, "user position", k).at().random(2)
        heading = np.array([np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)])
        positions[k, :2] += user.radius_m * np.sqrt(area_share) * heading
    return positions


def channel_gain(scenario: Scenario) -> Floats:
    """(P, K, N, M) squared magnitudes: path loss times Rayleigh fading, independent per RE."""
    downlink, shape = scenario.downlink, scenario.ofdm.shape
    gain = np.zeros((len(scenario.tx), len(scenario.user), *shape))
    for k, user_m in enumerate(user_positions_m(scenario)):
        for p, tx_m in enumerate(spatial(tx.position_m for tx in scenario.tx)):
            distance_m = max(float(np.linalg.norm(user_m - tx_m)), 1.0)
            mean = power_ratio(downlink.path_loss_db) * distance_m**-downlink.path_loss_exponent
            gain[p, k] = Stream(scenario.seed, "fading", p, k).at().exponential(mean, shape)
    return gain


def sum_rate_bps_hz(scenario: Scenario, data_power_w: Floats, gain: Floats) -> float:
    """The rate of powers (P, K, N, M) on exclusive REs, averaged over the whole grid."""
    snr = data_power_w * gain / watts(scenario.downlink.noise_dbm)
    return float(np.log1p(snr).sum() / np.log(2) / scenario.ofdm.res)
