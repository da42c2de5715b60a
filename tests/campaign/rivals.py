"""Whether something besides the truth could fit a frame, so that `ambiguous` is fair."""

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.optimize import least_squares

# A rival that loses x of log-likelihood without noise loses x ± √(2x) with it. At 50 it is four
# deviations short of coming within 10 of the truth.
TIE = 50
_STARTS = 24


def why_ambiguous(frame):
    """A reason, or None."""
    judge = frame.judge
    if len(frame.detectable) < len(frame.truth):
        return "weak target"
    if (3 * frame.joint_bounds > judge.bins / 2).any():
        return "bound wider than a bin"
    lobes = np.array([_highest_sidelobe(judge, p) for p, _ in judge.links])
    if lobes.max() > 0.9 or ((1 - lobes) @ frame.snr).min() < TIE:
        return "grating lobes"
    if any(_has_twin(judge, *one) for one in zip(frame.truth, frame.gains.T, strict=True)):
        return "mirror image"
    ends = [(tuple(judge.tx_m[p]), tuple(judge.rx_m[q])) for p, q in judge.links]
    sites = sorted({site for pair in ends for site in pair})
    lengths = np.linalg.matrix_rank([[pair.count(site) for site in sites] for pair in ends])
    if len(frame.truth) > 1 and lengths <= judge.axes:
        return "too few stations to pair the paths"
    return None


def _highest_sidelobe(judge, p):
    """Of a transmitter's mask, in power over the main lobe, at offsets that the search spans."""
    power_w = np.abs(judge.pilots[p]) ** 2
    shape = [4 * side for side in power_w.shape]
    lobes = np.abs(np.fft.fft2(power_w, shape) / power_w.sum()) ** 2
    peaks = lobes == maximum_filter(lobes, 3, mode="wrap")
    peaks[0, 0] = False
    spans = np.array([2 * np.linalg.norm(np.ptp(judge.area_m, axis=1)), 5 * judge.max_speed_mps])
    delays, dopplers = (
        np.abs(np.fft.fftfreq(side, 4 / side)) <= span + 1
        for side, span in zip(shape, spans / judge.bins, strict=True)
    )
    return lobes[peaks & np.outer(delays, dopplers)].max(initial=0)


def _has_twin(judge, state, gains):
    """Whether a second state in the search has nearly the same paths, found from random starts."""
    axes, echoes = judge.axes, judge.echoes(state[None], np.sqrt(gains)[:, None])
    weights = np.sqrt(gains * judge.unit_snr) / judge.bins[:, None]
    true_paths = np.array(judge.paths(state[None]))

    def errors(other):
        return (weights * (judge.paths(other[None]) - true_paths)[..., 0]).ravel()

    low, high = search_limits(judge)
    for start in np.random.default_rng(0).uniform(low, high, (_STARTS, 2 * axes)):
        other = least_squares(errors, start, bounds=(low, high), x_scale=high - low).x
        # A fit that found the truth again is no further off than its own tolerance.
        apart = np.linalg.norm((other - state)[:axes]) > 0.01 * judge.bins[0]
        if apart and judge.misfit(other[None], echoes) < TIE:
            return True
    return False


def search_limits(judge):
    """The corners of a box of states that holds every estimate, with room to spare."""
    top_mps = np.full(judge.axes, 1.25 * judge.max_speed_mps)
    low_m, high_m = judge.area_m.T
    return np.r_[low_m - judge.bins[0] / 2, -top_mps], np.r_[high_m + judge.bins[0] / 2, top_mps]
