"""Targets at a receiver's K elements, fitted to the samples themselves.

Path t of a link is w_k a_s at element k and RE s, with w = exp(g + j phi) times the steering of its
angles, and a the pilots turned by its delay and Doppler. Every sum over both k and s therefore
splits in two, and no step costs more than K S for each path.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Bools, Complexes, Floats, Ints
from isacnet_signal.frames import TINY, Frames, energy, phasor
from isacnet_signal.wander import DELAY, DOPPLER, GAIN, PHASE

AMOUNTS = 6  # of a path: g, phi, delay, Doppler and two angles
_BY_RE = np.array([0, 0, 1, 2, 0, 0])  # which of a and its two slopes each amount changes
_RIDGE = 1e-9  # two paths may fall on one point, and a mask or an array may be blind along an axis
_MOST_STEPS = 10
_LONGEST_STEP = np.array([0.5, 1, 0.25, 0.25, 0.25, 0.25])
_NEGLIGIBLE = 0.05  # of the noise on one RE


class Weights(NamedTuple):
    """A product that stands for weights (K P, S). It is exact if whole REs or elements are lost."""

    by_element: Floats  # (P, K)
    by_re: Floats  # (P, S)

    @classmethod
    def near(cls, frames: Frames, weights: Floats) -> Self:
        weights = frames.by_frame(weights)
        by_re = weights.mean(0)
        return cls(weights.sum(2).T / (by_re.sum(1, keepdims=True) + TINY), by_re)


class Slopes(NamedTuple):
    """What D amounts do to a link's samples: `across[d]` times `along[pick[d]]`."""

    across: Complexes  # (P, D, K)
    along: Complexes  # (P, D', S)
    pick: Ints  # (D,)

    def gram(self, weights: Weights) -> Complexes:
        """(P, D, D)"""
        across = self.across.conj() * weights.by_element[:, None] @ self.across.mT
        along = self.along.conj() * weights.by_re[:, None] @ self.along.mT
        return np.asarray(across * along[:, self.pick[:, None], self.pick])

    def pull(self, values: Complexes) -> Complexes:
        """(P, D) their products with `values` (K P, S)."""
        by_link = values.reshape(-1, len(self.along), values.shape[1]).transpose(1, 2, 0)
        return np.asarray(np.vecdot(self.across, (self.along.conj() @ by_link)[:, self.pick]))


@dataclass(frozen=True)
class PlaneWaves:
    frames: Frames  # one frame, with a row for each element
    aperture: Aperture
    values: Floats  # (P, T, 6)
    present: Bools  # (P, T)

    @classmethod
    def none(cls, frames: Frames, aperture: Aperture) -> Self:
        links = len(frames.correlator.used)
        return cls(frames, aperture, np.zeros((links, 0, AMOUNTS)), np.zeros((links, 0), bool))

    def joined(
        self, coordinates: Floats, present: Bools, samples: Complexes, weights: Floats
    ) -> Self:
        """With more at (P, T, 2 or 4), of the amplitudes that fit weighted `samples` (K P, S)."""
        values = np.zeros((*present.shape, AMOUNTS))
        values[..., DELAY : DELAY + coordinates.shape[-1]] = coordinates
        unit = replace(self, values=values, present=present)._sizes
        inverse = _inverse(unit.gram(Weights.near(self.frames, weights)))
        amplitude = np.matvec(inverse, unit.pull(samples * weights))
        values[..., GAIN], values[..., PHASE] = np.log(abs(amplitude) + TINY), np.angle(amplitude)
        values = np.concatenate([self.values, values], 1)
        return replace(self, values=values, present=np.hstack([self.present, present]))

    @property
    def strength(self) -> Floats:
        """(P, T) each path's energy, on all elements and pilots."""
        return energy(self._sizes.across) * energy(self._sizes.along)

    def summed(self, which: Bools | bool = True) -> Complexes:
        """(K P, S) the paths `which` (P, T), on all the pilots, lost or not."""
        across, along, _ = self._sizes
        by_link = (across * np.expand_dims(which, -1)).mT @ along
        return np.asarray(by_link.swapaxes(0, 1).reshape(self.frames.sent.shape))

    def slopes(self) -> Slopes:
        (across, along, _), (links, count) = self._sizes, self.present.shape
        factors = np.ones((AMOUNTS, self.aperture.elements), complex)
        factors[PHASE], factors[DOPPLER + 1 :] = 1j, 1j * self.aperture.turn.T
        turned = 1j * along[:, :, None] * self.frames.layout.turn[:links, None]
        return Slopes(
            (across[:, :, None] * factors).reshape(links, AMOUNTS * count, len(factors.T)),
            np.concatenate([along[:, :, None], turned], 2).reshape(links, 3 * count, len(along.T)),
            (3 * np.arange(count)[:, None] + _BY_RE).ravel(),
        )

    def pruned(self, samples: Complexes, weights: Floats, least: Floats) -> tuple[Self, Floats]:
        """Refined, less any path that explains under `least` (P,) times the noise.

        With them comes that noise (P,), as they leave it.
        """
        waves, product = self, Weights.near(self.frames, weights)
        while True:
            waves, level = waves._refined(samples, weights, product)
            inverse = _inverse(waves._sizes.gram(product)).diagonal(0, 1, 2).real
            own = np.where(waves.present, 1 / inverse, np.inf)
            needless = own == own.min(1, keepdims=True, initial=np.inf)
            if not (needless := needless & (own < (least * level)[:, None])).any():
                return waves, level
            waves = replace(waves, present=waves.present & ~needless)

    def _refined(
        self, samples: Complexes, weights: Floats, product: Weights
    ) -> tuple[Self, Floats]:
        """Gauss-Newton steps, until one is lost in the noise (P,) that the paths leave."""
        waves, count = self, np.maximum(self.frames.total(self.frames.counts), 1)
        for _ in range(_MOST_STEPS):
            slopes, residual = waves.slopes(), samples - waves.summed()
            weighted = residual * weights
            level = self.frames.total(np.vecdot(residual, weighted).real) / count
            pull = slopes.pull(weighted).real
            step = np.matvec(_inverse(slopes.gram(product).real), pull)
            gained, step = np.vecdot(step, pull), step.reshape(self.values.shape)
            step /= np.maximum(np.abs(step / _LONGEST_STEP).max(2, keepdims=True), 1)
            waves = replace(waves, values=waves.values + step)
            if (gained <= _NEGLIGIBLE * level).all():
                break
        return waves, level

    @cached_property
    def _sizes(self) -> Slopes:
        """The paths themselves, which are their slopes by a factor on each."""
        correlator, values = self.frames.correlator, self.values
        amplitude = np.exp(values[..., GAIN] + 1j * values[..., PHASE]) * self.present
        across = amplitude[..., None] * self.aperture.steering(values[..., DOPPLER + 1 :])
        along = phasor(values[..., DELAY : DOPPLER + 1] @ self.frames.layout.turn[: len(values)])
        along *= (correlator.pilots.values[correlator.take] * correlator.used)[:, None]
        return Slopes(across, along, np.arange(values.shape[1]))


def _inverse(gram: np.ndarray) -> np.ndarray:
    """Of matrices (P, D, D) whose entries differ in their units, and may be 0."""
    own, entry = gram.diagonal(0, 1, 2).real, np.arange(gram.shape[1])
    scale = np.where(own > TINY, own, 1) ** -0.5
    scale = scale[:, :, None] * scale[:, None]
    gram = gram * scale
    gram[:, entry, entry] = 1 + _RIDGE
    return np.asarray(np.linalg.inv(gram) * scale)
