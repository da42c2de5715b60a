"""Echoes at receive arrays, from the textbook's equations and not from the product's channel."""

import numpy as np

import textbook
from scenarios import example, facing_inwards, with_arrays

DRONE = np.array([30, -20, 100, 10, -15, 2.0])
N, M = 64, 16
NOISE_W = 1e-11


def network(*arrays, **changes):
    """The stations of `heights` on a small grid: by default 2 x 4, one antenna, and 3 x 1."""
    if not arrays:
        arrays = facing_inwards(2, 4)[0], None, facing_inwards(3, 1)[2]
    ofdm = {"subcarriers": N, "symbols": M, "spacing_hz": 120e3, "symbol_period_s": 1.6e-4}
    return with_arrays(example("heights", ofdm=ofdm, target=[]), *arrays, **changes)


def emulated(*arrays, **changes):
    """The same with a drone, for a run that makes its own echoes."""
    drone = {"position_m": DRONE[:3].tolist(), "velocity_mps": DRONE[3:].tolist()}
    planner = {"scheme": "random", "random_density": 0.3}
    return network(*arrays, **{"target": [drone], "planner": planner} | changes)


def pilots_for(scenario):
    """(P, N, M): every RE belongs to one transmitter, each of which has a power of 1."""
    rng, count = np.random.default_rng(0), len(scenario.tx)
    pilots = (rng.integers(0, count, (N, M)) == np.arange(count)[:, None, None]).astype(complex)
    return pilots * 1j ** rng.integers(0, 4, (N, M)) / np.sqrt(pilots.sum((1, 2), keepdims=True))


def path(scenario, delay_s, doppler_hz=0.0):
    """(N, M)"""
    ofdm, (n, m) = scenario.ofdm, np.indices((N, M))
    cycles = doppler_hz * m * ofdm.symbol_period_s - (n - N / 2) * ofdm.spacing_hz * delay_s
    return np.exp(2j * np.pi * cycles)


def arriving(scenario, state, p, q):
    """(K, N, M) the channel of an echo of amplitude 1."""
    turned = np.exp(1j * textbook.element_phases(scenario, state, q))[:, None, None]
    return turned * path(scenario, *textbook.delay_and_doppler(scenario, state, p, q))


def echoes(scenario, frames, snr_db=25.0, direct_db=None, walls=(), seed=1):
    """(frames, Q, K, N, M), padded. SNRs are per link and element; walls are places and SNRs."""
    rng, pilots = np.random.default_rng(seed), pilots_for(scenario)
    sizes = [len(textbook.element_phases(scenario, DRONE, q)) for q in range(len(scenario.rx))]
    echo = np.zeros((frames, len(sizes), max(sizes), N, M), complex)
    for q, size in enumerate(sizes):
        echo[:, q, :size] = rng.normal(0, 0.5**0.5, (frames, size, N, 2 * M)).view(complex)
        for p, tx in enumerate(scenario.tx):
            phases = np.exp(2j * np.pi * rng.random((frames, 1, 1, 1)))
            channel = 10 ** (snr_db / 20) * phases * arriving(scenario, DRONE, p, q)
            direct = [] if direct_db is None else [(np.add(tx.position_m, 1e-6), direct_db)]
            for place_m, level_db in [*direct, *walls]:
                channel += 10 ** (level_db / 20) * arriving(scenario, [*place_m, 0, 0, 0], p, q)
            echo[:, q, :size] += channel * pilots[p]
    return (echo * NOISE_W**0.5).astype(np.complex64)


def bounds(scenario, snr_db):
    """On position and velocity, from a numerical Fisher matrix with each link's gain unknown."""
    pilots, information = pilots_for(scenario), np.zeros((6, 6))
    for q, p in np.ndindex(len(scenario.rx), len(scenario.tx)):
        steps = 1e-2 * np.vstack([np.zeros(6), np.eye(6), -np.eye(6)])
        seen = np.array([(arriving(scenario, DRONE + d, p, q) * pilots[p]).ravel() for d in steps])
        slopes, own = (seen[1:7] - seen[7:]) / 2e-2, seen[0] / np.linalg.norm(seen[0])
        slopes -= np.outer(slopes @ own.conj(), own)
        information += 2 * 10 ** (snr_db / 10) * (slopes.conj() @ slopes.T).real
    return np.sqrt(np.diag(np.linalg.inv(information)).reshape(2, 3).sum(1))


def errors(result):
    """The RMSE of position and velocity, over all of `slf`'s frames after any warm-up."""
    states = result.estimates["slf"].state[result.summary.warmup_frames :]
    return np.sqrt(((states - DRONE) ** 2).reshape(-1, 2, 3).sum(2).mean(0))
