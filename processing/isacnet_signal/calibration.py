"""Clock and carrier offsets of a receiver's links, measured on the direct path.

A carrier offset gives every static path the same Doppler, and a new phase in every frame.
A clock offset moves the direct path from the delay that the stations' positions give.
"""

from dataclasses import dataclass

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_model.pilots import Pilots
from isacnet_signal.clutter import WARMUP_REFITS, StaticResponse, static_part
from isacnet_signal.correlator import Correlator, Echoes
from isacnet_signal.resolution import paths_in
from isacnet_signal.target_fit import TargetFit, settle
from isacnet_signal.window import CELLS_PER_BIN, Window

_MOST_STATIC_PATHS = 16
_DIRECT_PATH_SHARE = 0.05  # the least, of all the static power
_DOPPLER_OVERSAMPLING = 16
_ROUGH_FITS = 6
_PHASE_REFITS = 2


@dataclass(frozen=True)
class Offsets:
    delay_bins: Floats  # (P,)
    doppler_bins: Floats  # (P,)

    def align(
        self, echoes: Echoes, response: StaticResponse, max_targets: int
    ) -> tuple[Complexes, Complexes]:
        """One frame (1, R) on true time and frequency, and the factor on its static paths."""
        pilots = echoes.correlator.pilots
        on_time = _undo(pilots, 0, self.delay_bins)
        samples = echoes.samples * on_time * _undo(pilots, 1, self.doppler_bins)
        static = response.samples(pilots) * on_time
        phase = _link_phase(pilots, samples, static)

        def refit(targets: TargetFit) -> Echoes:  # they pull at the static paths' phase
            nonlocal phase
            phase = phase * np.exp(1j * targets.amount_of(1j * phase * static))
            return echoes.with_samples(samples - phase * static)

        settle(echoes.with_samples(samples - phase * static), max_targets, refit, _PHASE_REFITS)
        return samples, phase * on_time


def calibrate(
    warmup: Echoes, direct_delay_bins: Floats, max_targets: int
) -> tuple[StaticResponse, Offsets]:
    """From W frames (W, R), given where each direct path should lie (P,).

    The response has the carrier offset taken out, and the clock offset left in.
    """
    pilots, frames = warmup.correlator.pilots, len(warmup.samples)
    doppler = _common_doppler_bins(pilots, warmup.samples[0])
    static = static_part(pilots, warmup.samples[0] * _undo(pilots, 1, doppler))
    # Targets are ignored at first: until the delay is known, neither is their window.
    for _ in range(_ROUGH_FITS):
        steady = warmup.samples * _undo(pilots, 1, doppler)
        phase = _link_phase(pilots, steady, static)
        mean = (steady * phase.conj()).mean(0)
        static = static_part(pilots, mean)
        doppler = doppler + _doppler_error_bins(pilots, mean, static)
    delay = _direct_delay_bins(pilots, static, direct_delay_bins) - direct_delay_bins
    on_time = _undo(pilots, 0, delay)
    static = static * on_time

    def cleaned() -> Echoes:
        aligned = warmup.samples * on_time * _undo(pilots, 1, doppler) * phase.conj()
        return warmup.with_samples(aligned - static)

    def static_or_drifting(samples: Complexes) -> Complexes:
        drift = _doppler_error_bins(pilots, static + samples, static)[pilots.tx]
        return static_part(pilots, samples) + drift * _doppler_slope(pilots, static)

    def refit(targets: TargetFit) -> Echoes:
        nonlocal static, doppler, phase
        turning = np.broadcast_to(1j * static, warmup.samples.shape)
        error = targets.allowing(turning).common_error(static_or_drifting)
        phase = phase * np.exp(1j * targets.amount_of(turning, less=error))
        drift = _doppler_error_bins(pilots, static + error, static)
        doppler = doppler + drift
        static = static_part(pilots, (static + error) * _undo(pilots, 1, drift))
        return cleaned()

    settle(cleaned(), max_targets, refit, WARMUP_REFITS)
    static = static / on_time
    delay = _direct_delay_bins(pilots, static, direct_delay_bins) - direct_delay_bins
    return StaticResponse.fit(pilots, static, frames), Offsets(delay, doppler)


def _undo(pilots: Pilots, axis: int, offset_bins: Floats) -> Complexes:
    """(R,) the factors that take delays (axis 0) or Dopplers (axis 1), (P,), out of the samples."""
    return np.asarray(np.exp(-1j * offset_bins[pilots.tx] * pilots.turn[:, axis]))


def _link_phase(pilots: Pilots, samples: Complexes, static: Complexes) -> Complexes:
    """(W, R) of unit modulus: how far each frame's link is turned against `static` (R,)."""
    membership = pilots.tx[:, None] == np.arange(len(pilots.counts))
    return np.asarray(np.exp(1j * np.angle((samples * static.conj()) @ membership))[:, pilots.tx])


def _common_doppler_bins(pilots: Pilots, samples: Complexes) -> Floats:
    """(P,) the Doppler at which static paths, at any delays, explain a frame (R,) best."""
    symbols = pilots.shape[1]
    dopplers = np.fft.fftfreq(symbols * _DOPPLER_OVERSAMPLING, 1 / symbols)
    best = np.zeros(len(pilots.counts))
    for p in np.flatnonzero(pilots.counts).tolist():
        own = pilots.span(p)
        _, row = np.unique(pilots.subcarrier[own], return_inverse=True)
        matched = np.zeros((row.max() + 1, symbols), complex)
        matched[row, pilots.symbol[own]] = samples[own] * pilots.values[own].conj()
        spectra = np.abs(np.fft.fft(matched, len(dopplers))) ** 2
        explained = (1 / np.bincount(row, pilots.power_w[own])) @ spectra
        # A comb in time repeats the peak; the smallest offset is the likely one.
        rivals = dopplers[explained >= explained.max() * (1 - 1e-9)]
        best[p] = rivals[np.abs(rivals).argmin()]
    return best


def _doppler_slope(pilots: Pilots, static: Complexes) -> Complexes:
    """(R,) what a bin of Doppler adds to `static` (R,), beyond what static paths could."""
    slope: Complexes = static * pilots.turn[:, 1] * 1j
    return slope - static_part(pilots, slope)


def _doppler_error_bins(pilots: Pilots, samples: Complexes, static: Complexes) -> Floats:
    """(P,) a Gauss-Newton step on the Doppler that is left in `samples` (R,)."""
    slope = _doppler_slope(pilots, static)
    pull = pilots.sum_by_tx((slope.conj() * (samples - static)).real)
    stiffness = pilots.sum_by_tx(np.abs(slope) ** 2 + 1e-12 * np.abs(static) ** 2)
    return pull / np.maximum(stiffness, np.finfo(float).tiny)


def _direct_delay_bins(pilots: Pilots, static: Complexes, expected_bins: Floats) -> Floats:
    """(P,) the delay of the earliest strong path in `static` (R,), near the expected one."""
    reach_bins = pilots.shape[0] / 4
    origin = np.column_stack([expected_bins - reach_bins, 0 * expected_bins])
    cells = int(3 * reach_bins * CELLS_PER_BIN) + 1
    window = Window(origin, np.full(2, 1 / CELLS_PER_BIN), (cells, 1))
    echoes = Echoes(Correlator(pilots, window), static[None], np.zeros(1, int))
    paths = paths_in(echoes, _MOST_STATIC_PATHS)
    least = _DIRECT_PATH_SHARE * pilots.sum_by_tx(np.abs(static) ** 2)
    strong = np.abs(paths.amplitude) ** 2 > least[:, None]
    earliest = np.where(strong, paths.coordinates[..., 0], np.inf).min(1)
    return np.where(strong.any(1), earliest, expected_bins)
