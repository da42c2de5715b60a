"""Names for the kinds of array in use. Docstrings give shapes with these letters:

P transmitters, Q receivers, L = Q * P links, K users, N subcarriers, M symbols,
R sensing REs, T targets or paths, d axes of the search (2 or 3), 2d entries of a state,
C coordinates of a link (2, or 4 if a receiver has an array). At a receiver, K counts its elements.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
