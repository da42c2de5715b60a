"""What a receiver makes of one frame's samples in each format."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from isacnet_model.arrays import Bools, Complexes
from isacnet_model.geometry import Deployment
from isacnet_model.modes import Format
from isacnet_model.pilots import Pilots
from isacnet_nodes.wire import payloads
from isacnet_signal.correlator import Correlator, Echoes
from isacnet_signal.peaks import Peaks
from isacnet_signal.window import Window

if TYPE_CHECKING:
    from isacnet_signal.fft_peaks import FftExtractor

_ONE_ROW = np.zeros(1, int)


class Encoder:
    """For one receiver under one set of pilots."""

    def __init__(
        self, deployment: Deployment, pilots: Pilots, receiver: int, max_targets: int
    ) -> None:
        self._deployment, self.pilots, self._max_targets = deployment, pilots, max_targets
        self._links = deployment.links_of(receiver)
        self._ffts: dict[int, FftExtractor] = {}
        self.noise_amplitude = float(np.sqrt(deployment.noise_w))

    def echoes(self, samples: Complexes) -> Echoes:
        """The sensing REs (R,), in square-root watts, ready for extraction."""
        scaled = samples[None].astype(complex) / self.noise_amplitude
        return Echoes(self._correlator, scaled, _ONE_ROW)

    def payloads(
        self, forms: list[Format], samples: Complexes, grid: Complexes | None, heard: Bools
    ) -> list[bytes]:
        """`grid` (N, M) is needed for `slf-grid` alone; `heard` (P,) marks the live links."""
        echoes = None if all(form.sends_echoes for form in forms) else self.echoes(samples)
        packed = []
        for form in forms:
            if form.whole_grid:
                assert grid is not None
                packed.append(payloads.pack_samples(grid))
            elif form.mantissa_bits is not None:
                packed.append(payloads.pack_bfp(samples, form.mantissa_bits))
            elif form.sends_echoes:
                packed.append(payloads.pack_samples(samples))
            else:
                assert echoes is not None
                peaks = self._peaks(echoes, form)
                packed.append(payloads.pack_reports(peaks, form, self._deployment.ofdm, heard))
        return packed

    def _peaks(self, echoes: Echoes, form: Format) -> Peaks:
        # These load Numba, which a receiver that only sends echoes has no use for.
        from isacnet_signal.fft_peaks import FftExtractor
        from isacnet_signal.resolution import resolved_peaks
        from isacnet_signal.summits import ml_peaks

        if (points := form.fft_points) is not None:
            if points not in self._ffts:
                self._ffts[points] = FftExtractor(
                    self._deployment, self.pilots, self._links, points
                )
            return self._ffts[points].peaks(echoes)
        if form.peaks is not None and self._max_targets > 1:
            return resolved_peaks(echoes, form.peaks, self._max_targets)
        return ml_peaks(echoes, form.peaks or 1)

    @cached_property
    def _correlator(self) -> Correlator:
        return Correlator(self.pilots, Window.of_search(self._deployment).only(self._links))
