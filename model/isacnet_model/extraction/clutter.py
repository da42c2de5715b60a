"""Learning a receiver's static paths while targets are present, and subtracting them.

Whatever does not move has one gain per transmitter and subcarrier, the same on every symbol of
every frame. That holds under any plan that stays on the subcarriers that were heard.
"""

from dataclasses import dataclass

import numpy as np

from isacnet_model.arrays import Complexes
from isacnet_model.extraction.correlator import Echoes
from isacnet_model.extraction.multipath import fit_paths, resolve_paths
from isacnet_model.pilots import Pilots

SEARCH_ROUNDS = 4
FITS_PER_ROUND = 12


@dataclass(frozen=True)
class StaticResponse:
    gain: Complexes  # (P, N); NaN where the transmitter was not heard

    @classmethod
    def fit(cls, pilots: Pilots, samples: Complexes) -> "StaticResponse":
        """The least-squares gains for one frame's samples (R,)."""
        shape = (len(pilots.counts), pilots.shape[0])
        total, power_w = np.zeros(shape, complex), np.zeros(shape)
        np.add.at(total, (pilots.tx, pilots.subcarrier), samples * pilots.values.conj())
        np.add.at(power_w, (pilots.tx, pilots.subcarrier), pilots.power_w)
        return cls(np.divide(total, power_w, out=np.full(shape, np.nan + 0j), where=power_w > 0))

    def samples(self, pilots: Pilots) -> Complexes:
        """(R,) what the static paths make of these pilots."""
        return np.asarray(self.gain[pilots.tx, pilots.subcarrier] * pilots.values)

    def covers(self, pilots: Pilots) -> bool:
        return bool(np.isfinite(self.gain[pilots.tx, pilots.subcarrier]).all())


@dataclass(frozen=True)
class ClutterRemover:
    response: StaticResponse

    @classmethod
    def learn(cls, warmup: Echoes, max_targets: int) -> "ClutterRemover":
        """From W frames (W, R). A plain mean would keep 1 / W of the targets' echoes."""
        pilots = warmup.correlator.pilots
        response = StaticResponse.fit(pilots, warmup.samples.mean(0))
        for _ in range(SEARCH_ROUNDS):
            moving = warmup.with_samples(warmup.samples - response.samples(pilots))
            paths = resolve_paths(moving, max_targets)
            for _ in range(FITS_PER_ROUND):
                static = response.samples(pilots)
                rest = fit_paths(warmup.with_samples(warmup.samples - static), *paths).residual
                response = StaticResponse.fit(pilots, static + rest.mean(0))
        return cls(response)

    def clean(self, echoes: Echoes) -> Complexes:
        """One frame's samples (1, R), less the static paths."""
        return echoes.samples - self.response.samples(echoes.correlator.pilots)
