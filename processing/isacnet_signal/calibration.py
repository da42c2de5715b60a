"""Clock and carrier offsets of a receiver's links, measured on the static paths.

A carrier offset gives every static path the same Doppler, and a new phase in every frame.
A clock offset moves the direct path from the delay that the stations' positions give.
"""

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_model.geometry import wrapped
from isacnet_model.pilots import Pilots
from isacnet_signal.correlator import Correlator, Echoes
from isacnet_signal.frames import TINY, Frames, energy
from isacnet_signal.resolution import resolve_paths
from isacnet_signal.tables import tables_of
from isacnet_signal.window import CELLS_PER_BIN, Window

_OVERSAMPLING = 16
_MOST_STATIC_PATHS = 16
DIRECT_PATH_SHARE = 0.05  # the least, of all the static power
_FAINTEST = 1e-4  # a path with less of that power hardly moves the direct one


def common_doppler_bins(frames: Frames) -> Floats:
    """(P,) the Doppler at which static paths, at any delays, explain the frames best."""
    subcarriers, symbols = frames.correlator.pilots.shape
    layout, matched = frames.layout, frames.samples * frames.sent.conj()
    weighted = matched / np.sqrt(frames.subcarrier_w + TINY).take(layout.subcarrier)
    spectra = np.zeros((len(frames.correlator.used), 2 * symbols))
    for link, tx in enumerate(layout.tx.tolist()):
        got = matched[link] != 0
        lit, row = np.unique(layout.subcarrier[link, got] % subcarriers, return_inverse=True)
        grid = np.zeros((len(lit), symbols), complex)
        grid[row, layout.symbol[link, got] % symbols] = weighted[link, got]
        spectra[tx] += (np.abs(np.fft.fft(grid, 2 * symbols)) ** 2).sum(0)
    by_lag = np.fft.ihfft(spectra)[:, :symbols]
    explained = np.fft.hfft(by_lag, symbols * _OVERSAMPLING)
    dopplers = np.fft.fftfreq(explained.shape[1], 1 / symbols)
    # A comb in time repeats the peak; the smallest offset is the likely one.
    is_rival = explained >= explained.max(1, keepdims=True) * (1 - 1e-9)
    return np.asarray(dopplers[np.where(is_rival, np.abs(dopplers), np.inf).argmin(1)])


def doppler_error_bins(frames: Frames, samples: Complexes, static: Complexes) -> Floats:
    """(l,) a Gauss-Newton step on the Doppler that `samples` have over `static`, both (l, S)."""
    slope = 1j * static * frames.layout.turn[:, 1]
    slope -= frames.through(frames.gains_in(slope))  # what other gains could do as well
    stiffness = energy(slope) + 1e-12 * energy(static) + TINY
    return np.asarray(np.vecdot(slope, samples - static).real / stiffness)


def strongest_delay_bins(weighted: Complexes, near_bins: Floats) -> Floats:
    """(l,) where the delay profile of gains times their powers (l, N) peaks.

    A comb repeats the peak, and the copy nearest to `near_bins` (l,) is taken.
    """
    subcarriers = weighted.shape[1]
    profile = np.abs(np.fft.ifft(weighted, subcarriers * _OVERSAMPLING))
    away = wrapped(np.arange(profile.shape[1]) / _OVERSAMPLING - near_bins[:, None], subcarriers)
    best = (profile * (1 - 0.2 * np.abs(away) / subcarriers)).argmax(1)
    return np.asarray(near_bins + away[np.arange(len(best)), best])


def earliest_delay_bins(pilots: Pilots, gain: Complexes, expected_bins: Floats) -> Floats:
    """(P,) the delay of the earliest strong path in the gains (P, N), near the expected one."""
    reach_bins = pilots.shape[0] / 4
    origin = np.column_stack([expected_bins - reach_bins, 0 * expected_bins])
    cells = int(3 * reach_bins * CELLS_PER_BIN) + 1
    window = Window(origin, np.full(2, 1 / CELLS_PER_BIN), (cells, 1))
    static = gain[pilots.tx, pilots.subcarrier] * pilots.values
    static /= np.sqrt(pilots.sum_by_tx(np.abs(static) ** 2) + TINY)[pilots.tx]
    echoes = Echoes(Correlator(pilots, window), static[None] / _FAINTEST**0.5, np.zeros(1, int))
    paths = resolve_paths(tables_of(echoes), _MOST_STATIC_PATHS, np.ones(len(gain)))
    strong = np.abs(paths.amplitude) ** 2 * _FAINTEST > DIRECT_PATH_SHARE
    earliest = np.where(strong, paths.coordinates[..., 0], np.inf).min(1)
    return np.where(strong.any(1), earliest, expected_bins)
