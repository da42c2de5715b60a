"""`profiles-qW`: each link's power over delay, Doppler and angles, in 2^W steps of decibels.

The cells are those of `isacnet_signal.beams`. The steps span 64 dB down from the link's highest
cell, and a cell that is within 7 dB of the noise is sent as 0. The payload is each link's highest
strength as a float32, and then all the cells, a byte each, deflated.
"""

import math
import zlib
from typing import TYPE_CHECKING

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_nodes.modes.base import BoundContext, Reports
from isacnet_nodes.modes.built_in import BuiltIn
from isacnet_nodes.modes.context import Context
from isacnet_nodes.wire.encoding import BadMessage

if TYPE_CHECKING:
    from isacnet_signal.beams import Lattice

_TOP = np.dtype("<f4")
_RANGE_DB, _GATE = 64, 5.0
_SPARE_PEAKS = 4
# A parabola through three cells misplaces a peak by about this much, and by so much more for each
# dB of a step: 0.31 bins times the relative error of a magnitude.
_PARABOLA_BINS, _BINS_PER_DB = 0.02, 0.31 * math.log(10) / 20 / math.sqrt(12)


class Kind(BuiltIn):
    forms, sizes, example_size = ("profiles-qW",), ("width", 4, 8), 6
    uses_beams = True

    @property
    def _step_db(self) -> float:
        return float(_RANGE_DB / 2**self.size)

    @property
    def _rounding_bins2(self) -> float:
        return _PARABOLA_BINS**2 + (_BINS_PER_DB * self._step_db) ** 2

    def encode(self, samples: Complexes, context: Context) -> bytes:
        from isacnet_signal.beams import magnitudes  # loads Numba
        from isacnet_signal.tables import tables_of

        tables, tops = tables_of(context.site.by_element(samples)), []
        deflate, body = zlib.compressobj(strategy=zlib.Z_RLE), b""
        for link, lattice in _lattices(context):
            cells = magnitudes(tables, link, lattice).ravel()
            tops.append(max(float(cells.max()) ** 2, 1e-30))
            lit = np.flatnonzero(cells > math.sqrt(min(_GATE, tops[-1] / 4)))
            down = np.rint(10 * np.log10(tops[-1] / cells[lit] ** 2) / self._step_db)
            steps = np.zeros(len(cells), np.uint8)
            steps[lit] = np.maximum(2**self.size - 1 - down, 0)
            body += deflate.compress(steps.data)
        return np.array(tops, _TOP).tobytes() + body + deflate.flush()

    def decode(self, payload: bytes, context: Context) -> Reports:
        from isacnet_signal.power_paths import paths_in_magnitudes, sidelobe_envelopes

        lattices, site = _lattices(context), context.site
        sizes = [math.prod(lattice.shape) for _, lattice in lattices]
        try:
            tops = np.frombuffer(payload, _TOP, len(sizes))
            body = zlib.decompressobj().decompress(payload[tops.nbytes :], sum(sizes) + 1)
        except (ValueError, zlib.error):
            raise BadMessage("malformed") from None
        if len(body) != sum(sizes) or not ((tops > 0) & (tops < 1e30)).all():
            raise BadMessage("malformed")
        levels = 10 ** (np.minimum(np.arange(256) + 1 - 2**self.size, 0) * self._step_db / 20)
        found, by_link = [], np.split(np.frombuffer(body, np.uint8), np.cumsum(sizes)[:-1])
        for (link, lattice), top, steps in zip(lattices, tops, by_link, strict=True):
            values = (levels * np.sqrt(top)).astype(np.float32)
            values[0] = unsent = min(1, np.sqrt(top) / 4)  # as noise is
            cells = values.take(steps).reshape(lattice.shape)
            envelope, count = (
                sidelobe_envelopes(site.correlator)[link],
                site.max_targets + _SPARE_PEAKS,
            )
            found.append(
                paths_in_magnitudes(cells, lattice, unsent, envelope, site.aperture, count)
            )
        coordinates, strength = map(np.array, zip(*found, strict=True))
        # The strength of a peak that would be placed as well, were it not rounded.
        sharpness = context.pilots.unit_information[context.heard].trace(0, 1, 2)[:, None] / 2
        strength /= 1 + strength * sharpness * self._rounding_bins2
        return Reports(coordinates[..., : context.geometry.coordinate_count], strength)

    def bound(self, context: BoundContext) -> Floats:
        return context.crb(
            context.rounded(self._rounding_bins2 * np.eye(context.jacobian.shape[-2]))
        )


def _lattices(context: Context) -> "list[tuple[int, Lattice]]":
    """Of each link that was heard."""
    from isacnet_signal.beams import Lattice

    site, window = context.site, context.site.correlator.padded.window
    information = site.pilots.unit_information.diagonal(0, 1, 2)
    array = np.array(site.aperture.shape)
    return [
        (link, Lattice.of(window.origin[link], window.shape, information[link], array))
        for link in np.flatnonzero(context.heard).tolist()
    ]
