"""Recordings as a user's radio would make them. Nothing here comes from the product."""

import json

import numpy as np

C = 299792458.0
TX, RX = np.array([[-80, 80], [80, -80.0]]), np.array([[80, 80], [-80, -80.0]])
TRUE = np.array([40, 35, 15, 15.0])
NOISE_W = 1e-11


def echo_path(tx, rx, carrier_hz, state=TRUE):
    """Its delay in s and its Doppler in Hz."""
    legs = [state[:2] - station for station in (tx, rx)]
    rate = sum(leg @ state[2:] / np.linalg.norm(leg) for leg in legs)
    return sum(map(np.linalg.norm, legs)) / C, -rate * carrier_hz / C


def qpsk(rng, *shape):
    return 1j ** rng.integers(0, 4, shape)


def shared_pilots(rng, subcarriers=128, symbols=64):
    """Two transmitters share every RE but the guards and DC at random."""
    owner = rng.integers(0, 2, (subcarriers, symbols))
    pilots = np.array([0.05 * (owner == p) * qpsk(rng, subcarriers, symbols) for p in (0, 1)])
    pilots[:, np.r_[:6, subcarriers // 2, -6:0]] = 0
    return pilots


PILOTS = shared_pilots(np.random.default_rng(0))


def turned(delay_s, doppler_hz=0.0, symbol_s=1.25 / 120e3):
    """A path on the paper's grid."""
    n, m = np.arange(128)[:, None] - 64, np.arange(64)
    return np.exp(2j * np.pi * (doppler_hz * m * symbol_s - n * 120e3 * delay_s))


def grids(frames, pilots=PILOTS, direct=0.0, targets=(TRUE,), seed=1):
    """On the paper's scenario, at 30 dB a link. `direct` is an amplitude, over an echo's."""
    rng, pilots = np.random.default_rng(seed), np.broadcast_to(pilots, (frames, 2, 128, 64))
    echo = np.sqrt(NOISE_W / 2) * (rng.normal(size=(frames, 2, 128, 64, 2)) @ [1, 1j])
    for k, q, p in np.ndindex(frames, 2, 2):
        channel = direct * turned(np.linalg.norm(TX[p] - RX[q]) / C)
        for state in targets:
            phase = np.exp(2j * np.pi * rng.random())
            channel = channel + phase * turned(*echo_path(TX[p], RX[q], 24e9, state))
        echo[k, q] += 3.3e-5 * pilots[k, p] * channel
    return echo


class Air:
    """OFDM in continuous time, sampled by a receiver with a clock and a carrier of its own."""

    def __init__(self, carrier_hz, spacing_hz, pilots, period_s, nr=False, symbol_period_s=None):
        self.carrier_hz, self.spacing_hz, self.period_s = carrier_hz, spacing_hz, period_s
        self.pilots, self.nr = pilots, nr
        symbols = pilots.shape[2]
        if nr:  # TS 38.211, 5.3.1, in units of 1 / 30.72 MHz
            scale = round(spacing_hz / 15e3)
            units = [144 / scale + 16 * (m % (7 * scale) == 0) for m in range(symbols)]
            self.prefix_s = np.array(units) / 30.72e6
        else:
            self.prefix_s = np.full(symbols, 0.25 / spacing_hz)
        self.begin_s = np.r_[0, np.cumsum(self.prefix_s + 1 / spacing_hz)[:-1]]
        if symbol_period_s:
            self.begin_s = np.arange(symbols) * symbol_period_s

    def waveform(self, grid, times_s):
        """One transmitter's frame (N, M), at evenly spaced times from its start."""
        from scipy.signal import czt

        values, count = np.zeros(len(times_s), complex), len(grid)
        step = self.spacing_hz * (times_s[-1] - times_s[0]) / (len(times_s) - 1)
        for column, begin_s, prefix_s in zip(grid.T, self.begin_s, self.prefix_s, strict=True):
            body_s = begin_s + prefix_s
            low, high = np.searchsorted(times_s, [begin_s, body_s + 1 / self.spacing_hz])
            if low == high:
                continue
            cycles = self.spacing_hz * (times_s[low:high] - body_s)
            tones = czt(
                column, high - low, np.exp(2j * np.pi * step), np.exp(-2j * np.pi * cycles[0])
            )
            upconversion = self.carrier_hz * body_s * self.nr  # TS 38.211, 5.4
            values[low:high] = tones * np.exp(-2j * np.pi * (count // 2 * cycles + upconversion))
        return values

    def stream(
        self, rng, q, frames, body, start_s, offset_hz=0.0, drift=0.0, direct=31.6, phases=None
    ):
        """Receiver q, with `body` samples to a symbol. Echoes have 30 dB a link, as in `grids`.

        An array's `phases` (3, K) are the echo's and each direct path's, with a column each.
        """
        turns = np.ones(3) if phases is None else np.exp(1j * phases)
        rate_hz, length_s = (
            body * self.spacing_hz * (1 + drift),
            self.begin_s[-1] + 2 / self.spacing_hz,
        )
        times_s = np.arange(int((start_s + (frames - 1) * self.period_s + length_s) * rate_hz) + 50)
        times_s = times_s / rate_hz
        signal = np.zeros((len(times_s), *turns.shape[1:]), complex)
        for k, p in np.ndindex(frames, 2):
            sent_s = start_s + k * self.period_s
            span = slice(*np.searchsorted(times_s, [sent_s, sent_s + length_s]))
            gain = np.sqrt(1000 / np.sum(np.abs(self.pilots[p]) ** 2) / body)
            paths = [
                (
                    np.exp(2j * np.pi * rng.random()) * turns[0],
                    *echo_path(TX[p], RX[q], self.carrier_hz),
                ),
                (direct * turns[1 + p], np.linalg.norm(TX[p] - RX[q]) / C, 0),
            ]
            for amplitude, delay_s, doppler_hz in paths if span.stop - span.start > 1 else ():
                heard = self.waveform(self.pilots[p], times_s[span] - sent_s - delay_s)
                turn = np.exp(2j * np.pi * (doppler_hz + offset_hz) * times_s[span])
                signal[span] += np.multiply.outer(heard * turn, gain * amplitude)
        return signal + rng.normal(0, 0.5**0.5, (*signal.shape, 2)) @ [1, 1j]

    def bounds(self):
        """On position and velocity, from a numerical Fisher matrix with the gains unknown."""
        frequency_hz = np.arange(self.pilots.shape[1])[:, None] * self.spacing_hz
        information = np.zeros((4, 4))
        for q, p in np.ndindex(2, 2):

            def signal(state, p=p, q=q):
                delay_s, doppler_hz = echo_path(TX[p], RX[q], self.carrier_hz, state)
                cycles = doppler_hz * (self.begin_s + self.prefix_s) - frequency_hz * delay_s
                return (self.pilots[p] * np.exp(2j * np.pi * cycles)).ravel() / np.linalg.norm(
                    self.pilots[p]
                )

            slopes = np.array(
                [(signal(TRUE + d) - signal(TRUE - d)) / 2e-3 for d in 1e-3 * np.eye(4)]
            )
            slopes -= np.outer(slopes @ signal(TRUE).conj(), signal(TRUE))
            information += 2 * 1000 * (slopes.conj() @ slopes.T).real
        return np.sqrt(np.diag(np.linalg.inv(information)).reshape(2, 2).sum(1))


def write_sigmf(path, samples, rate_hz, carrier_hz, captures=({},), **fields):
    """As int16, with the noise at 20 counts. Several channels are columns."""
    pairs = np.stack([samples.real, samples.imag], -1)
    np.rint(20 * pairs).astype("<i2").tofile(path.with_suffix(".sigmf-data"))
    meta = {
        "global": {"core:datatype": "ci16_le", "core:version": "1.2.0", "core:sample_rate": rate_hz}
        | {f"core:{key}": value for key, value in fields.items()},
        "captures": [{"core:sample_start": 0, "core:frequency": carrier_hz} | c for c in captures],
        "annotations": [],
    }
    path.with_suffix(".sigmf-meta").write_text(json.dumps(meta))
    return path.with_suffix(".sigmf-meta")
