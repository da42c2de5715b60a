"""A receiver's first stage: a warm-up, after which static paths and offsets are taken out."""

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_model.pilots import Pilots
from isacnet_signal.calibration import Offsets, calibrate
from isacnet_signal.clutter import StaticResponse, learn_clutter
from isacnet_signal.correlator import Echoes
from isacnet_signal.target_fit import TargetFit, settle

_UPDATE_REFITS = 3


class FrontEnd:
    """Each link warms up when it is first heard, and again if it moves to unheard subcarriers."""

    def __init__(
        self,
        shape: tuple[int, int],
        warmup_frames: int,
        max_targets: int,
        direct_delay_bins: Floats | None,
    ) -> None:
        """`shape` is (P, N). With `direct_delay_bins` (P,) it also calibrates."""
        self._warmup_frames, self._max_targets = warmup_frames, max_targets
        self._direct_delay_bins = direct_delay_bins
        self._response = StaticResponse(np.zeros(shape, complex), np.zeros(shape))
        self._offsets = Offsets(np.zeros(shape[0]), np.zeros(shape[0]))
        self._pilots: Pilots | None = None
        self._frames_heard: Floats = np.zeros(shape[0])  # what the response is worth now
        self._warmup: list[Complexes] = []
        self._learning = np.zeros(shape[0], bool)  # new, and heard in every frame of `_warmup`

    def clean(self, echoes: Echoes, heard: Bools) -> tuple[Complexes, Bools]:
        """One frame's cleaned samples (1, R), and which of the links `heard` (P,) they hold."""
        pilots = echoes.correlator.pilots
        if pilots is not self._pilots:
            self._pilots, self._warmup = pilots, []
            self._frames_heard = self._response.frames_heard(pilots)
        ready = heard & (self._frames_heard > 0)
        samples = echoes.samples * ready[pilots.tx]
        if ready.any():
            turn, response = np.ones_like(samples), self._response.only(ready)
            if self._direct_delay_bins is not None:
                live = echoes.with_samples(samples)
                samples, turn = self._offsets.align(live, response, self._max_targets)
            if (self._frames_heard[ready] < self._warmup_frames / 2).any():
                self._go_on_learning(echoes.with_samples(samples), turn, ready)
            samples = samples - turn * self._response.only(ready).samples(pilots)
        self._warm_up(echoes, heard & ~ready)
        return samples, ready

    def _warm_up(self, echoes: Echoes, new: Bools) -> None:
        if not self._warmup or not (self._learning & new).any():
            self._warmup, self._learning = [], new
        self._learning = learning = self._learning & new
        if learning.any():
            self._warmup.append(echoes.samples[0])
        if len(self._warmup) < self._warmup_frames:
            return
        samples = np.array(self._warmup) * learning[echoes.correlator.pilots.tx]
        frames = Echoes(echoes.correlator, samples, np.zeros(len(samples), int))
        if self._direct_delay_bins is None:
            response = learn_clutter(frames, self._max_targets)
        else:
            response, found = calibrate(frames, self._direct_delay_bins, self._max_targets)
            self._offsets = Offsets(
                np.where(learning, found.delay_bins, self._offsets.delay_bins),
                np.where(learning, found.doppler_bins, self._offsets.doppler_bins),
            )
        self._response = self._response.only(~learning).merged(response.only(learning))
        self._warmup, self._frames_heard[learning] = [], self._warmup_frames

    def _go_on_learning(self, echoes: Echoes, turn: Complexes, ready: Bools) -> None:
        """A new plan can lean on subcarriers that the old one barely lit."""
        pilots, before = echoes.correlator.pilots, self._response

        def learn_from(static: Complexes) -> Echoes:
            heard = StaticResponse.fit(pilots, (static * turn.conj())[0])
            self._response = before.merged(heard.only(ready))
            return echoes.with_samples(echoes.samples - expected())

        def expected() -> Complexes:
            return turn * self._response.only(ready).samples(pilots)

        def refit(targets: TargetFit) -> Echoes:
            return learn_from(expected() + targets.residual.samples)

        settle(learn_from(echoes.samples), self._max_targets, refit, _UPDATE_REFITS)
        self._frames_heard[ready] += 1
