"""Several paths on one link, fitted to the samples themselves."""

import numpy as np

from isacnet_model.arrays import Bools, Floats
from isacnet_signal.correlator import Echoes

_RIDGE = 1e-9  # two paths may fall on one point of a link


def energy_left(echoes: Echoes, coordinates: Floats, present: Bools) -> Floats:
    """(P,) of one receiver's samples (K, R), beside the paths `present` (P, T) at (P, T, 2).

    A path has an amplitude of its own at each element, so an array's errors are not left over.
    """
    correlator = echoes.correlator
    heard = echoes.samples.T[correlator.take] * correlator.used[..., None]
    atoms = correlator.waveform[..., None] * np.exp(1j * (correlator.turn @ coordinates.mT))
    atoms *= present[:, None, :]
    gram = atoms.conj().mT @ atoms + _RIDGE * np.eye(coordinates.shape[1])
    solver = np.linalg.solve(gram, atoms.conj().mT)
    for _ in range(2):  # the second undoes the ridge's bias
        heard = heard - atoms @ (solver @ heard)
    return np.asarray((np.abs(heard) ** 2).sum((1, 2)))
