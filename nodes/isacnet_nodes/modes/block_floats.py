"""`slf-bfpW`: the sensing REs in O-RAN's block floating point, with mantissas of W bits.

The payload is the size of one int16 step, as a float32, and then the blocks. The last is padded.
An array's elements follow each other.
"""

import math

import numpy as np

from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Complexes
from isacnet_model.pilots import Pilots
from isacnet_nodes.modes.base import Samples
from isacnet_nodes.modes.built_in import BuiltIn, Prospect
from isacnet_nodes.modes.context import Context
from isacnet_nodes.wire import bfp
from isacnet_nodes.wire.encoding import BadMessage

_SCALE = np.dtype("<f4")
_FULL_SCALE = 32767
_NOISE = 4.0  # quantisation noise over the samples' power is about this, over 4^W


class Kind(BuiltIn):
    forms, sizes, example_size = ("slf-bfpW",), ("width", 2, 16), 8
    for_auto = tuple(f"slf-bfp{width}" for width in range(16, 1, -1))
    adds_noise = True

    def encode(self, samples: Complexes, context: Context) -> bytes:
        parts = samples.ravel().view(np.float32)
        scale = _SCALE.type(max(float(np.abs(parts).max()) / _FULL_SCALE, 1e-37))
        values = np.zeros(math.ceil(len(parts) / bfp.BLOCK_VALUES) * bfp.BLOCK_VALUES, np.int16)
        values[: len(parts)] = np.rint(parts / scale)
        return bytes(scale.tobytes()) + bfp.compress(
            values.reshape(-1, bfp.BLOCK_VALUES), self.size
        )

    def decode(self, payload: bytes, context: Context) -> Samples:
        scale, count = float(np.frombuffer(payload, _SCALE, 1)[0]), math.prod(context.shape)
        if not 0 < scale < 1e20:
            raise BadMessage("malformed")
        floored, exponent = bfp.decompress(payload[_SCALE.itemsize :], self.size)
        step = 2.0**exponent
        values = (
            floored + (step[:, None] - 1) / 2
        ) * scale  # the shift took half a step on average
        noise_w = np.repeat(2 * (step * scale) ** 2 / 12, bfp.BLOCK_VALUES // 2)
        parts = values.ravel().view(complex), noise_w
        return Samples(*(part[:count].reshape(context.shape) for part in parts))

    def payload_bytes(self, pilots: Pilots, links: int, aperture: Aperture) -> int:
        return bytes_for(len(pilots.tx) * aperture.elements, self.size)

    def expected_loss(self, prospect: Prospect) -> float:
        pilots, used = prospect.pilots, prospect.pilots.counts > 0
        peakiness = pilots.sum_by_tx(pilots.power_w**2)[used] / pilots.total_power_w[used] ** 2
        snr = prospect.snr[used] / prospect.aperture.elements
        return float(_NOISE / 4**self.size * np.mean(1 + snr * peakiness))


def bytes_for(samples: int, width: int) -> int:
    return _SCALE.itemsize + math.ceil(2 * samples / bfp.BLOCK_VALUES) * bfp.block_bytes(width)
