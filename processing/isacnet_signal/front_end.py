"""A receiver's first stage: lost REs are filled in, and static paths and offsets taken out."""

from typing import NamedTuple

import numpy as np

from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_signal.array_warmup import learn_at_elements
from isacnet_signal.clutter import StaticPaths
from isacnet_signal.correlator import Echoes
from isacnet_signal.frames import Frames
from isacnet_signal.lost import filled_in
from isacnet_signal.noise import most_paths


class Clean(NamedTuple):
    samples: Complexes  # (K, R)
    links: Bools  # (P,) those that they hold
    spent: Floats  # (P,) the samples' worth of noise that was lost, or taken out with the errors
    rescaled: bool = False  # whether the level of their noise is arbitrary


def mended(echoes: Echoes, heard: Bools, max_targets: int) -> Clean:
    """One frame on the links `heard` (P,), with its static paths left in."""
    frames = Frames.of(echoes, heard)
    samples = filled_in(frames, echoes.aperture or Aperture(), most_paths(max_targets))
    return Clean(echoes.correlator.by_row(samples), heard, _lost(frames))


def _lost(frames: Frames) -> Floats:
    return frames.total(frames.correlator.pilots.counts[frames.layout.tx] - frames.counts * 1.0)


class FrontEnd:
    """Each link warms up when it is first heard, and again if it moves to unheard subcarriers."""

    def __init__(
        self,
        subcarriers: int,
        warmup_frames: int,
        max_targets: int,
        direct_bins: Floats,
        calibrates: bool,
        aperture: Aperture,
    ) -> None:
        """`direct_bins` (P, C) is where each link's direct path would lie."""
        self._warmup_frames, self._max_targets = warmup_frames, max_targets
        self._direct_bins, self._calibrates = direct_bins, calibrates
        links = len(direct_bins)
        self._static = StaticPaths(links, aperture, subcarriers, max_targets, warmup_frames)
        self._warmup: list[Echoes] = []
        self._learning = np.zeros(links, bool)  # new, and heard in every frame of `_warmup`

    def clean(self, echoes: Echoes, heard: Bools) -> Clean:
        """One frame (K, R), on the links `heard` (P,)."""
        frames, correlator = Frames.of(echoes, heard), echoes.correlator
        ready = self._static.covers(frames)
        self._warm_up(echoes, heard & ~ready)
        lost = _lost(frames)
        if not ready.any():
            return Clean(np.zeros_like(echoes.samples), ready, lost)
        cleaned = self._static.clean(frames if (ready == heard).all() else Frames.of(echoes, ready))
        samples = correlator.by_row(cleaned.samples)
        return Clean(samples, ready, lost + cleaned.spent, cleaned.rescaled)

    def _warm_up(self, echoes: Echoes, new: Bools) -> None:
        if not self._warmup or not (self._learning & new).any():
            self._warmup, self._learning = [], new
        self._learning = self._learning & new
        if self._learning.any():
            self._warmup.append(echoes)
        if len(self._warmup) == self._warmup_frames:
            warmup, self._warmup = self._warmup, []
            found = learn_at_elements(
                warmup, self._learning, self._direct_bins, self._calibrates, self._max_targets
            )
            self._static.take_in(*found, self._learning)
