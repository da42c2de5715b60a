"""Several paths on one link, fitted to the samples themselves."""

from dataclasses import dataclass

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_signal.correlator import Echoes

_RIDGE = 1e-9  # two paths may fall on one point of a link


@dataclass(frozen=True)
class PathFit:
    """T paths per link at given coordinates, with the amplitudes that fit best."""

    atoms: Complexes  # (l, S, T) each path's samples at amplitude 1; 0 if it is not present
    amplitude: Complexes  # (l, T); its squared magnitude is the path's strength
    residual: Complexes  # (B, R) the samples less the paths


def fit_paths(echoes: Echoes, coordinates: Floats, present: Bools | None = None) -> PathFit:
    """Fit paths at coordinates (l, T, 2), leaving out those not `present` (l, T)."""
    correlator = echoes.correlator
    heard = correlator.by_link(echoes.samples)
    turn = correlator.turn[echoes.tx] @ coordinates.mT
    atoms = correlator.waveform[echoes.tx, :, None] * np.exp(1j * turn)
    if present is not None:
        atoms *= present[:, None, :]
    gram = atoms.conj().mT @ atoms + _RIDGE * np.eye(coordinates.shape[1])
    solver = np.linalg.solve(gram, atoms.conj().mT)
    amplitude = solver @ heard
    amplitude += solver @ (heard - atoms @ amplitude)  # undoes the ridge's bias
    return PathFit(atoms, amplitude[..., 0], correlator.by_row(heard - atoms @ amplitude))
