"""Laying a warm-up's frames on each other, before anything is known of their paths."""

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_signal.calibration import doppler_error_bins, earliest_delay_bins, strongest_delay_bins
from isacnet_signal.frame_fit import DOMINANCE, FrameFit
from isacnet_signal.frames import Frames, delayed, energy, phasor
from isacnet_signal.wander import DELAY, PHASE

_ROUGH_FITS = 3
_STILL_BINS = 0.1  # of Doppler: more than phase noise usually feigns
_SAME_PATH_BINS = 0.1  # more than reflections move a direct path
_DEVIATIONS = 3.5
_STEADY = 0.95  # the length of the mean of phasors that scatter by 18°
_LEAST_SNR = 25  # far above any peak of noise


def first_guess(
    frames: Frames, direct_bins: Floats, calibrates: bool
) -> tuple[Complexes, Floats, Bools]:
    """With targets ignored: the gains, their Doppler (P,), and where they dominate the link (P,).

    Frames can be laid on each other by a lone target as well as by static paths. Those are known
    by keeping their phase, or by resting where the direct path is.
    """
    everywhere = np.ones(len(frames.samples), bool)
    gain, doppler = _peak_on_peak(frames, direct_bins), np.zeros(len(direct_bins))
    for _ in range(_ROUGH_FITS):
        steady = frames.without(np.outer(doppler, [0, calibrates]))
        fit = FrameFit(steady, steady.through(gain), everywhere)
        fit.jump(everywhere)
        errors = fit.errors
        aligned = _aligned(steady, errors[:, PHASE], errors[:, DELAY])
        gain = frames.common_gains(aligned)
        drift = frames.by_frame(doppler_error_bins(frames, aligned, frames.through(gain)))
        doppler = doppler + np.median(drift, 0)
    slips, count = frames.by_frame(errors[:, DELAY]), len(drift)
    gain = delayed(gain, np.median(slips, 0))
    if calibrates:
        return gain, doppler, frames.mean(frames.counts) > 0
    off_bins = earliest_delay_bins(frames.correlator.pilots, gain, direct_bins) - direct_bins
    is_direct = np.abs(off_bins) < _SAME_PATH_BINS + _DEVIATIONS * slips.std(0) / np.sqrt(count)
    is_direct &= np.median(np.abs(drift), 0) < _STILL_BINS
    keeps_phase = np.abs(frames.mean(phasor(errors[:, PHASE]))) > _STEADY
    # The rest holds the noise of every subcarrier, so on many the margin can be small.
    lit = frames.mean(np.count_nonzero(frames.subcarrier_w, axis=1))
    static, rest = energy(fit.paths[:, 0]), energy(frames.through(frames.gains_in(fit.residual)))
    margin = np.minimum(DOMINANCE, 1 + _LEAST_SNR / (lit + 1))
    stands_out = frames.mean(static) > margin * frames.mean(rest)
    plain = frames.common_gains(frames.samples)
    dominant = (is_direct | keeps_phase) & stands_out
    return np.where(dominant[:, None], gain, plain), doppler, dominant


def _peak_on_peak(frames: Frames, direct_bins: Floats) -> Complexes:
    """(P, N) the fullest frame's gains, and where it has none, those of the others.

    Each is aligned by its own highest peak, so no two need have their pilots in one place.
    """
    tx, links, own = frames.layout.tx, len(direct_bins), frames.gains_in(frames.samples)
    delay = strongest_delay_bins(frames.subcarrier_w * own, direct_bins[tx])
    phase = np.angle(delayed(frames.subcarrier_w * own, -delay).sum(1))
    slip = delay - np.median(frames.by_frame(delay), 0)[tx]
    aligned = _aligned(frames, phase, slip)
    fullest = frames.by_frame(frames.counts).argmax(0) * links + np.arange(links)
    is_lit = frames.subcarrier_w[fullest] > 0
    return np.where(is_lit, frames.gains_in(aligned)[fullest], frames.common_gains(aligned))


def _aligned(frames: Frames, phase: Floats, slip_bins: Floats) -> Complexes:
    return frames.samples * phasor(-phase[:, None] - slip_bins[:, None] * frames.layout.turn[:, 0])
