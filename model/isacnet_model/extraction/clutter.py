"""Learning a receiver's static paths while targets are present.

Whatever does not move has one gain per transmitter and subcarrier, the same on every symbol of
every frame. That holds under any plan that stays on the subcarriers that were heard.
"""

from dataclasses import dataclass

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_model.extraction.correlator import Echoes
from isacnet_model.extraction.multipath import fit_paths, resolve_paths
from isacnet_model.pilots import Pilots

SEARCH_ROUNDS = 4
FITS_PER_ROUND = 12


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

    def frames_heard(self, pilots: Pilots) -> float:
        """How many frames of these pilots the least known of their gains is worth."""
        frame_w = self.fit(pilots, pilots.values).heard_w
        return float(np.min(self.heard_w[frame_w > 0] / frame_w[frame_w > 0]))

    def merged(self, other: "StaticResponse") -> "StaticResponse":
        heard_w = self.heard_w + other.heard_w
        share = other.heard_w / np.where(heard_w > 0, heard_w, 1)
        return StaticResponse(self.gain + share * (other.gain - self.gain), heard_w)


def learn_clutter(warmup: Echoes, max_targets: int) -> StaticResponse:
    """From W frames (W, R). A plain mean would keep 1 / W of the targets' echoes."""
    pilots, frames = warmup.correlator.pilots, len(warmup.samples)
    response = StaticResponse.fit(pilots, warmup.samples.mean(0), frames)
    for _ in range(SEARCH_ROUNDS):
        moving = warmup.with_samples(warmup.samples - response.samples(pilots))
        paths = resolve_paths(moving, max_targets)
        for _ in range(FITS_PER_ROUND):
            static = response.samples(pilots)
            rest = fit_paths(warmup.with_samples(warmup.samples - static), *paths).residual
            response = StaticResponse.fit(pilots, static + rest.mean(0), frames)
    return response


def target_echoes(cleaned: Echoes, max_targets: int) -> Complexes:
    """(B, R) the part of the samples that stands out as targets."""
    return cleaned.samples - fit_paths(cleaned, *resolve_paths(cleaned, max_targets)).residual
