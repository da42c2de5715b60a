"""Having a receiver's kernels compiled, or read from the cache, before the first frame."""

import numpy as np

from isacnet_signal.kernel_cache import load
from isacnet_signal.resolution import resolve_paths
from isacnet_signal.tables import blank_tables


def load_extraction() -> None:
    load(resolve_nothing)


def resolve_nothing() -> None:
    resolve_paths(blank_tables(1), 1, np.full(1, -1.0))
