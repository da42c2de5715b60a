"""Each link's strongest peaks at 4 bytes a peak: to 1/32 bin, and to 0.25 dB.

isacnet run --modes plf-top8,small-top8 --plugin examples/small_peaks.py
"""

import numpy as np

import isacnet

STEP_BINS, STEP_DB = 1 / 32, 0.25
LEVELS = 512  # of strength: 0 is no peak, and the others reach from 0 to 127 dB


class SmallPeaks(isacnet.Mode):
    def __init__(self, count):
        self.name, self.count = f"small-top{count}", count

    def lattice(self, context):
        """Its corner (l, 1, 2) in bins, and the sizes of a peak's three numbers.

        Both ends know each link's search, so a place is counted from a bin outside its corner.
        """
        low, high = context.limits[:, :1] - 1, context.limits[:, 1:] + 1
        sizes = (*np.ceil((high - low).max((0, 1)) / STEP_BINS).astype(int) + 1, LEVELS)
        if np.prod(sizes) > 2**32:
            raise ValueError("this search is too wide for 4 bytes a peak; use a larger STEP_BINS")
        return low, sizes

    def encode(self, samples, context):
        peaks, (low, sizes) = context.peaks(samples, self.count), self.lattice(context)
        place = np.rint((peaks.coordinates[..., :2] - low) / STEP_BINS).astype(int)
        level = np.rint(10 * np.log10(np.maximum(peaks.strength, 1)) / STEP_DB).astype(int) + 1
        numbers = place[..., 0], place[..., 1], level * (peaks.strength > 0)
        return np.ravel_multi_index(numbers, sizes, mode="clip").astype("<u4").tobytes()

    def decode(self, payload, context):
        low, sizes = self.lattice(context)
        words = np.frombuffer(payload, "<u4").reshape(len(low), -1)
        delay, doppler, level = np.unravel_index(words, sizes)
        coordinates = low + STEP_BINS * np.stack([delay, doppler], -1)
        return isacnet.Reports(coordinates, (level > 0) * 10 ** ((level - 1) * STEP_DB / 10))

    def bound(self, context):
        """Rounding adds a variance to delay and Doppler. An array's angles are not sent at all."""
        variances = [STEP_BINS**2 / 12] * 2 + [1e12] * (context.jacobian.shape[-2] - 2)
        return context.crb(context.rounded(np.diag(variances)))


top8 = SmallPeaks(8)  # a mode with parameters is offered by an instance
