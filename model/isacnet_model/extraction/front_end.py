"""A receiver's first stage: a warm-up, after which static paths and offsets are taken out."""

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_model.extraction.calibration import Offsets, calibrate
from isacnet_model.extraction.clutter import StaticResponse, learn_clutter, target_echoes
from isacnet_model.extraction.correlator import Echoes
from isacnet_model.pilots import Pilots

_UPDATE_FITS = 4


class FrontEnd:
    def __init__(
        self, warmup_frames: int, max_targets: int, direct_delay_bins: Floats | None
    ) -> None:
        """With `direct_delay_bins` (P,) it calibrates; without, it only removes clutter."""
        self._warmup_frames = warmup_frames
        self._max_targets = max_targets
        self._direct_delay_bins = direct_delay_bins
        self._response: StaticResponse | None = None
        self._offsets: Offsets | None = None
        self._pilots: Pilots | None = None
        self._frames_heard = 0.0  # what the response is worth under these pilots
        self._warmup: list[Complexes] = []

    def clean(self, echoes: Echoes, all_heard: bool) -> Complexes | None:
        """One frame's cleaned samples (1, R), or None during a warm-up.

        It warms up again if the pilots move to subcarriers that it has never heard. A frame from
        which a transmitter is missing teaches it nothing.
        """
        pilots = echoes.correlator.pilots
        if pilots is not self._pilots:
            self._pilots, self._warmup = pilots, []
            self._frames_heard = self._response.frames_heard(pilots) if self._response else 0
        if self._response is None or not self._frames_heard:
            if all_heard:
                self._warm_up(echoes)
            return None

        samples, turn = echoes.samples, np.ones_like(echoes.samples)
        if self._offsets is not None:
            samples, turn = self._offsets.align(echoes, self._response, self._max_targets)
        if all_heard and self._frames_heard < self._warmup_frames / 2:
            self._response = self._updated(self._response, echoes.with_samples(samples), turn)
            self._frames_heard += 1
        return samples - turn * self._response.samples(pilots)

    def _warm_up(self, echoes: Echoes) -> None:
        self._warmup.append(echoes.samples[0])
        if len(self._warmup) < self._warmup_frames:
            return
        frames = Echoes(echoes.correlator, np.array(self._warmup), np.zeros(len(self._warmup), int))
        self._warmup, self._frames_heard = [], self._warmup_frames
        if self._direct_delay_bins is None:
            self._response = learn_clutter(frames, self._max_targets)
        else:
            self._response, self._offsets = calibrate(
                frames, self._direct_delay_bins, self._max_targets
            )

    def _updated(self, response: StaticResponse, echoes: Echoes, turn: Complexes) -> StaticResponse:
        """A new plan can lean on subcarriers that the old one barely lit, so go on learning."""
        pilots, moving = echoes.correlator.pilots, np.zeros_like(echoes.samples)
        for _ in range(_UPDATE_FITS):
            static = ((echoes.samples - moving) * turn.conj())[0]
            updated = response.merged(StaticResponse.fit(pilots, static))
            cleaned = echoes.with_samples(echoes.samples - turn * updated.samples(pilots))
            moving = target_echoes(cleaned, self._max_targets)
        return updated
