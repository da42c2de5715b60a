"""`slf`: the sensing REs as they are."""

from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Complexes
from isacnet_model.pilots import Pilots
from isacnet_nodes.modes.built_in import BuiltIn
from isacnet_nodes.modes.context import Context
from isacnet_nodes.wire.payloads import SAMPLE_BYTES, pack_samples, read_samples


class Kind(BuiltIn):
    forms = for_auto = ("slf",)

    def encode(self, samples: Complexes, context: Context) -> bytes:
        return pack_samples(samples)

    def decode(self, payload: bytes, context: Context) -> Complexes:
        return read_samples(payload, *context.shape)

    def payload_bytes(self, pilots: Pilots, links: int, aperture: Aperture) -> int:
        return SAMPLE_BYTES * len(pilots.tx) * aperture.elements
