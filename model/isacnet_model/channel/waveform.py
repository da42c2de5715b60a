"""The time-domain waveform, which shows inter-carrier and inter-symbol interference."""

import numpy as np

from isacnet_model.arrays import Complexes
from isacnet_model.channel.paths import Paths


def through_time_domain(
    sent: Complexes, paths: Paths, cp_ratio: float, pause_ratio: float = 0.0
) -> Complexes:
    """Frames (P, N, M) to the received grid ([K,] N, M): IFFT, prefix, delay, Doppler and FFT.

    The continuous waveform is sampled exactly, so neither the delays nor the prefix need be
    whole samples. Nothing is on the air before or after the frame, nor in the pause after each
    symbol, which like the prefix is a share of the useful symbol. Times are in samples.
    """
    subcarriers, symbols = sent.shape[1:]
    prefix, sample = cp_ratio * subcarriers, np.arange(subcarriers)
    period = subcarriers + prefix + pause_ratio * subcarriers
    frequency = sample / subcarriers - 0.5  # cycles per sample, from the carrier
    # From the middle of the first FFT window, so that phases agree with the RE model's.
    time = (sample - (subcarriers - 1) / 2)[:, None] + period * np.arange(symbols)
    received = np.zeros((*paths.amplitude.shape[:-2], subcarriers, symbols), complex)
    for p, t in zip(*np.nonzero(paths.gain), strict=True):
        delay, doppler = paths.coordinates[p, t]
        delayed = np.zeros((subcarriers, symbols), complex)
        symbols_back = -np.floor((sample + prefix - delay) / period).astype(int)
        for back in np.unique(symbols_back):
            turn = np.exp(-2j * np.pi * frequency * (delay - back * period))
            waveform = np.fft.ifft(sent[p] * turn[:, None], axis=0)
            source = np.arange(symbols) - back
            on_air = (source >= 0) & (source < symbols)
            rows = (symbols_back == back) & (sample - delay + back * period < subcarriers + 1e-9)
            delayed[rows] = waveform[rows][:, source % symbols] * on_air
        doppler_turn = np.exp(2j * np.pi * doppler * time / (symbols * period))
        received += paths.amplitude[..., p, t, None, None] * (delayed * doppler_turn)
    return np.fft.fft(received, axis=-2)
