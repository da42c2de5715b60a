"""`plf-topK`: each link's K strongest peaks. The fusion center finds those that agree."""

import math

import numpy as np

from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Complexes
from isacnet_model.limits import MAX_PEAKS
from isacnet_model.pilots import Pilots
from isacnet_nodes.modes.base import Reports
from isacnet_nodes.modes.built_in import BuiltIn, Prospect
from isacnet_nodes.modes.context import Context
from isacnet_nodes.wire.payloads import pack_reports, read_reports, report_bytes
from isacnet_signal.correlator import noise_peaks

# What a link's unreported echo costs, in multiples of the variance: its information is lost,
# and now and then the whole estimate.
_MISS_COST = 2.0


class Kind(BuiltIn):
    forms, sizes, example_size = ("plf-topK",), ("peak count", 1, MAX_PEAKS), 4
    for_auto = tuple(f"plf-top{count}" for count in (16, 12, 8, 6, 5, 4, 3, 2, 1))

    def encode(self, samples: Complexes, context: Context) -> bytes:
        return pack_reports(context.peaks(samples, self.size), context.site.periods, self.size)

    def decode(self, payload: bytes, context: Context) -> Reports:
        return read_reports(
            payload, context.site.periods, context.site.middles[context.heard], self.size
        )

    def payload_bytes(self, pilots: Pilots, links: int, aperture: Aperture) -> int:
        return links * report_bytes(self.size, aperture)

    def expected_loss(self, prospect: Prospect) -> float:
        # The last term ranks reports below echoes, and few peaks below many, when none is missed.
        return loss_of_peaks(prospect, self.size) + 1e-3 / self.size


def loss_of_peaks(prospect: Prospect, peaks: int) -> float:
    """From targets that have no place in the list, and the chance that noise fills all places."""
    used = prospect.pilots.counts > 0
    information = prospect.pilots.unit_information[used]
    rivals, power = noise_peaks(prospect.searched_bins2, information, prospect.aperture)
    spread, weights = np.polynomial.hermite.hermgauss(15)
    strength = np.maximum((np.sqrt(prospect.snr[used, None] + 0.5) + spread) ** 2, 1)
    higher = rivals[:, None] * strength**power * np.exp(-strength)  # the mean of a Poisson count
    fewer = np.exp(-higher) * sum(higher**k / math.factorial(k) for k in range(peaks))
    missed = np.maximum(1 - fewer, 0) @ weights / weights.sum()
    return float(_MISS_COST * missed.mean() + max(prospect.max_targets - peaks, 0))
