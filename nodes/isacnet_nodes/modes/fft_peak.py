"""`plf-fftK`: as `plf`, with the highest cell of a K x K point FFT in place of the exact peak."""

from typing import TYPE_CHECKING

from isacnet_model.arrays import Complexes, Floats
from isacnet_model.bounds import lattice_covariance
from isacnet_model.errors import InputError
from isacnet_model.limits import MAX_FFT_POINTS
from isacnet_model.scenario import Scenario
from isacnet_nodes.modes import one_peak
from isacnet_nodes.modes.base import Reports
from isacnet_nodes.modes.context import Context, Site

if TYPE_CHECKING:
    from isacnet_signal.fft_peaks import FftExtractor


class Kind(one_peak.Kind):
    forms, for_auto = ("plf-fftK", "plf-fftK-ls"), ()
    sizes, example_size = ("FFT size", 2, MAX_FFT_POINTS), 512
    _tables: "tuple[Site, FftExtractor] | None" = None

    def check(self, scenario: Scenario) -> None:
        subcarriers, symbols = scenario.ofdm.shape
        if self.size < max(subcarriers, symbols):
            raise InputError(
                f"{self.name} is smaller than the {subcarriers} x {symbols} grid; "
                f"use at least {max(subcarriers, symbols)} points"
            )

    def peak(self, samples: Complexes, context: Context) -> Reports:
        from isacnet_signal.fft_peaks import FftExtractor  # loads Numba

        site = context.site
        if self._tables is None or self._tables[0] is not site:
            self._tables = site, FftExtractor(site.geometry, site.pilots, site.links, self.size)
        return Reports.of(self._tables[1].peaks(site.echoes(samples)), context.heard)

    def rounding(self, shape: tuple[int, int]) -> Floats:
        return lattice_covariance(shape, self.size)
