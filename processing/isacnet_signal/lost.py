"""Carrying paths on through the REs that were lost, so that those leave no hole."""

import numpy as np

from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Complexes
from isacnet_signal.elements import Beam, by_link, strongest_beam, targets_in
from isacnet_signal.frame_fit import FrameFit
from isacnet_signal.frames import Frames
from isacnet_signal.wander import SYMBOLS


def filled_in(frames: Frames, aperture: Aperture, most_paths: int) -> Complexes:
    """(K P, S) one frame, with its strongest paths carried on through the samples that were lost.

    The paths that fit these samples best are then those that fit the rest best.
    """
    beam = Beam(frames, strongest_beam(by_link(frames, frames.gains_in(frames.samples)))).frames
    nobody = np.zeros(len(beam.samples), bool)
    fit = FrameFit(beam, np.zeros_like(beam.samples), nobody)
    fit.solve(most_paths, np.zeros((len(nobody), SYMBOLS + 1)), nobody)
    paths = targets_in(frames, aperture, fit, frames.samples, np.ones(1), most_paths)
    return np.where(frames.sent != 0, frames.samples, paths.summed())
