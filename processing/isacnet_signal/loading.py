"""Having a receiver's kernels compiled, or read from the cache, before the first frame."""

import numpy as np

from isacnet_signal.beams import scanned
from isacnet_signal.kernel_cache import load
from isacnet_signal.resolution import resolve_paths, survey
from isacnet_signal.tables import blank_tables, without_paths


def load_extraction() -> None:
    load(resolve_nothing)


def load_beams() -> None:
    load(scan_nothing)


def scan_nothing() -> None:
    blank, level = blank_tables(1, has_arrays=True), np.ones(1)
    tables = without_paths(blank, np.full((1, 1, 4), 2.0), np.ones((1, 1), complex))
    survey(scanned(tables, np.zeros(1, int), level), 1, level, level)


def resolve_nothing() -> None:
    resolve_paths(blank := blank_tables(1), 1, np.full(1, -1.0))
    without_paths(blank, np.zeros((1, 1, 2)), np.zeros((1, 1), complex))
