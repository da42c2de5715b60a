"""The fit of `frame_fit`, to first order about its present values."""

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_signal.frames import TINY, Frames, energy
from isacnet_signal.wander import SYMBOLS, Wander

_RIDGE = 1e-9  # two paths may fall on one point, and a mask may be blind along an axis
_FIXED = 1e12  # the weight of a prior with no width, against 1 for the samples


class LinearFit:
    """Each of K paths can grow, turn, and move in delay and Doppler: D = 4 K real amounts.

    Where there is phase noise each symbol can turn too. No two symbols share an RE, so those M
    amounts are eliminated one by one.
    """

    def __init__(
        self,
        frames: Frames,
        paths: Complexes,
        free: Bools,
        residual: Complexes,
        errors: Floats,
        symbol_phase: Floats,
        usual: Floats,
    ) -> None:
        """`paths` (l, K, S) and the residual (l, S) come weighted. The rest is as in `FrameFit`."""
        links, count, slots = paths.shape
        self._frames, self._errors, followed = frames, errors, free[:, 0]
        directions = np.empty((links, count, 4, slots), complex)
        directions[:, :, 0] = paths * free[..., None]
        directions[:, :, 1] = 1j * directions[:, :, 0]
        directions[:, :, 2:] = directions[:, :, 1:2] * frames.layout.turn[:, None]
        self._directions = self._visible = directions.reshape(links, -1, slots)
        self._turning = 1j * paths.sum(1) * followed[:, None]
        self._firmness = frames.by_symbol(np.abs(self._turning) ** 2)
        self._yielding = np.zeros_like(self._firmness)  # (l, M) a symbol's turn per unit of pull
        self.residual = residual
        if symbol_phase.any():
            self.residual = residual + self._turning * symbol_phase.take(frames.layout.symbol)

        free_res = np.maximum(frames.counts - 2 * free.sum(1), 1)
        step, left = self._unbound()
        self.wander = Wander(*np.zeros((3, links, SYMBOLS + 1)))
        level = energy(left) / free_res
        if followed.any():
            level = self._allow_phase_noise(left, level, usual[:, SYMBOLS])
        by_symbols = (self._yielding * self._firmness).sum(1) / 2
        if by_symbols.any():
            self._visible = self._beyond_symbols(self._directions)
            step, left = self._unbound()
        doubt = level[:, None] / 2 * self._inverse.diagonal(0, 1, 2)[:, :SYMBOLS]
        self.wander.seen[:, :SYMBOLS] = (errors + step[:, :SYMBOLS]) ** 2
        self.wander.by_chance[:, :SYMBOLS], self.wander.looks[:, :SYMBOLS] = doubt, 1
        for part in (self.wander.seen, self.wander.by_chance, self.wander.looks):
            part *= followed[:, None]
        variance = np.maximum(self.wander.variance, usual)[:, :SYMBOLS]
        most = _FIXED * self._scale[:, :SYMBOLS] ** -2 * followed[:, None]
        self._prior = np.minimum(level[:, None] / 2 / (variance + TINY), most)
        self._prior = np.where(variance > 0, self._prior, most)
        self._invert(self._prior)
        self.spent: Floats = (
            by_symbols + (variance / (variance + doubt + TINY)).sum(1) / 2 * followed
        )

    def step(self) -> tuple[Floats, Floats]:
        """The change in the paths' values (l, K, 4), and the symbols' new phases (l, M)."""
        step, left = self._solved(self.residual, self._prior * self._errors)
        return step.reshape(len(step), -1, 4), self._symbol_turns(left)

    def unexplained(self, values: Complexes | None = None) -> Complexes:
        """(l, S) what the fit would leave of `values` added to the samples, or of the residual."""
        if values is None:
            left = self._solved(self.residual, self._prior * self._errors)[1]
        else:
            left = self._solved(values)[1]
        return self._beyond_symbols(left[:, None])[:, 0]

    def _allow_phase_noise(self, left: Complexes, level: Floats, usual: Floats) -> Floats:
        """Phase noise only turns a symbol, while noise and stray echoes stretch it as much.

        Returns the noise (l,) on one RE without it.
        """
        frames, firmness = self._frames, self._firmness
        pull, size = self._turning.conj() * left, np.abs(self._turning) ** 2 + TINY
        # Paths that are fitted with no regard to phase noise stretch the symbols to make up for it.
        stretches = np.stack([pull.imag, (self._turning.conj() * self.residual).imag])
        unturned = 2 * (stretches**2 / size).sum(2)
        stretch = stretches[unturned.argmin(0), np.arange(len(left))]
        looks = np.count_nonzero(firmness, axis=1) / 2  # both sums are noisy, which halves them
        for part, pulls in ((self.wander.seen, pull.real), (self.wander.by_chance, stretch)):
            explained = (frames.by_symbol(pulls) ** 2 / (firmness + TINY)).sum(1)
            part[:, SYMBOLS] = looks * explained / (firmness.sum(1) + TINY)
        self.wander.looks[:, SYMBOLS] = looks
        variance = np.maximum(self.wander.variance[:, SYMBOLS], usual)
        if not variance.any():
            return level
        level = np.where(variance > 0, unturned.min(0) / np.maximum(frames.counts, 1), level)
        yielding = variance[:, None] / (variance[:, None] * firmness + level[:, None] / 2 + TINY)
        self._yielding = yielding * (firmness > 0)
        return level

    def _symbol_turns(self, values: Complexes) -> Floats:
        if not self._yielding.any():
            return self._yielding
        return self._yielding * self._frames.by_symbol((self._turning.conj() * values).real)

    def _beyond_symbols(self, values: Complexes) -> Complexes:
        """(l, D, S) less what turning the symbols would take up of each."""
        if not self._yielding.any():
            return values
        symbol = self._frames.layout.symbol
        turns = [self._symbol_turns(one).take(symbol) for one in values.swapaxes(0, 1)]
        return np.asarray(values - self._turning[:, None] * np.stack(turns, 1))

    def _unbound(self) -> tuple[Floats, Complexes]:
        """The step with no prior on the errors, and what it leaves."""
        self._gram = self._visible.view(float) @ self._directions.view(float).mT
        own = self._gram.diagonal(0, 1, 2)
        self._scale: Floats = np.where(own > 0, np.abs(own) + TINY, 1) ** -0.5
        self._invert(np.zeros_like(self._errors))
        return self._solved(self.residual)

    def _invert(self, prior: Floats) -> None:
        scale = self._scale[:, :, None] * self._scale[:, None]
        gram, entry = self._gram * scale, np.arange(scale.shape[1])
        gram[:, entry, entry] = 1 + _RIDGE
        gram[:, entry[:SYMBOLS], entry[:SYMBOLS]] += prior * self._scale[:, :SYMBOLS] ** 2
        self._inverse: Floats = np.linalg.inv(gram) * scale

    def _solved(self, values: Complexes, held: Floats | float = 0.0) -> tuple[Floats, Complexes]:
        """The amounts (l, D) that best fit `values` (l, S), and what they leave of them."""
        pull = self._visible.view(float) @ np.ascontiguousarray(values).view(float)[..., None]
        pull[:, :SYMBOLS, 0] -= held
        amounts = (self._inverse @ pull).mT
        return amounts[:, 0], values - (amounts @ self._directions.view(float))[:, 0].view(complex)
