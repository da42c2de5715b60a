"""Learning a receiver's static paths while targets are present and its radios wander.

Whatever does not move has one gain per transmitter and subcarrier, the same on every symbol of
every frame but for that frame's errors. Nothing here depends on the unit of the samples.
"""

from dataclasses import dataclass, replace

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_signal.calibration import (
    common_doppler_bins,
    earliest_delay_bins,
)
from isacnet_signal.direct_path import direct_delay
from isacnet_signal.first_guess import first_guess
from isacnet_signal.frame_fit import DOMINANCE, FrameFit
from isacnet_signal.frames import TINY, Frames, delayed, energy, phasor
from isacnet_signal.wander import DELAY, DOPPLER, GAIN, PHASE, SYMBOLS, Wander

_LEAST_SNR = 25  # of static paths that are followed: far above any peak of noise
_BY_CHANCE = 6  # times its mean, an exponential variable is seldom reached
_REFITS = 4
_MOST_GRADIENT_STEPS = 60
_NEGLIGIBLE = 1e-4  # of the noise on one RE
_DEVIATIONS = 3.5


@dataclass(frozen=True)
class Learned:
    """Each entry is by link, (P, ...)."""

    gain: Complexes  # (K P, N) at each element, once the offsets are taken out
    heard_w: Floats  # (K P, N) the pilot power behind each gain, summed over frames
    offset_bins: Floats  # (P, 2) the delay and the Doppler that every frame is off by
    least_energy: Floats  # static paths with less in a frame are not followed
    target_energy: Floats  # in a frame
    level: Floats  # the noise on one RE
    noise_follows: Floats  # the log of the odds that the noise rises and falls with the gain

    def fit(
        self, beam: Frames, static: Complexes, trust: Floats | float, wander: Wander, most: int
    ) -> FrameFit:
        """One frame, as `static` (P, S) with its errors, and up to `most` targets."""
        spare = energy(static * trust) - self.least_energy
        fit = FrameFit(beam, static, spare > 0, trust)
        fit.solve(most, wander.variance, spare > DOMINANCE * self.target_energy)
        return fit


def learn(
    frames: Frames, direct_bins: Floats, calibrates: bool, max_targets: int
) -> tuple[Learned, Wander]:
    """From W frames of one antenna or beam, given the delay (P,) of a direct path."""
    links, tx, pilots = len(direct_bins), frames.layout.tx, frames.correlator.pilots
    offsets, heard = np.zeros((links, 2)), frames
    if calibrates:
        offsets[:, 1] = common_doppler_bins(heard)
    gain, doppler, dominant = first_guess(heard.without(offsets), direct_bins, calibrates)
    if calibrates:  # until the delay is known, neither is the targets' window
        offsets[:, 1] += doppler
        offsets[:, 0] = earliest_delay_bins(pilots, gain, direct_bins) - direct_bins
        gain = delayed(gain, -offsets[:, 0])
    count = np.maximum(frames.total(frames.counts > 0), 1)
    followed, usual = dominant, np.outer(dominant, np.arange(SYMBOLS + 1) < SYMBOLS) * 1.0
    # Targets are allowed one at a time. A spare one would take up the very error that is to be
    # corrected, and the error would later pass for a target.
    for most in range(1, max_targets + 1):
        for refit in range(_REFITS):
            frames = heard.without(offsets)
            fit = FrameFit(frames, frames.through(gain), followed[tx])
            fit.solve(most, usual[tx], dominant[tx])
            level = frames.mean(energy(fit.residual)) / frames.mean(fit.free_res)
            error = _common_error(fit, usual[tx], level)
            gain = gain + error
            mean, wander = _mean_errors(fit)
            gain = delayed(gain, mean[:, DELAY]) * np.exp(mean[:, :1] + 1j * mean[:, 1:2])
            offsets[:, 1] += calibrates * mean[:, DOPPLER]
            usual, targets = wander.variance, frames.mean(energy(fit.targets))
            lit = np.count_nonzero(frames.mean(frames.subcarrier_w), axis=1)
            least = level * (_LEAST_SNR + 2 * lit / count) + _BY_CHANCE * targets / count
            static = frames.mean(energy(frames.through(gain)))
            followed = dominant | (static > least)
            dominant = dominant | (static > least + DOMINANCE * targets)
            if refit and (frames.mean(energy(frames.through(error))) <= level / count).all():
                break  # the change is less than the gains' own noise
        if fit.free.shape[1] <= most or fit.free[:, most].mean() < 0.1:
            break
    heard_w = frames.total(frames.subcarrier_w)
    # The frames' mean timing is itself off by a share of their jitter, which a direct path shows.
    mean_jitter = np.sqrt(usual[:, DELAY] / count)
    if (timed := dominant & (calibrates | (mean_jitter > 0))).any():
        rough, slip = earliest_delay_bins(pilots, gain, direct_bins), np.zeros(links)
        for p in np.flatnonzero(timed):
            found, doubt = direct_delay(gain[p], heard_w[p], level[p], rough[p])
            offset = offsets[p, 0] + found - direct_bins[p]
            is_jitter = doubt < mean_jitter[p] and abs(offset) < _DEVIATIONS * mean_jitter[p]
            # A clock that the direct path cannot tell from a true one is taken as true.
            is_off = is_jitter or (calibrates and abs(offset) > _DEVIATIONS * doubt)
            slip[p] = is_off * offset - offsets[p, 0]
        gain, offsets[:, 0] = delayed(gain, -slip), offsets[:, 0] + slip
    follows, level = _noise_follows(fit)
    return Learned(gain, heard_w, offsets, least, targets, level, follows), wander


def _common_error(fit: FrameFit, usual: Floats, level: Floats) -> Complexes:
    """(P, N) what is best added to the gains, with every frame's fit free to follow.

    Conjugate gradients, stopped once the rest is lost in noise. That leaves alone the directions
    in which the targets hide an error.
    """
    frames, errors, linear = fit.frames, fit.errors, fit.linearised(usual)
    turn = (errors[:, None, DELAY:] @ frames.layout.turn)[:, 0] + errors[:, PHASE, None]
    frames = replace(frames, sent=frames.sent * np.exp(errors[:, GAIN, None]) * phasor(turn))
    power_w = frames.mean(frames.subcarrier_w)
    rest = frames.common_gains(linear.unexplained())
    error, direction = np.zeros_like(rest), rest
    size = np.vecdot(rest, rest * power_w).real
    for _ in range(_MOST_GRADIENT_STEPS):
        if not (going := size > _NEGLIGIBLE * level).any():
            break
        seen = frames.common_gains(linear.unexplained(frames.through(direction))) + 1e-3 * direction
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
    mean = frames.total(fit.errors) / looks
    mean[:, PHASE] = np.angle(frames.mean(phasor(fit.errors[:, PHASE]) * fit.followed))
    wander.seen[:, :SYMBOLS] -= looks * mean**2 * (np.arange(SYMBOLS) != DOPPLER)
    return mean, wander


def _noise_follows(fit: FrameFit) -> tuple[Floats, Floats]:
    """The log odds (P,) that the noise follows the gain, and the likelier noise on one RE (P,)."""
    frames, left, gain = fit.frames, energy(fit.residual), 2 * fit.errors[:, GAIN]
    free, count = frames.mean(fit.free_res), len(frames.by_frame(left))
    steady, following = frames.mean(left) + TINY, frames.mean(left * np.exp(-gain)) + TINY
    odds = count * (free * np.log(steady / following) - frames.mean(fit.free_res * gain))
    return odds, np.where(odds > 0, following, steady) / free
