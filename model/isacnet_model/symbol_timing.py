"""When each symbol of a frame is on the air: evenly spaced, or as in NR (TS 38.211, 5.3.1, 5.4)."""

import math
from typing import NamedTuple

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_model.errors import InputError
from isacnet_model.scenario import Ofdm, Scenario

_NR_PREFIX_RATIO = 144 / 2048
_NR_EXTRA_S = 16 / 30.72e6  # on the first prefix of each half subframe
_HALF_SUBFRAME_S = 0.5e-3
_NR_SHARE = 2e-3  # of a symbol: its length is 0.1% more with the extra shared out than without


class SymbolTiming(NamedTuple):
    """Each is (M,)."""

    body_s: Floats  # from the start of the frame to the end of each symbol's prefix
    prefix_s: Floats
    factor: Complexes  # what each symbol is sent times, at baseband


def symbol_timing(scenario: Scenario) -> SymbolTiming:
    """With NR's timing a frame starts with a half subframe. Raises InputError if it cannot."""
    ofdm = scenario.ofdm
    symbol = np.arange(ofdm.symbols)
    if scenario.recording.timing == "uniform":
        prefix_s = np.full(ofdm.symbols, ofdm.cp_ratio / ofdm.spacing_hz)
        return SymbolTiming(
            symbol * ofdm.symbol_s + prefix_s, prefix_s, np.ones_like(symbol, complex)
        )
    per_half, stride = _nr_counts(ofdm)
    halves, place = np.divmod(symbol * stride, per_half)
    short_s = _NR_PREFIX_RATIO / ofdm.spacing_hz
    within_s = _NR_EXTRA_S + short_s + place * (short_s + 1 / ofdm.spacing_hz)
    in_subframe_s = halves % 2 * _HALF_SUBFRAME_S + within_s
    return SymbolTiming(
        halves * _HALF_SUBFRAME_S + within_s,
        short_s + _NR_EXTRA_S * (place == 0),
        np.exp(-2j * np.pi * (ofdm.carrier_hz * in_subframe_s % 1)),
    )


def evenly_spaced(scenario: Scenario) -> Scenario:
    """The estimators take symbols as evenly spaced, so NR's get the period that fits them best."""
    if scenario.recording.timing == "uniform":
        return scenario
    body_s = symbol_timing(scenario).body_s
    period_s = float(np.polyfit(np.arange(len(body_s)), body_s, 1)[0])
    ofdm = {"cp_ratio": _NR_PREFIX_RATIO, "symbol_period_s": period_s}
    return scenario.model_copy(update={"ofdm": scenario.ofdm.model_copy(update=ofdm)})


def _nr_counts(ofdm: Ofdm) -> tuple[int, int]:
    """NR's symbols in half a subframe, and from one symbol of the grid to the next."""
    numerology = math.log2(ofdm.spacing_hz / 15e3)
    if numerology < 0 or abs(numerology - round(numerology)) > 1e-9:
        raise _needs("ofdm.spacing_hz to be 15 kHz times a power of 2")
    per_half = 7 * 2 ** round(numerology)
    mean_s = _HALF_SUBFRAME_S / per_half
    if not math.isclose(ofdm.symbol_length_s, mean_s, rel_tol=_NR_SHARE):
        raise _needs("the normal prefix, ofdm.cp_ratio = 0.0703")
    stride = round(ofdm.symbol_s / mean_s)
    if abs(ofdm.symbol_s - stride * mean_s) > _NR_SHARE * stride * mean_s + _NR_EXTRA_S:
        raise _needs("ofdm.symbol_period_s to be a whole number of symbols")
    halves = ofdm.frame_period_s / _HALF_SUBFRAME_S
    if not math.isclose(halves, round(halves), rel_tol=1e-6):
        raise _needs("ofdm.frame_period_s to be a multiple of 0.5 ms")
    return per_half, stride


def _needs(what: str) -> InputError:
    return InputError(f'recording.timing: "nr" needs {what}')
