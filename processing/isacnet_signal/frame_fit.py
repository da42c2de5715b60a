"""Each link of a frame as its static paths, as this frame's radios show them, plus targets.

With x the pilots, H the learned gains and t the turn that a bin of delay and Doppler gives an RE,

    y = exp(j theta_m) sum over k of w_k exp(g_k + j phi_k + j t . c_k) + noise.

Path 0 stands for all the static paths: w_0 = H x, and its (g, phi, c) are the frame's errors of
gain, phase, timing and frequency. The others are targets, with w_k = x. theta_m is the phase noise
of symbol m. The errors have normal priors, as wide as the link is seen to wander. Lost REs take no
part.
"""

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_model.geometry import wrapped
from isacnet_signal.correlator import FALSE_PATHS
from isacnet_signal.frames import TINY, Frames, energy, phasor
from isacnet_signal.linear_fit import LinearFit
from isacnet_signal.wander import DELAY, GAIN, PHASE, SYMBOLS, Wander

DOMINANCE = 3  # static paths with this many times the targets' energy cannot be taken for them
_RES_PER_PATH = 4  # a path's fit takes up two
_MOST_STEPS = 10
_LONGEST_STEP = np.array([0.5, 1, 0.25, 0.25])  # nepers, radians, and half the way to a null
_NEGLIGIBLE = 0.05  # of the noise on one RE
_DELAY_OVERSAMPLING = 8
_HEAD_START = 16  # times the noise: what their priors can cost the four errors against a target
_LEAST_GAIN = 0.25  # of static paths that are believed to have jumped in time


class FrameFit:
    def __init__(
        self, frames: Frames, static: Complexes, followed: Bools, trust: Floats | float = 1.0
    ) -> None:
        """`static` (l, S) is H x, and stays as it is but on the links `followed` (l,).

        `trust` (l, S) weighs the amplitudes of REs whose H is in doubt.
        """
        links = len(static)
        self.frames, self.trust = frames, trust
        self.followed = followed & (frames.counts >= 2 * _RES_PER_PATH)
        self.values: Floats = np.zeros((links, 1, 4))  # (l, K, 4) each path's g, phi and c
        self.free: Bools = self.followed[:, None]  # (l, K) the paths that are fitted
        self.symbol_phase: Floats = np.zeros((links, frames.correlator.pilots.shape[1]))
        self.wander = Wander.none(links)  # what this frame shows of it
        self.spent: Floats = np.zeros(links)  # the REs' worth of noise that the errors take up
        self._static = static
        self._usual: Floats = np.zeros((links, SYMBOLS + 1))
        self._evaluate()

    @property
    def errors(self) -> Floats:
        """(l, 4)"""
        return self.values[:, 0]

    @property
    def targets(self) -> Complexes:
        """(l, S)"""
        return np.asarray(self.paths[:, 1:].sum(1))

    @property
    def free_res(self) -> Floats:
        """(l,) how many REs' worth of noise the residual holds."""
        return np.asarray(
            np.maximum(self.frames.counts - self.spent - 2 * self.free[:, 1:].sum(1), 1)
        )

    @property
    def level(self) -> Floats:
        """(l,) the noise on one RE."""
        return energy(self.residual * self.trust) / self.free_res

    def linearised(self, usual: Floats) -> LinearFit:
        """With `usual` (l, 5) the errors' variances in other frames."""
        paths, residual = self.paths, self.residual * self.trust
        paths = paths if isinstance(self.trust, float) else paths * self.trust[:, None]
        return LinearFit(
            self.frames, paths, self.free, residual, self.errors, self.symbol_phase, usual
        )

    def solve(self, most_targets: int, usual: Floats, dominant: Bools) -> None:
        """On the links `dominant` (l,), nothing else is strong enough to pass for static paths."""
        self._usual, found = usual, None
        if self.followed.any():
            self._expect(dominant)
            # A target close to a static path must not pass for an error, nor the other way round.
            found = self._next_target()
            rival = found[1] - _HEAD_START * (self.level - found[1] / self.free_res)
            if self._acquire(dominant, rival):
                found = None
        frames = self.frames
        ceiling = frames.correlator.noise_level(FALSE_PATHS)[frames.layout.tx]
        for count in range(1, most_targets + 1):
            values, strength = found or self._next_target()
            noise, found = self.level - strength / self.free_res, None
            is_new = (strength > ceiling * noise) & (frames.counts > _RES_PER_PATH * count)
            if is_new.any():
                self.values = np.concatenate([self.values, values[:, None]], 1)
                self.free = np.column_stack([self.free, is_new])
                self._evaluate()
            if is_new.any() or (count == 1 and self.followed.any()):
                self._refine()
            if not is_new.any():
                return

    def jump(self, anywhere: Bools, kinds: Bools | bool = True) -> None:
        """Put the static paths where they match best: at any delay on the links `anywhere` (l,).

        Errors that are not of the `kinds` (l, 4) are 0.
        """
        frames, static = self.frames, self._static * self.trust
        matched = frames.by_subcarrier(frames.samples * self.trust * static.conj())
        subcarriers = matched.shape[1]
        cells = subcarriers * _DELAY_OVERSAMPLING
        delays = np.fft.fftfreq(cells, 1 / subcarriers)
        profile = np.fft.ifft(matched, cells, norm="forward") / (energy(static) + TINY)[:, None]
        # A comb repeats the peak; the smallest slip is the likely one.
        height = np.abs(profile) * (1 - 0.2 * np.abs(delays) / subcarriers)
        best = height.argmax(1) * (anywhere & (height.max(1) > _LEAST_GAIN))
        gain = profile[np.arange(len(best)), best] * phasor(-np.pi * delays[best])
        self.errors[:] = 0
        self.errors[:, GAIN], self.errors[:, PHASE] = np.log(np.abs(gain) + TINY), np.angle(gain)
        self.errors[:, DELAY] = delays[best]
        self.errors[:] *= self.followed[:, None] & kinds
        self._evaluate()

    def _expect(self, dominant: Bools) -> None:
        """Fit those kinds of error that each link is known for, before any target."""
        is_usual = (self._usual > 0) & dominant[:, None]
        if not is_usual.any():
            return
        self.jump(is_usual[:, DELAY], is_usual[:, :SYMBOLS])
        if (is_uneven := is_usual[:, DELAY:].sum(1) > 0).any():
            self._refine_errors(is_uneven)

    def _acquire(self, dominant: Bools, rival: Floats) -> bool:
        """Fit all the errors, on the links where they explain more than `rival` (l,)."""
        before, followed = energy(self.residual * self.trust), self.followed
        if not (followed & (before - self._least_left() > rival)).any():
            return False
        errors, symbol_phase = self.errors.copy(), self.symbol_phase.copy()
        self.jump(dominant)
        self._refine_errors(dominant)
        kept = ~followed | (before - energy(self.residual * self.trust) <= rival)
        self.errors[kept], self.symbol_phase[kept] = errors[kept], symbol_phase[kept]
        self._evaluate()
        return not kept.all()

    def _refine_errors(self, links: Bools) -> None:
        self.free = (self.followed & links)[:, None]
        self._refine(roughly=True)
        self.free = self.followed[:, None]

    def _least_left(self) -> Floats:
        """(l,) errors only scale a link and turn its REs, so they leave the moduli's misfit."""
        heard, static = np.abs(self.frames.samples * self.trust), np.abs(self._static * self.trust)
        along = np.vecdot(heard, static) ** 2 / (np.vecdot(static, static) + TINY)
        return np.asarray(np.vecdot(heard, heard) - along)

    def _next_target(self) -> tuple[Floats, Floats]:
        """The values (l, 4) of the path that explains most of the residual, and that energy."""
        frames, slip = self.frames, self.errors[:, DELAY:]
        residual, waveform = self.residual * self.trust, frames.sent * self.trust
        slipped = waveform * frames.turned(slip) if slip.any() else waveform
        place = frames.highest_peak(residual, slipped) + slip
        atom = waveform * frames.turned(place)
        power = energy(atom) + TINY
        gain = np.vecdot(atom, residual) / power
        values = np.column_stack([np.log(np.abs(gain) + TINY), np.angle(gain), place])
        return values, np.abs(gain) ** 2 * power

    def _refine(self, roughly: bool = False) -> None:
        """Gauss-Newton steps, until the next would change nothing that counts."""
        for _ in range(_MOST_STEPS):
            linear = self.linearised(self._usual)
            step, symbol_phase = linear.step()
            length = np.abs(step / _LONGEST_STEP).max(2, keepdims=True)
            turn = np.abs(symbol_phase - self.symbol_phase).max(1)
            self.values = self.values + step / np.maximum(length, 1)
            self.errors[:, PHASE] = wrapped(self.errors[:, PHASE], 2 * np.pi)
            self.symbol_phase, self.wander, self.spent = symbol_phase, linear.wander, linear.spent
            moved = self.residual
            self._evaluate()
            # What a step gets wrong is of second order in the angle that it turns an RE by.
            missed = energy((self.residual - moved) * self.trust) * (length.max((1, 2)) + turn) ** 2
            if (missed <= self.level * (1 if roughly else _NEGLIGIBLE)).all():
                return

    def _evaluate(self) -> None:
        frames, values = self.frames, self.values
        paths = phasor(values[..., DELAY:] @ frames.layout.turn + values[..., PHASE, None])
        paths[:, 0] *= self._static * np.exp(values[:, :1, GAIN])
        gains = np.exp(values[:, 1:, GAIN]) * self.free[:, 1:]
        paths[:, 1:] *= frames.sent[:, None] * gains[..., None]
        samples = frames.samples
        if self.symbol_phase.any():
            samples = samples * phasor(-self.symbol_phase).take(frames.layout.symbol)
        self.paths: Complexes = paths  # (l, K, S)
        self.residual: Complexes = samples - paths.sum(1)  # (l, S), with theta taken out
