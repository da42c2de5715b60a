"""A receiver's first stage: a warm-up, after which static paths and offsets are taken out."""

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_model.extraction.calibration import Calibrator
from isacnet_model.extraction.clutter import ClutterRemover
from isacnet_model.extraction.correlator import Echoes
from isacnet_model.pilots import Pilots


class FrontEnd:
    def __init__(
        self, warmup_frames: int, max_targets: int, direct_delay_bins: Floats | None
    ) -> None:
        """With `direct_delay_bins` (P,) it calibrates; without, it only removes clutter."""
        self._warmup_frames = warmup_frames
        self._max_targets = max_targets
        self._direct_delay_bins = direct_delay_bins
        self._cleaner: Calibrator | ClutterRemover | None = None
        self._heard: list[Complexes] = []
        self._heard_under: Pilots | None = None

    def clean(self, echoes: Echoes, all_heard: bool) -> Complexes | None:
        """One frame's cleaned samples (1, R), or None while the receiver is still learning.

        It learns again if the pilots move to subcarriers that it has not heard. A frame from
        which a transmitter is missing teaches it nothing.
        """
        pilots = echoes.correlator.pilots
        if self._cleaner is not None and self._cleaner.response.covers(pilots):
            return self._cleaner.clean(echoes)
        if pilots is not self._heard_under:
            self._heard, self._heard_under = [], pilots
        if all_heard:
            self._heard.append(echoes.samples[0])
        if len(self._heard) == self._warmup_frames:
            rows = np.zeros(len(self._heard), int)
            warmup = Echoes(echoes.correlator, np.array(self._heard), rows)
            self._heard = []
            if self._direct_delay_bins is None:
                self._cleaner = ClutterRemover.learn(warmup, self._max_targets)
            else:
                self._cleaner = Calibrator.learn(warmup, self._direct_delay_bins, self._max_targets)
        return None
