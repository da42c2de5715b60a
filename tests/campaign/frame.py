"""One recorded frame, and what its echoes allow any estimator to do."""

from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.stats import gamma

from campaign.judge import bounds, deviations
from campaign.rivals import search_limits


def detection_level(judge, false_alarm):
    """A gain in log-likelihood that no sound threshold exceeds.

    At one state, noise gains Gamma(links). The level is the union bound over a lattice of eight
    points per bin on every axis, for a thousandth of the false-alarm rate.
    """
    low, high = search_limits(judge)
    states = np.prod(1 + 8 * (high - low) / np.repeat(judge.bins, judge.axes))
    return gamma.isf(false_alarm / 1000 / states, len(judge.links))


class Frame:
    def __init__(self, judge, index, grids, truth, level):
        self.judge, self.index, self.truth, self.level = judge, index, truth, level
        self.signals, self.gains = judge.heard(grids), judge.gains(truth)
        self.snr = self.gains * judge.unit_snr[:, None]  # (links, T)

    def misfit(self, states):
        return self.judge.misfit(states, self.signals)

    @cached_property
    def detectable(self):
        """The targets left once those that add less than the level are dropped, weakest first."""
        kept = list(range(len(self.truth)))
        while kept:
            without = [self.misfit(self.truth[[k for k in kept if k != t]]) for t in kept]
            if min(without) - self.misfit(self.truth[kept]) >= self.level:
                break
            del kept[np.argmin(without)]
        return kept

    @property
    def is_easy(self):
        """One clear target, which no search may miss."""
        return len(self.truth) == len(self.detectable) == 1

    @cached_property
    def amplitudes(self):
        """The true sizes. The phases are not recorded, so they are measured at the truth."""
        measured = self.judge.amplitudes(self.truth, self.signals)
        return np.sqrt(self.gains) * np.exp(1j * np.angle(measured))

    @cached_property
    def echoes(self):
        return self.judge.echoes(self.truth, self.amplitudes)

    @cached_property
    def joint_root(self):
        return self.judge.information_root(self.truth, self.amplitudes)

    @cached_property
    def joint_bounds(self):
        return bounds(self.joint_root, self.judge.axes)

    @cached_property
    def is_above_threshold(self):
        """Whether an ML estimate near the truth has the CRB's spread. No estimate has a say."""
        if len(self.detectable) < len(self.truth):
            return False
        judge, axes = self.judge, deviations(self.joint_root)
        # Noise times noise adds to a link's score as one more unit of SNR would.
        noisy = judge.information_root(self.truth, self.amplitudes * np.sqrt(1 + 1 / self.snr))
        if np.linalg.norm(noisy @ axes.T, 2) ** 2 > 1.2:
            return False
        low, high = search_limits(judge)
        reach = 3 * np.linalg.norm(axes, axis=0).reshape(self.truth.shape)
        if (self.truth - reach < low).any() or (self.truth + reach > high).any():
            return False
        # The likelihood must be quadratic, with a loss of 8 at four deviations. The widest axes
        # bend first, and each is tried together with its neighbour too.
        widest = axes[-4:]
        steps = 4 * np.r_[widest, (widest[1:] + widest[:-1]) / np.sqrt(2)]
        moved = self.truth + np.r_[steps, -steps].reshape(-1, *self.truth.shape)
        return all(abs(judge.misfit(one, self.echoes) - 8) < 2 for one in moved)

    def match(self, states):
        """{target: its estimate}, for those within half a bin, or five bounds if that is more."""
        scale = np.maximum(self.judge.bins / 2, 5 * self.joint_bounds)[:, None]
        errors = (states - self.truth[:, None]).reshape(len(self.truth), -1, 2, self.judge.axes)
        distance = np.linalg.norm(errors, axis=-1) / scale
        near = distance.max(-1) <= 1
        cost = np.where(near, np.sum(distance**2, axis=-1), 2 * len(self.truth) + 1)
        pairs = zip(*linear_sum_assignment(cost), strict=True)
        return {t: states[e] for t, e in pairs if near[t, e]}
