"""Carrying paths on through the REs that were lost, so that those leave no hole."""

import numpy as np

from isacnet_model.arrays import Complexes
from isacnet_signal.frame_fit import FrameFit
from isacnet_signal.frames import Frames, phasor
from isacnet_signal.wander import DELAY, GAIN, PHASE, SYMBOLS


def filled_in(frames: Frames, most_paths: int) -> Complexes:
    """(P, S) one frame, with its strongest paths carried on through the REs that were lost.

    The paths that fit these samples best are then those that fit the rest best.
    """
    nobody = np.zeros(len(frames.samples), bool)
    fit = FrameFit(frames, np.zeros_like(frames.samples), nobody)
    fit.solve(most_paths, np.zeros((len(nobody), SYMBOLS + 1)), nobody)
    return whole_targets(fit) + fit.residual


def whole_targets(fit: FrameFit) -> Complexes:
    """(P, S) one frame's targets on all its pilots, lost or not."""
    correlator, values = fit.frames.correlator, fit.values[:, 1:]
    if (fit.frames.counts == correlator.pilots.counts).all():
        return fit.targets
    turned = phasor(values[..., DELAY:] @ fit.frames.layout.turn + values[..., PHASE, None])
    gains = np.exp(values[..., GAIN]) * fit.free[:, 1:]
    return np.asarray(
        (gains[..., None] * turned).sum(1) * correlator.pilots.values[correlator.take]
    )
