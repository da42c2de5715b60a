"""The score that noise alone exceeds at a given rate, measured on frames of noise.

No formula covers every mode, mask and geometry, or a search that follows only a beam of boxes. So
the fusion center's own search is run on simulated noise. At one state, the strengths of k links
of noise add up to a Gamma(k) variable, so the best score is modelled as the highest of C of them:

    P(best < u) = P(Gamma(k) < u)^C

k and C are fitted to the higher scores by maximum likelihood, and the model carries those on to
rates that the trials are too few to show. Some modes' scores follow it only in their far tail, and
then that alone is fitted.
"""

from collections.abc import Callable

import numpy as np

from isacnet_fusion.estimate import Verdict
from isacnet_model.arrays import Floats
from isacnet_model.geometry import Deployment
from isacnet_model.pilots import Pilots
from isacnet_signal.window import Window

_FIRST_TRIALS = 40
_FITTED_SHARE, _FEWEST_SCORES = 0.35, 10
_TAIL_SCORES = 60  # their own fit holds, if it beats that of all by this much in log-likelihood:
_BETTER = 1.5
_FEWEST_TRIALS, _MOST_TRIALS, _WORK, _CELLS_PER_LINKS_WORK = 200, 1000, 20_000, 5000
_SCANT_TRIALS, _MOST_WORK = 32, 80_000
_SHORT_RUNS_TRIALS, _MOST_TRIALS_PER_FRAME = 100, 5
# Under 150 trials hardly show the tail's slope. In networks with enough of them, the rate falls by
# e for each 1.2 to 1.9 of score, and that is then taken as known beforehand.
_ENOUGH_FOR_SLOPE, _USUAL_DECAY, _DECAY_SPREAD = 150, 1.5, 0.15
_COUNTABLE = 40  # false alarms in the trials, which give the rate to 16% with no model


def trials_for(
    deployment: Deployment, pilots: Pilots, links: int, false_alarm: float, frames: int
) -> int:
    """Enough to see ten false alarms, or else as many as take about ten seconds.

    At a rate of 0.01, 1,000 trials fix the rate to about 25%, and 200 to about 50%. Where 200 would
    take far longer, as with large arrays, there are 32, which miss by up to 3 times. A short run
    cannot show such errors, and gets fewer. A long one can, and gets a trial for every two of its
    frames, until the alarms can be counted.
    """
    # In links of the paper's scenario. A third axis takes a beam four times as wide.
    cells = Window.of_search(deployment).cells + len(pilots.tx) / len(pilots.counts)
    searching, mapping = 4 ** (deployment.dimensions - 2), cells / _CELLS_PER_LINKS_WORK
    if deployment.has_arrays:
        searching, mapping = 2 * searching, mapping * deployment.link_elements.mean() / 4
    work, quick = links * (searching + mapping), _SCANT_TRIALS
    if work * _FEWEST_TRIALS <= _MOST_WORK:
        quick = max(round(min(10 / false_alarm, _WORK / work, _MOST_TRIALS)), _FEWEST_TRIALS)
    quick = min(quick, max(_MOST_TRIALS_PER_FRAME * frames, _SHORT_RUNS_TRIALS))
    return max(quick, min(frames // 2, round(_COUNTABLE / false_alarm)))


def measured_threshold(trial: Callable[[int, float], Verdict], trials: int, rate: float) -> float:
    """`trial` fuses the frame of noise with a given number, against a given threshold.

    A tie, or a state that its links do not fix, is not reported and so is no false alarm. If
    hardly anything else turns up, those count after all.
    """
    first = min(trials, _FIRST_TRIALS)
    verdicts = [trial(number, -np.inf) for number in range(first)]
    # Only the higher scores matter, and a search that need not look for the others is quicker.
    share = min(max(_FITTED_SHARE, 2 * _FEWEST_SCORES / trials, 2 * rate), 1)
    lowest = sorted(verdict.score for verdict in verdicts)[round((1 - share) * first)]
    verdicts += [trial(number, lowest) for number in range(first, trials)]
    passed = [verdict for verdict in verdicts if verdict.score > max(lowest, 0)]
    alarms = [verdict for verdict in passed if verdict.estimates]
    scores = np.sort([one.score for one in (alarms if len(alarms) >= _FEWEST_SCORES else passed)])
    if len(scores) < _FEWEST_SCORES:
        return float(-np.log(rate))  # noise next to never makes a state: one cell's own level
    if (wanted := round(rate * trials)) >= min(_COUNTABLE, len(scores)):
        return float(scores[-min(wanted, len(scores))])
    return _extrapolated(scores, trials, rate)


def _extrapolated(kept: Floats, trials: int, false_alarm: float) -> float:
    """From the highest scores of that many trials, in ascending order."""
    from scipy import special  # slow to import, and only detection needs it

    shape = np.geomspace(1, 2 * kept[0] + 2, 400)
    count, likelihood = _fitted(shape, kept, trials)
    best, tail = np.argmax(likelihood), kept[-_TAIL_SCORES:]
    tail_count, tail_likelihood = _fitted(shape, tail, trials)
    # What the tail's likelihood loses at a count that is not its own best.
    ratio = count[best] / tail_count[best]
    loss = len(tail) * (ratio - 1 - np.log(ratio))
    if tail_likelihood.max() > tail_likelihood[best] - loss + _BETTER:
        best, count = np.argmax(tail_likelihood), tail_count
    chance = -np.expm1(np.log1p(-false_alarm) / count[best])
    return float(special.gammainccinv(shape[best], chance))


def _fitted(shapes: Floats, kept: Floats, trials: int) -> tuple[Floats, Floats]:
    """For each k, the most likely C, and the log-likelihood there."""
    from scipy import special

    shape = shapes[:, None]
    below = np.log1p(-np.minimum(special.gammaincc(shape, kept), 1 - 1e-16))
    density = (shape - 1) * np.log(kept) - kept - special.gammaln(shape)
    # The trials below the lowest score that is kept are only known to be below it.
    exposure = -below.sum(1) - (trials - len(kept)) * below[:, 0]
    count = len(kept) / np.maximum(exposure, 1e-300)
    likelihood = len(kept) * np.log(count) + (density - below).sum(1)
    if trials < _ENOUGH_FOR_SLOPE:
        slope = np.exp(density[:, -1]) / np.maximum(special.gammaincc(shapes, kept[-1]), 1e-300)
        likelihood -= (np.log(_USUAL_DECAY * slope + 1e-300) / _DECAY_SPREAD) ** 2 / 2
    return count, likelihood
