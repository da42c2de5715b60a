"""Taking the static paths out of each frame, and going on learning them from what is left."""

from dataclasses import fields
from typing import NamedTuple

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_signal.frame_fit import DOMINANCE, FrameFit
from isacnet_signal.frames import TINY, Frames, energy, phasor
from isacnet_signal.lost import whole_targets
from isacnet_signal.wander import DELAY, DOPPLER, GAIN, PHASE, Wander
from isacnet_signal.warmup import Learned

_LONGEST_MEMORY_FRAMES, _SHORTEST_MEMORY_FRAMES = 256, 2
_RECENT = 1 / 8  # the weight of a frame in a running mean
_DEVIATIONS = 4
_LEAST_PATIENCE_FRAMES = 8  # a phase drawn anew stays within 30° this often once in a million
_HIGHEST_ODDS = 8  # as a logarithm; a frame that speaks clearly overrules the past


class Cleaned(NamedTuple):
    samples: Complexes  # (P, S) on true time and frequency
    spent: Floats  # (P,) the REs' worth of noise that is missing from them
    rescaled: bool  # whether a gain was taken out, and so the noise's level is arbitrary


class StaticPaths:
    """What a receiver knows of them, on each of its P links."""

    def __init__(self, links: int, subcarriers: int, max_targets: int, warmup_frames: int) -> None:
        gain, self._max_targets = np.zeros((links, subcarriers), complex), max_targets
        self._known = Learned(gain, gain.real.copy(), np.zeros((links, 2)), *np.zeros((4, links)))
        self._wander, self._lag, self._scatter = Wander.none(links), gain.copy(), gain.real.copy()
        self._memory_frames = np.full(links, float(_LONGEST_MEMORY_FRAMES))
        self._still, self._still_frames = gain.copy(), np.zeros(links, int)
        self._patience_frames = max(warmup_frames, _LEAST_PATIENCE_FRAMES)

    def take_in(self, learned: Learned, wander: Wander, links: Bools) -> None:
        for field in fields(Learned):
            getattr(self._known, field.name)[links] = getattr(learned, field.name)[links]
        self._wander = self._wander.then(wander, anew=links)
        self._lag[links] = self._scatter[links] = 0

    def covers(self, frames: Frames) -> Bools:
        """(P,) whether most of a frame's pilot power is on subcarriers that have been heard."""
        power_w = frames.subcarrier_w
        return np.asarray((power_w * (self._known.heard_w > 0)).sum(1) > power_w.sum(1) / 2)

    def clean(self, frames: Frames) -> Cleaned:
        """One frame's targets and noise, with the noise white and as strong as in any other."""
        known, frames = self._known, frames.without(self._known.offset_bins)
        # The gains' own error adds to the noise. On a subcarrier never heard, it is all there is.
        trust = np.sqrt(known.heard_w / (known.heard_w + frames.subcarrier_w + TINY))
        static, by_re = frames.through(known.gain), trust.take(frames.layout.subcarrier)
        spare = energy(static * by_re) - known.least_energy
        fit = FrameFit(frames, static, spare > 0, by_re)
        fit.solve(self._max_targets, self._wander.variance, spare > DOMINANCE * known.target_energy)
        self._wander, errors = self._wander.then(fit.wander), fit.errors
        back = frames.turned(-errors[:, DELAY:]) * phasor(-errors[:, PHASE, None])
        residual = fit.residual * back
        surprise = frames.gains_in(residual)
        residual -= frames.through(surprise * (1 - trust))
        scale = self._noise_scale(energy(residual), fit)
        gain = np.exp(errors[:, GAIN, None])
        self._learn(surprise / gain, frames.subcarrier_w * (gain / scale) ** 2)
        self._adopt_what_stays(fit, back / gain)
        heard = frames.counts > 0
        known.target_energy[:] += (
            _RECENT * heard * (energy(fit.targets / gain) - known.target_energy)
        )
        samples = (whole_targets(fit) * back + residual) / scale * heard[:, None]
        rescaled = (self._wander.variance[:, GAIN] > 0) & (known.noise_follows > 0)
        return Cleaned(samples, fit.spent, bool(rescaled.any()))

    def _noise_scale(self, left: Floats, fit: FrameFit) -> Floats:
        """(P, 1) the gain if it is the receiver's, which scales the noise too; otherwise 1."""
        known, free, gain = self._known, fit.free_res, 2 * fit.errors[:, GAIN]
        odds = known.noise_follows.clip(-_HIGHEST_ODDS, _HIGHEST_ODDS)
        odds += left / (known.level + TINY) * (1 - np.exp(-gain)) - free * gain
        known.noise_follows[:], scale = odds, np.exp(gain * (odds > 0))
        known.level[:] += _RECENT * (left > 0) * (left / scale / free - known.level)
        return np.asarray(np.sqrt(scale)[:, None])

    def _adopt_what_stays(self, fit: FrameFit, back: Complexes) -> None:
        """A path with no Doppler that keeps its phase for as long as a warm-up is a static one.

        `back` (P, S) takes the frame's errors out.
        """
        frames, paths = fit.frames, fit.paths[:, 1:]
        doppler = fit.values[:, 1:, DOPPLER] - fit.errors[:, DOPPLER, None]
        noise = energy(fit.residual * fit.trust) / fit.free_res
        doubt = noise * frames.correlator.pilots.unit_covariance[:, 1, 1]
        is_still = fit.free[:, 1:] & (doppler**2 * energy(paths) < _DEVIATIONS**2 * doubt[:, None])
        if not is_still.any():
            self._still_frames[:] = 0
            return
        still = (paths * is_still[..., None]).sum(1) * back
        stays = energy(still - frames.through(self._still)) < energy(still) / 4
        self._still, self._still_frames = frames.gains_in(still), stays * (self._still_frames + 1)
        due = self._still_frames >= self._patience_frames
        self._known.gain[due] += self._still[due]
        self._still_frames[due], self._memory_frames[due] = 0, _SHORTEST_MEMORY_FRAMES

    def _learn(self, surprise: Complexes, frame_w: Floats) -> None:
        """A running mean of the gains, whose memory is halved while it lags behind them.

        `surprise` (P, N) is by how much one frame, of pilot power `frame_w` (P, N), finds them off.
        """
        known, lit = self._known, frame_w > 0
        scaled = surprise * np.sqrt(frame_w * known.heard_w / (known.heard_w + frame_w + TINY))
        self._lag += _RECENT * lit * (scaled - self._lag)
        self._scatter += _RECENT * lit * (np.abs(scaled) ** 2 - self._scatter)
        by_chance = self._scatter.sum(1) * _RECENT / (2 - _RECENT)
        allowed = 1 + _DEVIATIONS / np.sqrt(np.count_nonzero(self._scatter, axis=1).clip(1))
        in_force = known.heard_w.sum(1) / (frame_w.sum(1) + TINY)
        halved = np.minimum(self._memory_frames, in_force) / 2
        memory = np.where(energy(self._lag) > allowed * by_chance, halved, self._memory_frames + 1)
        self._memory_frames = memory.clip(_SHORTEST_MEMORY_FRAMES, _LONGEST_MEMORY_FRAMES)
        heard_w = known.heard_w + frame_w
        known.gain[:] += surprise * frame_w / (heard_w + TINY)
        kept = self._memory_frames * frame_w.sum(1) / (heard_w.sum(1) + TINY)
        known.heard_w[:] = heard_w * np.where(lit.any(1), np.minimum(kept, 1), 1)[:, None]
