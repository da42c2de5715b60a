"""A fusion rule: leave out each receiver in turn, and take the median of the estimates.

isacnet run --plugin examples/median_fusion.py
"""

import numpy as np

import isacnet


class MedianFusion(isacnet.Mode):
    name = "median"

    def check(self, scenario):
        if scenario.fusion.max_targets > 1:
            raise isacnet.InputError("median follows one target; set fusion.max_targets = 1")

    def encode(self, samples, context):
        return samples.astype("<c8").tobytes()

    def decode(self, payload, context):
        return np.frombuffer(payload, "<c8")

    def fuse(self, received, context):
        """`received` has one entry for each receiver whose message came in time."""
        if len(received) < 3:
            return context.search(received)
        subsets = [[one for one in received if one is not left_out] for left_out in received]
        states = [state for subset in subsets for state in context.search(subset).states]
        return np.median(states, axis=0) if states else None
