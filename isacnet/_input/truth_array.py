"""The true states in a recording or a paths file."""

import numpy as np

from isacnet._input.array_file import ArrayFile
from isacnet_model.arrays import Floats
from isacnet_model.geometry import Deployment
from isacnet_model.observability import KNOWN_HEIGHT


def read_truth(file: ArrayFile, frames: int, deployment: Deployment, gaps: bool = False) -> Floats:
    """(frames, T, 6). The frame axis of one frame, or the target axis of one, may be left out.

    Four columns are a state in the searched plane. With `gaps`, a state with a NaN is unknown.
    """
    truth = (file.read if gaps else file.finite)("truth", "iuf").astype(float)
    if np.isinf(truth).any():
        raise file.error("`truth` holds infinity; a state that is not known is NaN")
    if file.is_unfinished:  # the writer was killed before that frame's echoes
        truth = truth[:frames]
    size = 2 * deployment.dimensions
    if truth.shape[-1:] not in ((4,), (6,)) or truth.ndim > 3:
        names = "x y vx vy" if size == 4 else "x y z vx vy vz"
        raise file.wrong_shape("truth", f"frames, targets, {names}", (size,))
    if (len(truth) if truth.ndim > 1 else 1) != frames and (frames > 1 or truth.ndim == 3):
        raise file.error(f"`truth` has shape {truth.shape}, but there are {frames} frames")
    if (columns := truth.shape[-1]) < size:
        raise file.error(
            "`truth` has no heights, and sensing.area_m searches them; give it the six columns "
            f"x y z vx vy vz, leave it out, or {KNOWN_HEIGHT}"
        )
    states = deployment.in_space(truth.reshape(frames, truth.size // (columns * frames), columns))
    states[np.isnan(states).any(-1)] = np.nan
    return states
