"""Constants and decibels."""

import math

SPEED_OF_LIGHT_MPS = 299_792_458.0
_THERMAL_W_PER_HZ = 1.380649e-23 * 290  # kT, at the temperature that defines a noise figure


def power_ratio(level_db: float) -> float:
    return math.pow(10, level_db / 10)


def decibels(ratio: float) -> float:
    return 10 * math.log10(ratio)


def thermal_noise_dbm(bandwidth_hz: float) -> float:
    return decibels(_THERMAL_W_PER_HZ * bandwidth_hz) + 30


def watts(level_dbm: float) -> float:
    return power_ratio(level_dbm - 30)
