"""Fitting the targets out of samples, to see what else is wrong with them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isacnet_model.arrays import Complexes
from isacnet_signal.correlator import Echoes
from isacnet_signal.multipath import fit_paths
from isacnet_signal.resolution import paths_in

_MOST_GRADIENT_STEPS = 60
_NEGLIGIBLE = 1e-4  # of the noise on one RE


@dataclass(frozen=True)
class TargetFit:
    """The targets in B frames, and the changes to the samples that they could account for."""

    residual: Echoes  # the samples (B, R) less the targets
    slack: Complexes  # (l, S, D) each link's directions, to be taken in real amounts

    @classmethod
    def of(cls, echoes: Echoes, most_paths: int) -> "TargetFit":
        paths = paths_in(echoes, most_paths)
        fit = fit_paths(echoes, paths.coordinates, paths.own > 0)
        turn = echoes.correlator.turn[echoes.tx]
        atoms = fit.atoms * np.exp(1j * np.angle(fit.amplitude[:, None]))
        # A path can grow, turn, and move in delay and Doppler.
        slack = [atoms, 1j * atoms, 1j * atoms * turn[..., :1], 1j * atoms * turn[..., 1:]]
        return cls(echoes.with_samples(fit.residual), np.concatenate(slack, -1))

    def allowing(self, direction: Complexes) -> "TargetFit":
        """With one more direction (B, R) in which each link of each frame is free."""
        column = self.residual.correlator.by_link(direction)
        column /= np.maximum(np.linalg.norm(column, axis=1, keepdims=True), 1e-150)
        return TargetFit(self.residual, np.concatenate([self.slack, column], -1))

    def amount_of(self, direction: Complexes, less: Complexes | float = 0) -> Complexes:
        """(B, R) how much of `direction` (B, R) each link's residual holds, by least squares."""
        by_link = self.residual.correlator.by_link
        visible = by_link(self._beyond_slack(direction))
        pull = (visible.conj() * by_link(self.residual.samples - less)).real.sum(1)
        stiffness = (np.abs(visible) ** 2 + 1e-6 * np.abs(by_link(direction)) ** 2).sum(1)
        amount = (pull / np.maximum(stiffness, 1e-300)).reshape(len(direction), -1)
        return np.asarray(amount[:, self.residual.correlator.pilots.tx])

    def common_error(self, restrict: Callable[[Complexes], Complexes]) -> Complexes:
        """(R,) what is best taken out of every frame, within the space that `restrict` projects on.

        Conjugate gradients, stopped once the rest is lost in noise. That leaves alone the
        directions in which the targets hide an error.
        """
        shape = self.residual.samples.shape
        rest = restrict(self._beyond_slack(self.residual.samples).mean(0))
        error, direction = np.zeros_like(rest), rest
        for _ in range(_MOST_GRADIENT_STEPS):
            if (size := np.vdot(rest, rest).real) < _NEGLIGIBLE:
                break
            seen = restrict(self._beyond_slack(np.broadcast_to(direction, shape)).mean(0))
            seen = seen + 1e-3 * direction
            step = size / np.vdot(direction, seen).real
            error, rest = error + step * direction, rest - step * seen
            direction = rest + np.vdot(rest, rest).real / size * direction
        return error

    def _beyond_slack(self, samples: Complexes) -> Complexes:
        columns = self.residual.correlator.by_link(samples)
        amounts = self._inverse_gram @ (self.slack.conj().mT @ columns).real
        return self.residual.correlator.by_row(columns - self.slack @ amounts)

    @cached_property
    def _inverse_gram(self) -> Complexes:
        gram = (self.slack.conj().mT @ self.slack).real
        return np.asarray(np.linalg.inv(gram + 1e-10 * np.eye(gram.shape[-1])))


def settle(
    cleaned: Echoes, max_targets: int, refit: Callable[[TargetFit], Echoes], refits: int
) -> None:
    """Let `refit` correct what was subtracted, and return the samples cleaned anew.

    Paths are allowed one at a time. A spare one would take up the very error that is to be
    corrected, and the error would later pass for a target.
    """
    for most_paths in range(1, max_targets + 1):
        for _ in range(refits):
            cleaned = refit(TargetFit.of(cleaned, most_paths))
        if most_paths < max_targets:
            rest = TargetFit.of(cleaned, most_paths).residual
            if (rest.maps.max((1, 2)) > rest.noise_ceiling).mean() < 0.1:
                return
