# A mode and a mask of your own, to load with --plugin.
#
#     isacnet run --plugin plugin.py
#     isacnet study frontier --quick --plugin plugin.py
#     isacnet plan --compare --plugin plugin.py
#
# docs/extending.md explains all that a mode or a scheme can do.
import numpy as np

import isacnet


class HalfFloats(isacnet.Mode):
    """The sensing REs in 16-bit floats, scaled to the strongest."""

    name = "half-floats"

    def encode(self, samples, context):
        """At a receiver: one frame's sensing REs, (R,) complex in square-root watts, to bytes."""
        parts = np.concatenate([samples.real, samples.imag])
        scale = np.abs(parts).max().astype("<f4")
        return scale.tobytes() + (parts / scale).astype("<f2").tobytes()

    def decode(self, payload, context):
        """At the fusion center: samples of that shape again."""
        scale = float(np.frombuffer(payload, "<f4", 1)[0])
        parts = scale * np.frombuffer(payload, "<f2", offset=4).astype(float)
        real, imag = parts.reshape(2, *context.shape)  # (R,), or (antennas, R) with an array
        return real + 1j * imag


class Scattered(isacnet.Scheme):
    """One RE in twenty, dealt out at random."""

    name = "scattered"

    def mask(self, scenario):
        """(transmitters, subcarriers, symbols) booleans, or relative powers."""
        count = len(scenario.tx)
        owner = np.random.default_rng(scenario.seed).integers(20 * count, size=scenario.ofdm.shape)
        return owner == np.arange(count)[:, None, None]
