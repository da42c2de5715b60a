"""Learning a receiver's static paths while targets are present.

Whatever does not move has one gain per transmitter and subcarrier, the same on every symbol of
every frame. That holds under any plan that stays on the subcarriers that were heard.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_model.pilots import Pilots
from isacnet_signal.correlator import Echoes
from isacnet_signal.target_fit import TargetFit, settle

WARMUP_REFITS = 4


@dataclass(frozen=True)
class StaticResponse:
    gain: Complexes  # (P, N)
    heard_w: Floats  # (P, N) the pilot power behind each gain, summed over frames

    @classmethod
    def fit(cls, pilots: Pilots, samples: Complexes, frames: int = 1) -> "StaticResponse":
        """The least-squares gains for samples (R,) that are the mean of this many frames."""
        shape = (len(pilots.counts), pilots.shape[0])
        total: Complexes = np.zeros(shape, complex)
        power_w = np.zeros(shape)
        np.add.at(total, (pilots.tx, pilots.subcarrier), samples * pilots.values.conj())
        np.add.at(power_w, (pilots.tx, pilots.subcarrier), pilots.power_w)
        return cls(np.asarray(total / np.where(power_w > 0, power_w, 1), complex), frames * power_w)

    def samples(self, pilots: Pilots) -> Complexes:
        """(R,) what the static paths make of these pilots."""
        return np.asarray(self.gain[pilots.tx, pilots.subcarrier] * pilots.values)

    def frames_heard(self, pilots: Pilots) -> Floats:
        """(P,) how many frames of these pilots each transmitter's least known gain is worth."""
        frame_w = self.fit(pilots, pilots.values).heard_w
        frames = np.divide(
            self.heard_w, frame_w, out=np.full(frame_w.shape, np.inf), where=frame_w > 0
        )
        return np.asarray(frames.min(1))

    def only(self, transmitters: Bools) -> "StaticResponse":
        """With nothing known of the others."""
        return StaticResponse(
            self.gain * transmitters[:, None], self.heard_w * transmitters[:, None]
        )

    def merged(self, other: "StaticResponse") -> "StaticResponse":
        heard_w = self.heard_w + other.heard_w
        share = other.heard_w / np.where(heard_w > 0, heard_w, 1)
        return StaticResponse(self.gain + share * (other.gain - self.gain), heard_w)


def learn_clutter(warmup: Echoes, max_targets: int) -> StaticResponse:
    """From W frames (W, R). A plain mean would keep 1 / W of the targets' echoes."""
    pilots, frames = warmup.correlator.pilots, len(warmup.samples)
    static = static_part(pilots, warmup.samples.mean(0))

    def refit(targets: TargetFit) -> Echoes:
        nonlocal static
        static = static + targets.common_error(partial(static_part, pilots))
        return warmup.with_samples(warmup.samples - static)

    settle(warmup.with_samples(warmup.samples - static), max_targets, refit, WARMUP_REFITS)
    return StaticResponse.fit(pilots, static, frames)


def static_part(pilots: Pilots, samples: Complexes) -> Complexes:
    """(R,) the nearest that static paths can come to the samples (R,)."""
    return StaticResponse.fit(pilots, samples).samples(pilots)
