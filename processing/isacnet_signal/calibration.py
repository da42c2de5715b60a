"""Clock and carrier offsets of a receiver's links, measured on the static paths.

A carrier offset gives every static path the same Doppler, and a new phase in every frame.
A clock offset moves the direct path from the delay that the stations' positions give.
"""

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_signal.frames import TINY, Frames, energy

_OVERSAMPLING = 16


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


def strongest_delay_bins(weighted: Complexes) -> Floats:
    """(l,) where the delay profile of gains times their powers (l, N) peaks, from -N / 4 on."""
    subcarriers = weighted.shape[1]
    profile = np.abs(np.fft.ifft(weighted, subcarriers * _OVERSAMPLING))
    delays = np.fft.fftfreq(profile.shape[1], 1 / subcarriers)
    return np.asarray(delays[profile.argmax(1)])
