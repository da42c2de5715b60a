"""Constants and decibels."""

import math

SPEED_OF_LIGHT_MPS = 299_792_458.0


def power_ratio(level_db: float) -> float:
    return math.pow(10, level_db / 10)


def watts(level_dbm: float) -> float:
    return power_ratio(level_dbm - 30)
