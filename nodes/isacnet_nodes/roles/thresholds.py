"""A mode's detection thresholds, from noise that goes the way that real frames do."""

from collections import OrderedDict
from collections.abc import Callable

import numpy as np

from isacnet_fusion.detection import measured_threshold, trials_for
from isacnet_fusion.estimate import Verdict
from isacnet_fusion.fuser import Contribution, Fuser
from isacnet_model.geometry import Deployment
from isacnet_model.modes import Format
from isacnet_model.pilots import Pilots
from isacnet_model.scenario import Fusion
from isacnet_model.streams import Stream, complex_noise
from isacnet_nodes.roles.decoder import Decoder
from isacnet_nodes.roles.encoder import Encoder
from isacnet_nodes.wire.messages import Uplink

# The points of a study often differ only in the echoes, and so can share their thresholds.
_MEASURED: OrderedDict[object, float] = OrderedDict()
_MOST_REMEMBERED = 256


class Thresholds:
    """For one mode under one plan: one for each count of receivers and transmitters in a frame.

    The trials draw which ones those are, so that the rate holds on average when messages are lost.
    """

    def __init__(
        self,
        deployment: Deployment,
        pilots: Pilots,
        settings: Fusion,
        formats: dict[int, Format],
        fused_as: Format | None,
        seed: int,
        pulse: Callable[[], None],
    ) -> None:
        """`formats` are by receiver. `pulse` is called often, to show that the node is at work."""
        self._deployment, self._pilots, self._settings = deployment, pilots, settings
        self._formats, self._fused_as, self._seed, self._pulse = formats, fused_as, seed, pulse
        arrays = (
            deployment.stations_m,
            deployment.area_m,
            pilots.counts,
            pilots.indices,
            pilots.values,
        )
        self._identity = (
            (deployment.ofdm, deployment.max_speed_mps, deployment.plane_height_m),
            (*(array.tobytes() for array in arrays), *formats.items(), fused_as, seed),
            (deployment.noise_w, settings.false_alarm_per_frame, settings.max_targets),
        )

    def of(self, contributions: list[Contribution]) -> float | None:
        """None if no detection is asked for."""
        if (false_alarm := self._settings.false_alarm_per_frame) is None or not contributions:
            return None
        links = sum(int(np.count_nonzero(one.heard)) for one in contributions)
        counts = len(contributions), round(links / len(contributions))
        if (key := (self._identity, counts)) not in _MEASURED:
            _MEASURED[key] = self._measure(*counts, false_alarm)
            if len(_MEASURED) > _MOST_REMEMBERED:
                _MEASURED.popitem(last=False)
        return _MEASURED[key]

    def _measure(self, receivers: int, transmitters: int, false_alarm: float) -> float:
        deployment, pilots = self._deployment, self._pilots
        fuser, decoder = Fuser(deployment, pilots), Decoder(deployment)
        encoders = {
            q: Encoder(deployment, pilots, q, self._settings.max_targets) for q in self._formats
        }
        stream, grid = Stream(self._seed, "threshold"), np.zeros(pilots.shape, np.complex64)

        def fuse_noise(trial: int, threshold: float) -> Verdict:
            self._pulse()
            draws, heard, contributions = stream.at(trial), np.zeros(len(pilots.counts), bool), []
            heard[draws.permutation(np.flatnonzero(pilots.counts))[:transmitters]] = True
            unheard = tuple(np.flatnonzero(~heard).tolist())
            for q in sorted(draws.permutation(list(self._formats))[:receivers].tolist()):
                noise = complex_noise(draws, len(pilots.tx), deployment.noise_w).astype(
                    np.complex64
                )
                grid.flat[pilots.indices] = noise
                (payload,) = encoders[q].payloads([self._formats[q]], noise, grid, heard)
                uplink = Uplink(q, trial, 0, 0, unheard, payload)
                contributions.append(decoder.read(uplink, self._formats[q], pilots))
            return fuser.fuse(list(filter(None, contributions)), self._fused_as, threshold)

        trials = trials_for(deployment, pilots, receivers * transmitters, false_alarm)
        return measured_threshold(fuse_noise, trials, false_alarm)
