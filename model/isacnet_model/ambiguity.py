"""The delay-Doppler ambiguity function of a transmitter's sensing powers."""

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_model.scenario import Scenario

OFF_LATTICE_OVERSAMPLING = 8


def ambiguity_surface(
    power_w: Floats, window_bins: tuple[int, int], oversampling: int = 1
) -> tuple[Floats, Floats, Floats]:
    """Powers (N, M) to delays (A,) and Dopplers (B,) in bins, and |Gamma| (A, B) in watts.

    Gamma(l, v) is the mean over the grid of p exp(-j 2 pi l n / N) exp(+j 2 pi v m / M).
    """
    delays, dopplers = (np.arange(-w * oversampling, w * oversampling + 1) for w in window_bins)
    subcarriers, symbols = power_w.shape
    by_delay = np.fft.fft(power_w, subcarriers * oversampling, axis=0)[delays]
    surface = np.fft.fft(by_delay, symbols * oversampling, axis=1)[:, -dopplers]
    return delays / oversampling, dopplers / oversampling, np.abs(surface) / power_w.size


def peak_sidelobe_w(power_w: Floats, window_bins: tuple[int, int], oversampling: int = 1) -> float:
    """The highest |Gamma| in the window, a bin or more from the origin on either axis."""
    delays, dopplers, surface = ambiguity_surface(power_w, window_bins, oversampling)
    outside_main_lobe = (np.abs(delays) >= 1)[:, None] | (np.abs(dopplers) >= 1)
    return float(surface[outside_main_lobe].max(initial=0))


def sidelobe_db(
    scenario: Scenario, power_w: Floats, oversampling: int = 1, absolute: bool = False
) -> float:
    """The worst transmitter's peak sidelobe for sensing powers (P, N, M), as 20 log10.

    It is relative to the main lobe, or if `absolute` to 1 `planner.sidelobe_unit`.
    """
    unit_w = {"w": 1.0, "mw": 1e-3}[scenario.planner.sidelobe_unit]
    levels = [
        peak_sidelobe_w(one, scenario.sidelobe_window_bins, oversampling)
        / (unit_w if absolute else one.mean())
        for one in power_w
        if one.any()
    ]
    return float(20 * np.log10(max([*levels, 1e-15])))
