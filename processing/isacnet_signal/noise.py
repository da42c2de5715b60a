"""A receiver's noise, measured as what is left of its samples once their paths are fitted."""

import math
from collections import deque

import numpy as np

from isacnet_model.arrays import Bools, Floats
from isacnet_signal.beams import LISTED, scanned
from isacnet_signal.correlator import Echoes
from isacnet_signal.multipath import energy_left
from isacnet_signal.resolution import SPARE_PATHS, survey
from isacnet_signal.tables import tables_of

_REMEMBERED_FRAMES = 8
_ENOUGH_RES = (
    5000  # for a level that nothing else vouches for: its error is then half the tolerance
)
_MOST_PATHS = 8  # unless more targets are expected
_RES_PER_PATH = 4  # a path's fit takes up two, and with fewer left the rest says too little
_DEVIATIONS = 4
_TOLERANCE = 0.03  # moves a false-alarm rate by about a factor of two
_HIGHEST_LIFTED_SNR = 1e6  # samples with no noise at all must not be lifted without end


def most_paths(max_targets: int) -> int:
    """How many a link is searched for, to leave nothing but noise."""
    return max(max_targets + SPARE_PATHS, _MOST_PATHS)


def chance_factor(res: float) -> float:
    """By how much chance alone may move a level that is measured on so many REs."""
    return math.exp(_TOLERANCE + _DEVIATIONS / math.sqrt(res))


class NoiseMeter:
    """Levels are in units of the noise that the scenario states."""

    def __init__(self, max_targets: int) -> None:
        self._max_targets = max_targets
        # Per frame: the energy left, the REs that it is spread over, and what may hide in it.
        self._frames: deque[tuple[float, float, float]] = deque()
        self._strongest = 0.0
        self.looks = 0
        self.trusts_scenario = True  # otherwise the level counts even if it is close to 1

    @property
    def wants_more(self) -> bool:
        return not self.trusts_scenario and self._sum(1) < _ENOUGH_RES

    @property
    def level(self) -> float | None:
        """None until there has been a link with enough REs."""
        return self._sum(0) / self._sum(1) if self._frames else None

    @property
    def differs(self) -> bool:
        """Whether the level is not 1, by more than chance and echoes too weak to be found."""
        if (level := self.level) is None:
            return False
        factor = chance_factor(self._sum(1))
        return not 1 / factor <= level <= factor + self._sum(2) / self._sum(1)

    @property
    def gain(self) -> float:
        """The factor on the samples' power that brings their noise to the scenario's.

        Every threshold and covariance counts on that noise, and so does the search's speed.
        """
        if self.level is None or (self.trusts_scenario and not self.differs):
            return 1.0
        most = max(_HIGHEST_LIFTED_SNR / max(self._strongest, 1e-300), 1)
        return min(1 / max(self.level or 0, 1e-300), most)

    def measure(self, echoes: Echoes, heard: Bools, spent: Floats | float = 0.0) -> None:
        """Take in one frame (K, R), on the links `heard` (P,).

        `spent` (P,) is how many samples' worth of noise they have lost.
        """
        pilots, self.looks = echoes.correlator.pilots, self.looks + 1
        counts = pilots.counts - np.asarray(spent, float) / len(echoes.samples)  # at one element
        links = heard & (counts >= _RES_PER_PATH * (self._max_targets + SPARE_PATHS))
        if not links.any():
            return
        energy = pilots.sum_by_tx((np.abs(echoes.samples.astype(complex)) ** 2).mean(0))
        self._strongest = float(energy.max())
        level = (self.level or 1.0) if self.differs else 1.0
        left, free, hidden = self._left(echoes, counts, links, level)
        if not 0.7 < left / free / level < 1.4:
            # Which peaks are paths depends on the level. From below, that settles in two steps.
            left, free, _ = self._left(echoes, counts, links, 0.0)
            left, free, hidden = self._left(echoes, counts, links, left / free)
        self._frames.append((left, free, hidden))
        kept_res = 0 if self.trusts_scenario else _ENOUGH_RES
        while (
            len(self._frames) > _REMEMBERED_FRAMES and self._sum(1) - self._frames[0][1] >= kept_res
        ):
            self._frames.popleft()

    def _left(
        self, echoes: Echoes, counts: Floats, links: Bools, level: float
    ) -> tuple[float, float, float]:
        """The energy that the paths leave, its free REs, and what unfound targets may add to it."""
        most = min(most_paths(self._max_targets), int(counts[links].min()) // _RES_PER_PATH)
        threshold = np.where(links, level * echoes.noise_ceiling, np.inf)
        tables, listed = tables_of(echoes), level * echoes.noise_level(LISTED)
        if tables.profiles is not None:
            tables = scanned(tables, np.flatnonzero(links), listed)
        paths = survey(tables, most, threshold, listed)[0]
        used = slice(max(int(paths.present.max()), 1))
        left = energy_left(echoes, paths.coordinates[:, used, :2], paths.own[:, used] > 0)
        hidden = np.maximum(self._max_targets - paths.present, 0) * echoes.noise_ceiling
        free = len(echoes.samples) * (counts - paths.present) - paths.present
        return float(left[links].sum()), float(free[links].sum()), float(hidden[links].sum())

    def _sum(self, entry: int) -> float:
        return sum(frame[entry] for frame in self._frames)
