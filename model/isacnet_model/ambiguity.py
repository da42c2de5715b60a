"""The delay-Doppler ambiguity function of a transmitter's sensing powers."""

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_model.scenario import Scenario

OFF_LATTICE_OVERSAMPLING = 8
TOLERANCE_DB = 1e-6  # room for rounding only
_UNITS_W = {"w": 1.0, "mw": 1e-3}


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
    (subcarriers, symbols), (delay_bins, doppler_bins) = power_w.shape, window_bins
    delays = np.arange(-delay_bins * oversampling, delay_bins * oversampling + 1)
    # Real powers mirror Gamma, and one Doppler at a time takes little memory on a wide carrier.
    by_doppler = np.fft.rfft(power_w, symbols * oversampling).T[: doppler_bins * oversampling + 1]
    peak = 0.0
    for doppler, row in enumerate(by_doppler):
        past_main_lobe = delays[np.maximum(np.abs(delays), doppler) >= oversampling]
        levels = np.abs(np.fft.fft(row, subcarriers * oversampling)[past_main_lobe])
        peak = max(peak, levels.max(initial=0))
    return float(peak / power_w.size)


def sidelobe_db(
    scenario: Scenario, power_w: Floats, oversampling: int = 1, absolute: bool = False
) -> float:
    """The worst transmitter's peak sidelobe for sensing powers (P, N, M), as 20 log10.

    It is relative to the main lobe, or if `absolute` to 1 `planner.sidelobe_unit`.
    """
    unit_w = _UNITS_W[scenario.planner.sidelobe_unit]
    levels = [
        peak_sidelobe_w(one, scenario.sidelobe_window_bins, oversampling)
        / (unit_w if absolute else one.mean())
        for one in power_w
        if one.any()
    ]
    return float(20 * np.log10(max([*levels, 1e-15])))


def lobes_over_limit(scenario: Scenario, power_w: Floats) -> tuple[Floats, Floats, float]:
    """Where any of the sensing powers (P, N, M) miss the limit, one of each mirrored pair.

    Returns (delay, Doppler) offsets (K, 2) in bins and their levels (K,) in dB, the highest first,
    and the highest level of all other samples.
    """
    planner, worst = scenario.planner, np.array(1e-15)
    for one in power_w[power_w.any((1, 2))]:
        delays, dopplers, surface = ambiguity_surface(
            one, scenario.sidelobe_window_bins, planner.sidelobe_oversampling
        )
        relative = planner.sidelobe_form == "relative"
        worst = np.maximum(
            worst, surface / (one.mean() if relative else _UNITS_W[planner.sidelobe_unit])
        )
    offsets = np.stack(np.meshgrid(delays, dopplers, indexing="ij"), -1).reshape(-1, 2)
    kept = (np.arange(len(offsets)) > len(offsets) // 2) & (np.abs(offsets).max(1) >= 1)
    offsets, levels_db = offsets[kept], 20 * np.log10(worst.ravel()[kept])
    over = levels_db > planner.sidelobe_db + TOLERANCE_DB
    order = np.argsort(-levels_db[over].round(6), kind="stable")
    others_db = float(levels_db[~over].max(initial=-np.inf))
    return offsets[over][order], levels_db[over][order], others_db
