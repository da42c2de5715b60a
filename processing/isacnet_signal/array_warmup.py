"""Learning the static paths at each of an array's elements.

One beam goes through `warmup`, which gives the offsets and each frame's errors for all elements.
The elements' gains are then fitted together with the targets of every frame. Frames are gone
through one at a time, so that little more than their samples is held.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_signal.calibration import DIRECT_PATH_SHARE
from isacnet_signal.correlator import Echoes
from isacnet_signal.elements import Beam, by_link, searched_for, strongest_beam, turned_back
from isacnet_signal.frames import TINY, Frames, energy
from isacnet_signal.plane_waves import Slopes, Weights
from isacnet_signal.wander import GAIN, Wander
from isacnet_signal.warmup import Learned, learn

_FRAMES_FOR_THE_BEAM = 4
_REFITS = 4
_SELDOM = 0.1
# The weights of a step in a target's amounts, in units of the noise: it is already right to its own
# size, and to a quarter of a bin. So what the targets hide is left alone.
_PRIOR = np.array([1, 1, 8, 8, 8, 8])
_FINEST = 1e-12  # of a target's energy: the least weight that double precision can tell


class _Heard(NamedTuple):
    """One frame, and what the beam shows of it."""

    echoes: Echoes
    back: Complexes  # (P, S) takes its offsets and errors out, and is 0 on the links not learned
    gain: Floats  # (P, 1)
    level: Floats  # (P,) the noise on one RE

    def steadied(self) -> Frames:
        frames = Frames.of(self.echoes, np.asarray(self.back.any(1)))
        samples, sent = (
            frames.times(frames.samples, self.back),
            frames.times(frames.sent, self.gain),
        )
        return Frames(frames.correlator, samples, sent)


def learn_at_elements(
    warmup: list[Echoes], links: Bools, direct_bins: Floats, calibrates: bool, max_targets: int
) -> tuple[Learned, Wander]:
    """From W frames (K, R) on `links` (P,), given where a direct path would lie, (P, C)."""
    aperture, beams = warmup[0].aperture or Aperture(), warmup
    if aperture.elements > 1:
        weights = _first_beam(warmup, links, aperture.steering(direct_bins[:, 2:]))
        beams = [_as_echoes(Beam(Frames.of(one, links), weights).frames) for one in warmup]
    known, wander = learn(Frames.stacked(beams, links), direct_bins[:, 0], calibrates, max_targets)
    if beams is warmup:
        return known, wander
    heard = []
    for echoes, beam in zip(warmup, beams, strict=True):
        frames = Frames.of(beam, links).without(known.offset_bins)
        fit = known.fit(frames, frames.through(known.gain), 1.0, wander, max_targets)
        back = turned_back(fit) * frames.turned(-known.offset_bins) * links[:, None]
        heard.append(_Heard(echoes, back, np.exp(fit.errors[:, GAIN, None]), fit.level))
    gain = np.zeros((aperture.elements * len(links), known.gain.shape[1]), complex)
    heard_w = np.zeros(gain.shape)
    for frames in map(_Heard.steadied, heard):
        gain += frames.by_subcarrier(frames.samples * frames.sent.conj())
        heard_w += frames.subcarrier_w
    gain /= heard_w + TINY
    # As in `warmup`, targets are allowed one at a time, since a spare one would hide the error.
    for most in range(1, max_targets + 1):
        for _ in range(_REFITS):
            error, full_share = _common_error(heard, aperture, gain, heard_w, most)
            gain += error
            if (frames.total(energy(error * np.sqrt(heard_w / len(heard)))) <= known.level).all():
                break
        if full_share < _SELDOM:
            break
    return replace(known, gain=gain, heard_w=heard_w), wander


def _first_beam(warmup: list[Echoes], links: Bools, direct: Complexes) -> Complexes:
    """(P, K) towards the transmitters, whose direct paths set clocks, unless those are weak."""
    some = (Frames.of(one, links) for one in warmup[:: len(warmup) // _FRAMES_FOR_THE_BEAM])
    seen = np.concatenate([by_link(one, one.gains_in(one.samples)) for one in some], -1)
    alike = _lose_alike(warmup, links)
    seen, direct = seen * alike[..., None], direct * alike
    direct /= np.sqrt(energy(direct) + TINY)[:, None]
    strongest = strongest_beam(seen)
    from_tx, most = (energy(np.vecmat(weights, seen)) for weights in (direct, strongest))
    return np.where((from_tx > DIRECT_PATH_SHARE * most)[:, None], direct, strongest)


def _lose_alike(warmup: list[Echoes], links: Bools) -> Bools:
    """(P, K) the element that lost least, and those that lost just the same samples.

    With any others in it, the beam would change from one RE to the next.
    """
    got = [Frames.of(one, links).sent != 0 for one in warmup]
    by_element = np.concatenate(got, 1).reshape(len(warmup[0].samples), len(links), -1)
    fullest = by_element[by_element.sum(2).argmax(0), np.arange(len(links))]
    return np.asarray((by_element == fullest).all(2).T)


def _as_echoes(beam: Frames) -> Echoes:
    return Echoes(beam.correlator, beam.correlator.by_row(beam.samples), np.zeros(1, int))


def _common_error(
    heard: list[_Heard], aperture: Aperture, gain: Complexes, heard_w: Floats, most: int
) -> tuple[Complexes, float]:
    """(K P, N) what is best added to the gains, with every frame's targets free to follow.

    It is one Gauss-Newton step. A change of a target's amount looks in part like a change of the
    gains, by a vector u. With the gains eliminated, the amounts of all frames solve
    (G + prior - u^H u) d = pull - u^H e, where e is the change that fixed targets would give.
    With it comes the highest share of a link's frames that have all of `most` targets.
    """
    links = len(heard[0].gain)
    by_element = heard_w.reshape(-1, links, heard_w.shape[1]).sum(2).T
    by_element /= by_element.mean(1, keepdims=True) + TINY
    error, power_w = np.zeros_like(gain), np.zeros((links, gain.shape[1]))
    across, along, grams, pulls, is_full = [], [], [], [], []
    for one in heard:
        frames = one.steadied()
        rest, got = frames.samples - frames.through(gain), frames.sent != 0
        targets = searched_for(frames, aperture, rest, np.ones(1), one.level, most)
        residual, slopes = rest - targets.summed() * got, targets.slopes()
        error += frames.by_subcarrier(residual * frames.sent.conj())
        power_w += frames.mean(frames.subcarrier_w)
        sent = frames.mean(frames.sent)
        mean = Frames(frames.correlator, sent, sent)
        matched = [mean.by_subcarrier(slope * sent.conj()) for slope in slopes.along.swapaxes(0, 1)]
        along += [matched[index] for index in slopes.pick]
        is_full.append(targets.present.sum(1) == most)
        across.append(slopes.across)
        level = np.maximum(one.level[:, None], _FINEST * targets.strength) + TINY
        prior = (level[..., None] * _PRIOR).reshape(links, -1)
        gram = slopes.gram(Weights(by_element, frames.mean(got))).real
        grams.append(gram + prior[..., None] * np.eye(prior.shape[1]))
        pulls.append(slopes.pull(residual).real)
    error /= heard_w + TINY
    if not along:
        return error, 0.0
    like = Slopes(np.concatenate(across, 1), np.stack(along, 1), np.arange(len(along)))
    system = -like.gram(Weights(by_element, 1 / (power_w + TINY))).real
    for gram, end in zip(grams, np.cumsum([one.shape[1] for one in grams]), strict=True):
        system[:, end - gram.shape[1] : end, end - gram.shape[1] : end] += gram
    pull = np.concatenate(pulls, 1) - like.pull(error * by_element.T.reshape(-1, 1)).real
    amounts = np.linalg.solve(system, pull[..., None])
    taken = (like.across * amounts).mT @ like.along / (power_w + TINY)[:, None]
    error -= taken.swapaxes(0, 1).reshape(gain.shape) * (heard_w > 0)
    return error, float(np.mean(is_full, 0).max())
