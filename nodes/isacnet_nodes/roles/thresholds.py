"""What noise alone scores in a mode, from noise that goes the way that real frames do."""

import copy
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from isacnet_fusion.detection import measured_threshold, trials_for
from isacnet_fusion.estimate import Verdict
from isacnet_fusion.fuser import Fuser
from isacnet_fusion.received import Contribution
from isacnet_model.pulse import pulse
from isacnet_model.streams import Stream, sample_noise
from isacnet_nodes.modes.base import Mode
from isacnet_nodes.modes.built_in import BuiltIn
from isacnet_nodes.modes.checked import blaming, decoded, encoded, fused
from isacnet_nodes.modes.context import Context, FusionContext, Site

# The points of a study often differ only in the echoes, and so can share their thresholds.
_SHARED: OrderedDict[object, float] = OrderedDict()
_MOST_SHARED = 256
OFTEN, _TRIALS_FOR_OFTEN = 0.02, 60
Rule = Callable[[Mode, list[Contribution], FusionContext], Verdict]


class Thresholds:
    """For one mode under one plan: one for each count of receivers and transmitters in a frame.

    The trials draw which ones those are, so that the rate holds on average when messages are lost.
    """

    def __init__(self, mode: Mode, sites: list[Site], formats: dict[int, str]) -> None:
        """`mode` has never been used. `formats` are by receiver, for those that send."""
        self._mode, self._sites, self._formats = mode, sites, formats
        geometry, pilots = self._geometry, self._pilots = sites[0].geometry, sites[0].pilots
        self._known = _SHARED if isinstance(mode, BuiltIn) else OrderedDict()
        arrays = geometry.stations_m, geometry.area_m, pilots.counts, pilots.indices, pilots.values
        self._identity = (
            (geometry.ofdm, geometry.max_speed_mps, geometry.plane_height_m, geometry.noise_w),
            geometry.antennas,
            (*(array.tobytes() for array in arrays), *formats.items()),
            (mode.name, sites[0].seed, sites[0].max_targets),
        )

    def for_detection(self, received: list[Contribution], false_alarm: float, frames: int) -> float:
        """For a run of that many frames."""
        trials = trials_for(
            self._geometry, self._pilots, links_heard(received), false_alarm, frames
        )
        return self._of(received, fused, false_alarm, trials)

    def for_weakness(self, received: list[Contribution]) -> float:
        """Below this score, noise alone would often do as well."""
        affordable = trials_for(self._geometry, self._pilots, links_heard(received), OFTEN, 0)
        return self._of(received, _searched, OFTEN, min(affordable, _TRIALS_FOR_OFTEN))

    def _of(self, received: list[Contribution], rule: Rule, rate: float, trials: int) -> float:
        counts = len(received), round(links_heard(received) / len(received))
        if (key := (self._identity, counts, rule, rate, trials)) not in self._known:
            with blaming(self._mode, "on the frames of noise that set its threshold"):
                self._known[key] = measured_threshold(self._trial(*counts, rule), trials, rate)
            if len(self._known) > _MOST_SHARED:
                self._known.popitem(last=False)
        return self._known[key]

    def _trial(
        self, receivers: int, transmitters: int, rule: Rule
    ) -> Callable[[int, float], Verdict]:
        geometry, pilots, seed = self._geometry, self._pilots, self._sites[0].seed
        fuser, center = Fuser(geometry, pilots), copy.deepcopy(self._mode)
        ends = {q: (copy.deepcopy(self._mode), copy.deepcopy(self._mode)) for q in self._formats}
        stream, elsewhere = Stream(seed, "threshold"), Stream(seed, "threshold grid")

        def fuse_noise(trial: int, threshold: float) -> Verdict:
            pulse()
            draws, heard, received = stream.at(trial), np.zeros(len(pilots.counts), bool), []
            heard[draws.permutation(np.flatnonzero(pilots.counts))[:transmitters]] = True
            for q in sorted(draws.permutation(list(self._formats))[:receivers].tolist()):
                context, grid = Context(trial, heard, self._sites[q], self._formats[q]), None
                noise = sample_noise(draws, context.shape, geometry.noise_w).astype(np.complex64)
                noise.flags.writeable = False
                if center.needs_grid:
                    shape = (*context.shape[:-1], *pilots.shape)
                    grid = sample_noise(elsewhere.at(trial), shape, geometry.noise_w).astype(
                        np.complex64
                    )
                    grid[..., pilots.subcarrier, pilots.symbol] = noise
                if payload := encoded(ends[q][0], noise, replace(context, grid=grid)):
                    received.append(decoded(ends[q][1], payload, context))
            if not received:
                return Verdict("")
            situation = FusionContext(fuser, trial, threshold, seed)
            verdict = rule(center, received, situation)
            return Verdict(
                verdict.status, verdict.estimates, max(situation.best_score, verdict.score)
            )

        return fuse_noise


def _searched(mode: Mode, received: list[Contribution], context: FusionContext) -> Verdict:
    return context.search(received)


def links_heard(received: list[Contribution]) -> int:
    return sum(int(np.count_nonzero(one.heard)) for one in received)
