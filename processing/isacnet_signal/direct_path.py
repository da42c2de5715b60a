"""Telling the direct path's delay from the reflections that arrive just behind it.

Paths a tenth of a bin apart cannot be fitted one by one, even at 100 dB. But no reflection comes
early. So the learned gains are taken as a direct path at delay l, plus Gaussian reflections whose
power is spread evenly over each of several stretches behind it. The stretches' powers are those
that make the gains likeliest, and the likelihood over l then gives the delay and its doubt.
"""

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_signal.frames import TINY, energy, phasor

_EDGES_BINS = np.array([0, 1, 2, 4, 8, 16, 32, 64])
_MOST_SUBCARRIERS = 128  # more are averaged in groups, since the cost is cubic
_ROUNDS, _POWER_STEPS = 4, 8
_REACH_BINS, _CELLS = 0.25, 101
_LEAST_NOISE = 1e-12  # of the gains' energy, for double precision's sake


def direct_delay(
    gain: Complexes, heard_w: Floats, level: float, rough_bins: float
) -> tuple[float, float]:
    """The delay near `rough_bins`, and its standard deviation.

    `gain` and `heard_w` are (N,), and a gain's error has the variance `level` / `heard_w`.
    """
    lit = np.flatnonzero(heard_w)
    turn, power_w = 2 * np.pi * (0.5 - lit / len(gain)), heard_w[lit]
    starts = np.arange(len(lit))
    if len(lit) > _MOST_SUBCARRIERS:
        starts = np.unique(lit * _MOST_SUBCARRIERS // len(gain), return_index=True)[1]
    group_w = np.add.reduceat(power_w, starts)
    samples: Complexes = np.add.reduceat(power_w * gain[lit] * phasor(-turn * rough_bins), starts)
    samples, turn = samples / np.sqrt(group_w), np.add.reduceat(power_w * turn, starts) / group_w
    size = float(energy(samples)) + TINY
    samples, noise = samples / np.sqrt(size), max(level / size, _LEAST_NOISE)

    direct, shapes = _covariances(turn, np.sqrt(group_w / group_w.sum()))
    known = direct + noise * np.eye(len(turn))
    powers, delay, doubt = np.full(len(shapes), 1 / len(shapes)), 0.0, _REACH_BINS
    powers[-1] = noise
    for _ in range(_ROUNDS):
        aligned = samples * phasor(-turn * delay)
        for _ in range(_POWER_STEPS):  # MacKay's fixed point
            inverse = np.linalg.inv(known + np.tensordot(powers, shapes, 1))
            pull = inverse @ aligned
            seen = ((shapes @ pull) @ pull.conj()).real
            expected = (shapes.reshape(len(shapes), -1) @ inverse.conj().ravel()).real
            powers = powers * np.maximum(seen, 0) / np.maximum(expected, TINY)
        root = np.linalg.cholesky(known + np.tensordot(powers, shapes, 1))
        reach = _REACH_BINS
        for _ in range(4):  # closer each time, until the cells are finer than the peak
            cells = delay + np.linspace(-reach, reach, _CELLS)
            tried = samples[:, None] * phasor(-np.outer(turn, cells))
            misfit = energy(np.linalg.solve(root, tried).T)
            chance = np.exp(misfit.min() - misfit)
            delay = float(np.average(cells, weights=chance))
            doubt = float(np.sqrt(np.average((cells - delay) ** 2, weights=chance)))
            if doubt > (reach := 4 * reach / _CELLS) / 2:
                break
    return rough_bins + delay, doubt


def _covariances(turn: Floats, weight: Floats) -> tuple[Floats, Complexes]:
    """(n, n) of a path at delay 0; and (K, n, n) of each stretch, and last of any other error."""
    apart, direct = turn[:, None] - turn, np.outer(weight, weight)
    first, width = _EDGES_BINS[:-1, None, None], np.diff(_EDGES_BINS)[:, None, None]
    stretches = direct * np.sinc(apart * width / (2 * np.pi)) * phasor(apart * (first + width / 2))
    return direct, np.concatenate([stretches, np.diag(weight**2)[None]])
