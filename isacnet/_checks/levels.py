"""Paths that are too strong or too weak beside the noise."""

import math

import numpy as np

from isacnet_model import limits
from isacnet_model.channel.scene import Scene
from isacnet_model.errors import InputError
from isacnet_model.link_budget import power_budgets_w
from isacnet_model.scenario import Scenario
from isacnet_model.units import watts

_SINGLE_PRECISION_DB = 140


def level_warnings(scenario: Scenario, scene: Scene) -> list[str]:
    """Judged by the strongest path of the first frame, at its transmitter's whole power."""
    gain = np.array([np.abs(scene.paths(0, q).amplitude).max(1) for q in range(len(scenario.rx))])
    snr = np.max(gain**2 * power_budgets_w(scenario)) / watts(scenario.sensing.noise_dbm)
    snr_db = 10 * math.log10(max(snr, 1e-30))
    level = f"the strongest path is {snr_db:.0f} dB above sensing.noise_dbm"
    if snr_db > limits.MAX_SNR_DB:
        raise InputError(f"sensing: {level}; the limit is {limits.MAX_SNR_DB} dB")
    if snr_db > _SINGLE_PRECISION_DB:
        return [f"{level}; rounding to complex64, which no bound counts, outweighs the noise"]
    return []
