"""A one-bit quantiser: the signs of each sensing RE's two parts, and one level per transmitter.

isacnet study frontier --quick --plugin examples/one_bit.py
"""

import numpy as np

import isacnet

# Bussgang: for a Gaussian part of variance v, sign(x) sqrt(v pi / 2) is x plus an uncorrelated
# error of variance v (pi / 2 - 1). That holds while the echo on one RE is below the noise.
DISTORTION = np.pi / 2 - 1


class OneBit(isacnet.Mode):
    name = "one-bit"
    adds_noise = True  # so no bound is claimed from a plan alone

    def encode(self, samples, context):
        pilots = context.pilots
        by_re_w = np.mean(np.abs(np.atleast_2d(samples)) ** 2, axis=0)  # over an array's elements
        power_w = pilots.sum_by_tx(by_re_w) / np.maximum(pilots.counts, 1)
        signs = np.concatenate([samples.real, samples.imag]) > 0
        return power_w.astype("<f4").tobytes() + np.packbits(signs).tobytes()

    def decode(self, payload, context):
        pilots = context.pilots
        levels = np.frombuffer(payload, "<f4", len(pilots.counts))
        bits = np.unpackbits(np.frombuffer(payload, np.uint8, offset=levels.nbytes))
        real, imag = 2.0 * bits[: 2 * np.prod(context.shape)].reshape(2, *context.shape) - 1
        power_w = levels[pilots.tx].astype(float)
        values = (real + 1j * imag) * np.sqrt(power_w * np.pi / 4)
        return isacnet.Samples(values, added_noise_w=DISTORTION * power_w)
