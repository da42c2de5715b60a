"""A mask of relative powers: scattered REs, stronger towards the edges of the band and the frame.

The edges sharpen the main lobe, and so lower the bound, at the price of higher sidelobes.

isacnet plan --compare --plugin examples/edge_mask.py
isacnet study schemes --quick --plugin examples/edge_mask.py
"""

import numpy as np

import isacnet

RES_PER_TRANSMITTER = 150


class Edges(isacnet.Scheme):
    name = "edges"

    def mask(self, scenario):
        count, (subcarriers, symbols) = len(scenario.tx), scenario.ofdm.shape
        order = np.random.default_rng(scenario.seed).permutation(subcarriers * symbols)
        chosen = order[: count * RES_PER_TRANSMITTER]
        n, m = np.divmod(chosen, symbols)
        frequency, time = np.linspace(-1, 1, subcarriers)[n], np.linspace(-1, 1, symbols)[m]
        powers = np.zeros((count, subcarriers, symbols))
        powers[np.arange(len(chosen)) % count, n, m] = 0.1 + frequency**2 + time**2
        return powers
