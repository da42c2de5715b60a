"""Between a receiver's elements and the one beam on which its radios' errors are fitted.

The errors are common to the elements, so one fit serves them all and leaves their relative phases
alone. A target may lie outside that beam, and is searched for with the whole array. Frames here
have a row for each element and link, (K P, S). A single antenna is its own beam.
"""

import numpy as np

from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Complexes, Floats
from isacnet_signal.correlator import ArrayEchoes
from isacnet_signal.frame_fit import FrameFit
from isacnet_signal.frames import TINY, Frames, energy, phasor
from isacnet_signal.plane_waves import PlaneWaves
from isacnet_signal.resolution import resolve_paths
from isacnet_signal.summits import scanned_tables
from isacnet_signal.wander import DELAY, PHASE

_POWER_STEPS = 4  # enough where one direction stands out, and elsewhere any strong one will do
_SIDELOBE = 0.25  # of a path's strength
_LEAST_NOISE = 1e-12  # of a link's energy, since maps are in single precision


class Beam:
    """Elements that lost an RE are made up for by the others, if those have half of the weight."""

    def __init__(self, frames: Frames, weights: Complexes) -> None:
        """`weights` (P, K) have the norm 1."""
        self._elements, self._weights = frames, weights
        self.frames, self._is_lone = frames, weights.shape[1] == 1
        if not self._is_lone:
            share = self.mean(np.asarray(frames.sent != 0, float))
            self._scale = (share > 0.5) / np.maximum(share, 0.5)
            pilots = frames.correlator.pilots.values[frames.correlator.take].astype(complex)
            self.frames = Frames(frames.correlator, self.of(frames.samples), pilots * (share > 0.5))

    def of(self, values: Complexes) -> Complexes:
        """From (K P, S), which is 0 where a sample was lost, to (P, S)."""
        if self._is_lone:
            return values
        combined = np.einsum("pk,kps->ps", self._weights.conj(), self._elements.by_frame(values))
        return np.asarray(combined * self._scale)

    def mean(self, values: Floats) -> Floats:
        """From (K P, S) to (P, S), with the elements' shares of the beam's power."""
        if self._is_lone:
            return values
        shares = np.abs(self._weights) ** 2
        return np.asarray(np.einsum("pk,kps->ps", shares, self._elements.by_frame(values)))


def by_link(frames: Frames, gain: Complexes) -> Complexes:
    """Gains (K P, N) as (P, K, N), each scaled to the amplitude that it has in this frame."""
    return frames.by_frame(gain * np.sqrt(frames.subcarrier_w)).swapaxes(0, 1)


def strongest_beam(values: Complexes) -> Complexes:
    """(P, K) the weights that gather most of the energy of `values` (P, K, n)."""
    links, elements, _ = values.shape
    if elements == 1:
        return np.ones((links, 1), complex)
    weights = values[np.arange(links), :, energy(values.mT).argmax(1)]
    for _ in range(_POWER_STEPS):
        weights = _of_norm_1(np.matvec(values, np.vecmat(_of_norm_1(weights), values).conj()))
    return weights


def _of_norm_1(weights: Complexes) -> Complexes:
    return np.asarray(weights / (np.linalg.norm(weights, axis=1, keepdims=True) + TINY))


def turned_back(fit: FrameFit) -> Complexes:
    """(P, S) the factor that takes a frame's errors out, but for its gain."""
    frames, errors = fit.frames, fit.errors
    back = frames.turned(-errors[:, DELAY:]) * phasor(-errors[:, PHASE, None])
    if fit.symbol_phase.any():
        back *= phasor(-fit.symbol_phase).take(frames.layout.symbol)
    return back


def targets_in(
    frames: Frames, aperture: Aperture, fit: FrameFit, rest: Complexes, trust: Floats, most: int
) -> PlaneWaves:
    """Up to `most` on each link, given the beam's fit.

    `rest` is the frame turned back and less its static paths, and `trust` weighs its amplitudes.
    """
    if aperture.elements > 1:
        return searched_for(frames, aperture, rest, trust, fit.level, most)
    values = fit.values[:, 1:].copy()
    values[..., PHASE:] -= fit.errors[:, None, PHASE:]
    values = np.concatenate([values, np.zeros_like(values[..., :2])], -1)
    return PlaneWaves(frames, aperture, values, fit.free[:, 1:])


def searched_for(
    frames: Frames, aperture: Aperture, rest: Complexes, trust: Floats, level: Floats, most: int
) -> PlaneWaves:
    """The paths in `rest` that stand out with the array's gain, in noise of `level` (P,).

    A scan is trusted only near its highest peak, since the rest may be sidelobes, or what holes
    make of a path. Those paths are fitted, and what they leave is scanned again.
    """
    correlator, weights = frames.correlator, trust**2 * (frames.sent != 0)
    least = _LEAST_NOISE * frames.total(energy(rest)) + TINY
    waves, is_sound = PlaneWaves.none(frames, aperture), weights > 0.25
    for _ in range(most):
        if not (room := most - waves.present.sum(1)).any():
            break
        left = (rest - waves.summed()) * is_sound
        scaled = frames.times(left, np.maximum(level, least)[:, None] ** -0.5)
        echoes = ArrayEchoes(correlator, correlator.by_row(scaled), 0, aperture)
        tables, ceiling = scanned_tables(echoes), echoes.noise_ceiling
        threshold = np.maximum(ceiling, _SIDELOBE * tables.of_array.strength[:, 0])
        paths = resolve_paths(tables, room.max(), threshold)
        if not (found := np.minimum(paths.present, room)).any():
            break
        is_new = np.arange(found.max()) < found[:, None]
        waves = waves.joined(paths.coordinates[:, : found.max()], is_new, left, weights)
        # Half, so that a path is not found and dropped for a slight difference in the weights.
        waves, level = waves.pruned(rest, weights, ceiling / 2)
    return waves
