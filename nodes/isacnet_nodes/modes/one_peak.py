"""`plf`: each link's highest peak, fitted by least squares; weighted, unless it ends in -ls."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from isacnet_fusion.estimate import Verdict
from isacnet_fusion.received import Contribution
from isacnet_model import bounds
from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Complexes, Floats
from isacnet_model.pilots import Pilots
from isacnet_nodes.modes.base import BoundContext, Reports
from isacnet_nodes.modes.built_in import BuiltIn, Prospect
from isacnet_nodes.modes.context import Context, FusionContext
from isacnet_nodes.modes.top_peaks import loss_of_peaks
from isacnet_nodes.wire.payloads import pack_reports, read_reports, report_bytes


class Kind(BuiltIn):
    forms: ClassVar[tuple[str, ...]] = ("plf", "plf-ls")
    for_auto: ClassVar[tuple[str, ...]] = ("plf",)

    @property
    def is_weighted(self) -> bool:
        return not self.form.endswith("-ls")

    def peak(self, samples: Complexes, context: Context) -> Reports:
        return context.peaks(samples, resolve=False)

    def rounding(self, shape: tuple[int, int]) -> Floats:
        """(2, 2) what finding the peak adds to the covariance of delay and Doppler, in bins²."""
        return np.zeros((2, 2))

    def encode(self, samples: Complexes, context: Context) -> bytes:
        return pack_reports(self.peak(samples, context), context.site.periods, None)

    def decode(self, payload: bytes, context: Context) -> Reports:
        """A lone peak's strength is in its covariance."""
        pilots = context.pilots
        reports = read_reports(
            payload, context.site.periods, context.site.middles[context.heard], None
        )
        assert reports.covariance is not None
        spread = reports.covariance[:, :2, :2].trace(axis1=1, axis2=2)
        noise = np.maximum(spread - self.rounding(pilots.shape).trace(), 1e-7 * spread)
        unit = pilots.unit_covariance[context.heard].trace(axis1=1, axis2=2)
        return replace(reports, strength=(unit / noise)[:, None])

    def fuse(self, received: list[Contribution], context: FusionContext) -> Verdict:
        return context.least_squares(received, self.is_weighted)

    def bound(self, context: BoundContext) -> Floats:
        information = context.information
        if (rounding := self.rounding(context.geometry.ofdm.shape)).any():
            information = context.rounded(np.pad(rounding, (0, information.shape[-1] - 2)))
        if self.is_weighted:
            return context.crb(information)
        return bounds.unweighted_covariance(context.geometry, context.jacobian, information)

    def payload_bytes(self, pilots: Pilots, links: int, aperture: Aperture) -> int:
        return links * report_bytes(None, aperture)

    def expected_loss(self, prospect: Prospect) -> float:
        return loss_of_peaks(prospect, 1) + 2e-3  # just behind `plf-top1`
