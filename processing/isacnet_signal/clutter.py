"""Taking the static paths out of each frame, and going on learning them from what is left."""

from dataclasses import fields
from typing import NamedTuple

import numpy as np

from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_signal.elements import Beam, by_link, strongest_beam, targets_in, turned_back
from isacnet_signal.frame_fit import FrameFit
from isacnet_signal.frames import TINY, Frames, energy
from isacnet_signal.plane_waves import PlaneWaves
from isacnet_signal.wander import DOPPLER, GAIN, Wander
from isacnet_signal.warmup import Learned

_LONGEST_MEMORY_FRAMES, _SHORTEST_MEMORY_FRAMES = 256, 2
_RECENT = 1 / 8  # the weight of a frame in a running mean
_DEVIATIONS = 4
_LEAST_PATIENCE_FRAMES = 8  # a phase drawn anew stays within 30° this often once in a million
_HIGHEST_ODDS = 8  # as a logarithm; a frame that speaks clearly overrules the past


class Cleaned(NamedTuple):
    samples: Complexes  # (K P, S) on true time and frequency
    spent: Floats  # (P,) the REs' worth of noise that is missing from them
    rescaled: bool  # whether a gain was taken out, and so the noise's level is arbitrary


class StaticPaths:
    """What a receiver knows of them, on each of its P links and at each of its K elements."""

    def __init__(
        self, links: int, aperture: Aperture, subcarriers: int, max_targets: int, warmup_frames: int
    ) -> None:
        self._aperture, self._max_targets = aperture, max_targets
        gain = np.zeros((aperture.elements * links, subcarriers), complex)
        self._known = Learned(gain, gain.real.copy(), np.zeros((links, 2)), *np.zeros((4, links)))
        self._wander, self._lag, self._scatter = Wander.none(links), gain.copy(), gain.real.copy()
        self._memory_frames = np.full(links, float(_LONGEST_MEMORY_FRAMES))
        self._still, self._still_frames = gain.copy(), np.zeros(links, int)
        self._patience_frames = max(warmup_frames, _LEAST_PATIENCE_FRAMES)

    def take_in(self, learned: Learned, wander: Wander, links: Bools) -> None:
        for field in fields(Learned):
            rows = np.resize(links, len(values := getattr(learned, field.name)))
            getattr(self._known, field.name)[rows] = values[rows]
        self._wander, rows = self._wander.then(wander, anew=links), np.resize(links, len(self._lag))
        self._lag[rows] = self._scatter[rows] = 0

    def covers(self, frames: Frames) -> Bools:
        """(P,) whether most of a frame's pilot power is on subcarriers that have been heard."""
        power_w = frames.subcarrier_w
        known_w = frames.total((power_w * (self._known.heard_w > 0)).sum(1))
        return np.asarray(known_w > frames.total(power_w.sum(1)) / 2)

    def clean(self, frames: Frames) -> Cleaned:
        """One frame's targets and noise, with the noise white and as strong as in any other."""
        known, most = self._known, self._max_targets
        frames = frames.without(known.offset_bins)
        # The gains' own error adds to the noise. On a subcarrier never heard, it is all there is.
        trust = np.sqrt(known.heard_w / (known.heard_w + frames.subcarrier_w + TINY))
        static, by_re = frames.through(known.gain), trust.take(frames.layout.subcarrier)
        beam = Beam(frames, strongest_beam(by_link(frames, known.gain)))
        fit = known.fit(beam.frames, beam.of(static), beam.mean(by_re), self._wander, most)
        self._wander, gain = self._wander.then(fit.wander), np.exp(fit.errors[:, GAIN, None])
        rest = frames.times(frames.samples, turned_back(fit)) - frames.times(static, gain)
        targets = targets_in(frames, self._aperture, fit, rest, by_re, most)
        whole = targets.summed()
        residual = rest - whole * (frames.sent != 0)
        surprise = frames.gains_in(residual)
        residual -= frames.through(surprise * (1 - trust))
        counts, tx = frames.total(frames.counts), frames.layout.tx
        free = fit.free_res + counts - beam.frames.counts
        scale = self._noise_scale(frames.total(energy(residual)), free, fit)
        self._learn(frames, surprise / gain[tx], frames.subcarrier_w * (gain / scale)[tx] ** 2)
        self._adopt_what_stays(targets, fit.level, gain)
        heard = counts > 0
        known.target_energy[:] += (
            _RECENT * heard * (energy(fit.targets / gain) - known.target_energy)
        )
        rescaled = (self._wander.variance[:, GAIN] > 0) & (known.noise_follows > 0)
        samples = frames.times(whole + residual, heard[:, None] / scale)
        return Cleaned(samples, fit.spent, bool(rescaled.any()))

    def _noise_scale(self, left: Floats, free: Floats, fit: FrameFit) -> Floats:
        """(P, 1) the gain if it is the receiver's, which scales the noise too; otherwise 1."""
        known, gain = self._known, 2 * fit.errors[:, GAIN]
        odds = known.noise_follows.clip(-_HIGHEST_ODDS, _HIGHEST_ODDS)
        odds += left / (known.level + TINY) * (1 - np.exp(-gain)) - free * gain
        known.noise_follows[:], scale = odds, np.exp(gain * (odds > 0))
        known.level[:] += _RECENT * (left > 0) * (left / scale / free - known.level)
        return np.asarray(np.sqrt(scale)[:, None])

    def _adopt_what_stays(self, targets: PlaneWaves, noise: Floats, gain: Floats) -> None:
        """A path with no Doppler that keeps its phase for as long as a warm-up is a static one.

        `noise` (P,) is that on one RE, and `gain` (P, 1) the frame's.
        """
        frames = targets.frames
        doubt = noise * frames.correlator.pilots.unit_covariance[:, 1, 1]
        moving = targets.values[..., DOPPLER] ** 2 * targets.strength
        is_still = targets.present & (moving < _DEVIATIONS**2 * doubt[:, None])
        if not is_still.any():
            self._still_frames[:] = 0
            return
        still = frames.times(targets.summed(is_still), 1 / gain) * (frames.sent != 0)
        change = energy(still - frames.through(self._still))
        stays = frames.total(change) < frames.total(energy(still)) / 4
        self._still, self._still_frames = frames.gains_in(still), stays * (self._still_frames + 1)
        due = self._still_frames >= self._patience_frames
        self._known.gain[:] += frames.times(self._still, due[:, None] * 1.0)
        self._still_frames[due], self._memory_frames[due] = 0, _SHORTEST_MEMORY_FRAMES

    def _learn(self, frames: Frames, surprise: Complexes, frame_w: Floats) -> None:
        """A running mean of the gains, whose memory is halved while it lags behind them.

        `surprise` is by how much one frame, of pilot power `frame_w`, finds them off: (K P, N).
        """

        def by_tx(values: np.ndarray) -> Floats:
            return frames.total(values.sum(1))

        known, lit = self._known, frame_w > 0
        scaled = surprise * np.sqrt(frame_w * known.heard_w / (known.heard_w + frame_w + TINY))
        self._lag += _RECENT * lit * (scaled - self._lag)
        # What the lag's square would be, were the surprises unrelated.
        self._scatter += (
            _RECENT * lit * (_RECENT * abs(scaled) ** 2 - (2 - _RECENT) * self._scatter)
        )
        allowed = 1 + _DEVIATIONS / np.sqrt(by_tx(self._scatter != 0).clip(1))
        in_force = by_tx(known.heard_w) / (by_tx(frame_w) + TINY)
        halved = np.minimum(self._memory_frames, in_force) / 2
        lags = frames.total(energy(self._lag)) > allowed * by_tx(self._scatter)
        memory = np.where(lags, halved, self._memory_frames + 1)
        self._memory_frames = memory.clip(_SHORTEST_MEMORY_FRAMES, _LONGEST_MEMORY_FRAMES)
        heard_w = known.heard_w + frame_w
        known.gain[:] += surprise * frame_w / (heard_w + TINY)
        kept = np.minimum(self._memory_frames * by_tx(frame_w) / (by_tx(heard_w) + TINY), 1)
        known.heard_w[:] = heard_w * np.where(lit.any(1), kept[frames.layout.tx], 1)[:, None]
