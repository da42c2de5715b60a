"""Learning a receiver's static paths while targets are present and its radios wander.

Whatever does not move has one gain per transmitter and subcarrier, the same on every symbol of
every frame but for that frame's errors. Nothing here depends on the unit of the samples.
"""

from dataclasses import dataclass, replace

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_signal.calibration import common_doppler_bins, doppler_error_bins, strongest_delay_bins
from isacnet_signal.direct_path import direct_delay_bins
from isacnet_signal.frame_fit import FrameFit
from isacnet_signal.frames import TINY, Frames, energy, phasor
from isacnet_signal.wander import DELAY, DOPPLER, GAIN, PHASE, SYMBOLS, Wander

DOMINANCE = 3  # static paths with this many times the targets' energy cannot be taken for them
_LEAST_SNR = 25  # of static paths that are followed: far above any peak of noise
_BY_CHANCE = 6  # times its mean, an exponential variable is seldom reached
_ROUGH_FITS, _REFITS = 3, 4
_MOST_GRADIENT_STEPS = 60
_NEGLIGIBLE = 1e-4  # of the noise on one RE
_STILL_BINS = 0.1  # of Doppler
_SAME_PATH_BINS = 0.5


@dataclass(frozen=True)
class Learned:
    """Each entry is by link, (P, ...)."""

    gain: Complexes  # (P, N) once the offsets are taken out
    heard_w: Floats  # (P, N) the pilot power behind each gain, summed over frames
    offset_bins: Floats  # (P, 2) the delay and the Doppler that every frame is off by
    least_energy: Floats  # static paths with less in a frame are not followed
    target_energy: Floats  # in a frame
    level: Floats  # the noise on one RE
    noise_follows: Floats  # the log of the odds that the noise rises and falls with the gain


def learn(
    frames: Frames, direct_bins: Floats, calibrates: bool, max_targets: int
) -> tuple[Learned, Wander]:
    """From W frames, given the delay (P,) at which a direct path would lie."""
    links, tx = len(direct_bins), frames.layout.tx
    offsets, heard = np.zeros((links, 2)), frames
    if calibrates:
        offsets[:, 1] = common_doppler_bins(heard)
    gain, doppler, dominant = _roughly(without(heard, offsets), direct_bins, calibrates)
    if calibrates:  # until the delay is known, neither is the targets' window
        offsets[:, 1] += doppler
        offsets[:, 0] = (
            strongest_delay_bins(gain * _mean(frames, frames.subcarrier_w)) - direct_bins
        )
        gain = delayed(gain, -offsets[:, 0])
    count = np.maximum(frames.by_frame(frames.counts > 0).sum(0), 1)
    followed, usual = dominant, np.outer(dominant, np.arange(SYMBOLS + 1) < SYMBOLS) * 1.0
    # Targets are allowed one at a time. A spare one would take up the very error that is to be
    # corrected, and the error would later pass for a target.
    for most in range(1, max_targets + 1):
        for _ in range(_REFITS):
            frames = without(heard, offsets)
            fit = FrameFit(frames, frames.through(gain), followed[tx])
            fit.solve(most, usual[tx], dominant[tx])
            level = _mean(frames, energy(fit.residual)) / _mean(frames, fit.free_res)
            gain = gain + _common_error(fit, usual[tx], level)
            mean, wander = _mean_errors(fit)
            gain = delayed(gain, mean[:, DELAY]) * np.exp(mean[:, :1] + 1j * mean[:, 1:2])
            offsets[:, 1] += calibrates * mean[:, DOPPLER]
            usual, targets = wander.variance, _mean(frames, energy(fit.targets))
            lit = np.count_nonzero(_mean(frames, frames.subcarrier_w), axis=1)
            least = level * (_LEAST_SNR + 2 * lit / count) + _BY_CHANCE * targets / count
            static = _mean(frames, energy(frames.through(gain)))
            followed = dominant | (static > least)
            dominant = dominant | (static > least + DOMINANCE * targets)
        if fit.free.shape[1] <= most or fit.free[:, most].mean() < 0.1:
            break
    heard_w = frames.by_frame(frames.subcarrier_w).sum(0)
    # The frames' mean timing is itself off by a share of their jitter, which a direct path shows.
    doubt_bins = np.sqrt(usual[:, DELAY] / count)
    if (anchored := dominant & (calibrates | (doubt_bins > 0))).any():
        slip = (
            direct_delay_bins(gain, heard_w * anchored[:, None], level, direct_bins) - direct_bins
        )
        slip *= anchored & (calibrates | (np.abs(slip) < 4 * doubt_bins))
        gain, offsets[:, 0] = delayed(gain, -slip), offsets[:, 0] + slip
    follows, level = _noise_follows(fit)
    return Learned(gain, heard_w, offsets, least, targets, level, follows), wander


def without(frames: Frames, offset_bins: Floats) -> Frames:
    """With each link's delay and Doppler (P, 2) taken out."""
    if not offset_bins.any():
        return frames
    turn = (offset_bins[frames.layout.tx, None] @ frames.layout.turn)[:, 0]
    return replace(frames, samples=frames.samples * phasor(-turn))


def delayed(gain: Complexes, delay_bins: Floats) -> Complexes:
    """Gains (P, N), later by `delay_bins` (P,)."""
    cycles = 0.5 - np.arange(gain.shape[1]) / gain.shape[1]
    return gain * phasor(2 * np.pi * np.outer(delay_bins, cycles))


def _mean(frames: Frames, per_link: np.ndarray) -> np.ndarray:
    return np.asarray(frames.by_frame(per_link).mean(0))


def _gains(frames: Frames, values: Complexes) -> Complexes:
    """(P, N) those that come nearest to `values` (l, S) in all frames at once."""
    matched = frames.by_subcarrier(values * frames.sent.conj())
    return np.asarray(_mean(frames, matched) / (_mean(frames, frames.subcarrier_w) + TINY))


def _roughly(
    frames: Frames, direct_bins: Floats, calibrates: bool
) -> tuple[Complexes, Floats, Bools]:
    """With targets ignored: the gains, their Doppler (P,), and where they dominate the link (P,).

    Frames can be laid on each other by a lone target as well as by static paths. Those are known
    by keeping their phase, or by resting where the direct path is.
    """
    tx, turn, plain = frames.layout.tx, frames.layout.turn, _gains(frames, frames.samples)
    everywhere, doppler = np.ones(len(tx), bool), np.zeros(len(direct_bins))
    # A first guess that needs no two frames to agree, nor to have their pilots in one place.
    weight = frames.subcarrier_w * frames.gains_in(frames.samples)
    delay = strongest_delay_bins(weight)
    phase = np.angle(delayed(weight, -delay).sum(1))
    middle = np.median(frames.by_frame(delay), 0)
    errors = np.column_stack([0 * delay, phase, delay - middle[tx], 0 * delay])
    fullest = frames.by_frame(frames.counts).argmax(0) * len(doppler) + np.arange(len(doppler))
    first = delayed(frames.gains_in(frames.samples), -errors[:, DELAY]) * phasor(-phase)[:, None]
    guess = _gains(frames, frames.samples * phasor(-phase[:, None] - errors[:, 2:3] * turn[:, 0]))
    gain = np.where(frames.subcarrier_w[fullest] > 0, first[fullest], guess)
    for _ in range(_ROUGH_FITS):
        steady = without(frames, np.outer(doppler, [0, calibrates]))
        fit = FrameFit(steady, steady.through(gain), everywhere)
        fit.jump(everywhere)
        errors = fit.errors
        aligned = steady.samples * phasor(-errors[:, 1:2] - errors[:, 2:3] * turn[:, 0])
        gain = _gains(frames, aligned)
        drift = frames.by_frame(doppler_error_bins(frames, aligned, frames.through(gain)))
        doppler = doppler + np.median(drift, 0)
    slips, count = frames.by_frame(errors[:, DELAY]), len(drift)
    gain = delayed(gain, np.median(slips, 0))
    if calibrates:
        return gain, doppler, _mean(frames, frames.counts) > 0
    off_bins = strongest_delay_bins(gain * _mean(frames, frames.subcarrier_w)) - direct_bins
    is_direct = np.abs(off_bins) < _SAME_PATH_BINS + 3 * slips.std(0) / np.sqrt(count)
    is_direct &= np.median(np.abs(drift), 0) < _STILL_BINS
    keeps_phase = np.abs(_mean(frames, phasor(errors[:, PHASE]))) > 0.95
    # What else is in a frame shows in the moduli, which no error but the gain changes.
    lit = _mean(frames, np.count_nonzero(frames.subcarrier_w, axis=1))
    static, rest = energy(fit.paths[:, 0]), energy(frames.through(frames.gains_in(fit.residual)))
    stands_out = _mean(frames, static) > np.minimum(DOMINANCE, _LEAST_SNR / (lit + 1) + 1) * _mean(
        frames, rest
    )
    dominant = (is_direct | keeps_phase) & stands_out
    return np.where(dominant[:, None], gain, plain), doppler, dominant


def _common_error(fit: FrameFit, usual: Floats, level: Floats) -> Complexes:
    """(P, N) what is best added to the gains, with every frame's fit free to follow.

    Conjugate gradients, stopped once the rest is lost in noise. That leaves alone the directions
    in which the targets hide an error.
    """
    frames, errors, linear = fit.frames, fit.errors, fit.linearised(usual)
    turn = (errors[:, None, DELAY:] @ frames.layout.turn)[:, 0] + errors[:, PHASE, None]
    frames = replace(frames, sent=frames.sent * np.exp(errors[:, GAIN, None]) * phasor(turn))
    power_w = _mean(frames, frames.subcarrier_w)
    rest = _gains(frames, linear.unexplained())
    error, direction = np.zeros_like(rest), rest
    size = np.vecdot(rest, rest * power_w).real
    for _ in range(_MOST_GRADIENT_STEPS):
        if not (going := size > _NEGLIGIBLE * level).any():
            break
        seen = _gains(frames, linear.unexplained(frames.through(direction))) + 1e-3 * direction
        step = (going * size / (np.vecdot(direction, seen * power_w).real + TINY))[:, None]
        error, rest = error + step * direction, rest - step * seen
        size, before = np.vecdot(rest, rest * power_w).real, size
        direction = rest + (size / (before + TINY))[:, None] * direction
    return error


def _mean_errors(fit: FrameFit) -> tuple[Floats, Wander]:
    """The errors' mean (P, 4), which belongs to the gains, and their wander about it."""
    frames, links = fit.frames, len(fit.frames.correlator.used)
    wander = fit.wander.pooled(links)
    looks = np.maximum(wander.looks[:, :SYMBOLS], 1)
    mean = frames.by_frame(fit.errors).sum(0) / looks
    mean[:, PHASE] = np.angle(_mean(frames, phasor(fit.errors[:, PHASE]) * fit.followed))
    wander.seen[:, :SYMBOLS] -= looks * mean**2 * (np.arange(SYMBOLS) != DOPPLER)
    return mean, wander


def _noise_follows(fit: FrameFit) -> tuple[Floats, Floats]:
    """The log odds (P,) that the noise follows the gain, and the likelier noise on one RE (P,)."""
    frames, left, gain = fit.frames, energy(fit.residual), 2 * fit.errors[:, GAIN]
    free, count = _mean(frames, fit.free_res), len(frames.by_frame(left))
    steady, following = _mean(frames, left) + TINY, _mean(frames, left * np.exp(-gain)) + TINY
    odds = count * (free * np.log(steady / following) - _mean(frames, fit.free_res * gain))
    return odds, np.where(odds > 0, following, steady) / free
