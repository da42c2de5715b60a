"""`slf-grid`: the whole received grid, as in the paper."""

import math

from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Complexes
from isacnet_model.pilots import Pilots
from isacnet_nodes.modes.built_in import BuiltIn
from isacnet_nodes.modes.context import Context
from isacnet_nodes.wire.payloads import SAMPLE_BYTES, pack_samples, read_samples


class Kind(BuiltIn):
    forms = ("slf-grid",)
    needs_grid = True

    def encode(self, samples: Complexes, context: Context) -> bytes:
        assert context.grid is not None
        return pack_samples(context.grid)

    def decode(self, payload: bytes, context: Context) -> Complexes:
        grid = read_samples(payload, *context.shape[:-1], context.geometry.ofdm.res)
        return grid.take(context.pilots.indices, -1)

    def payload_bytes(self, pilots: Pilots, links: int, aperture: Aperture) -> int:
        return SAMPLE_BYTES * math.prod(pilots.shape) * aperture.elements
