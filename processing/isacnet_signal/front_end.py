"""A receiver's first stage: lost REs are filled in, and static paths and offsets taken out."""

from typing import NamedTuple

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_signal.clutter import StaticPaths
from isacnet_signal.correlator import Echoes
from isacnet_signal.frames import Frames
from isacnet_signal.lost import filled_in
from isacnet_signal.noise import most_paths
from isacnet_signal.warmup import learn


class Clean(NamedTuple):
    samples: Complexes  # (R,)
    links: Bools  # (P,) those that they hold
    spent: Floats  # (P,) the REs' worth of noise that was lost, or taken out with the errors
    rescaled: bool = False  # whether the level of their noise is arbitrary


def mended(echoes: Echoes, heard: Bools, max_targets: int) -> Clean:
    """One frame on the links `heard` (P,), with its static paths left in."""
    frames, correlator = Frames.of(echoes, heard), echoes.correlator
    samples = correlator.by_row(filled_in(frames, most_paths(max_targets)))[0]
    return Clean(samples, heard, correlator.pilots.counts - frames.counts * 1.0)


class FrontEnd:
    """Each link warms up when it is first heard, and again if it moves to unheard subcarriers."""

    def __init__(
        self,
        subcarriers: int,
        warmup_frames: int,
        max_targets: int,
        direct_delay_bins: Floats,
        calibrates: bool,
    ) -> None:
        """`direct_delay_bins` (P,) is where each link's direct path would lie."""
        self._warmup_frames, self._max_targets = warmup_frames, max_targets
        self._direct_delay_bins, self._calibrates = direct_delay_bins, calibrates
        links = len(direct_delay_bins)
        self._static = StaticPaths(links, subcarriers, max_targets, warmup_frames)
        self._warmup: list[Echoes] = []
        self._learning = np.zeros(links, bool)  # new, and heard in every frame of `_warmup`

    def clean(self, echoes: Echoes, heard: Bools) -> Clean:
        """One frame (1, R), on the links `heard` (P,)."""
        frames, correlator = Frames.of(echoes, heard), echoes.correlator
        ready = self._static.covers(frames)
        self._warm_up(echoes, heard & ~ready)
        lost = correlator.pilots.counts - frames.counts * 1.0
        if not ready.any():
            return Clean(np.zeros_like(echoes.samples[0]), ready, lost)
        cleaned = self._static.clean(frames if (ready == heard).all() else Frames.of(echoes, ready))
        samples = correlator.by_row(cleaned.samples)[0]
        return Clean(samples, ready, lost + cleaned.spent, cleaned.rescaled)

    def _warm_up(self, echoes: Echoes, new: Bools) -> None:
        if not self._warmup or not (self._learning & new).any():
            self._warmup, self._learning = [], new
        self._learning = self._learning & new
        if self._learning.any():
            self._warmup.append(echoes)
        if len(self._warmup) == self._warmup_frames:
            frames, self._warmup = Frames.stacked(self._warmup, self._learning), []
            found = learn(frames, self._direct_delay_bins, self._calibrates, self._max_targets)
            self._static.take_in(*found, self._learning)
