"""A run's answer in one sentence: which mode is cheapest, and at what loss."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from isacnet._results.cautions import headline_of
from isacnet._results.summary import ModeSummary, RunSummary
from isacnet._results.tables import number, percent
from isacnet_model.arrays import Floats

TOLERATED = 1.5  # times the reference's RMSE; a convention, which the sentence states
_MORE_MISSING = 0.05  # of the targets, beyond the mode that misses the fewest
_ALIKE = 0.99  # modes that share echoes differ by less than 1% through rounding alone
_FEWEST_FRAMES = 30  # a bootstrap of fewer is too narrow for a ratio
_MOST_BLOCKS, _RESAMPLES = 500, 2000


def trade_off(summary: RunSummary, scores: Mapping[str, Floats]) -> str:
    """`scores` has each mode's estimates as (frame, error in m, error in m/s).

    The reference is the mode that sends the most, unless another is surely more accurate: the
    lowest RMSE would pick whichever was lucky. Empty where there is nothing to compare.
    """
    modes = {name: mode for name, mode in summary.modes.items() if mode.fronthaul_bps}
    if len(modes) < 2:
        return ""
    by_load = sorted(modes, key=lambda name: modes[name].fronthaul_bps or 0)
    scored = [name for name in by_load if modes[name].position_rmse_m and name in scores]
    if not scored:
        cause = "no mode found a target" if summary.has_truth else "there is no truth"
        return f"{by_load[0]} sends the fewest bits, at a loss that is unknown, since {cause}."
    allowed = min(modes[name].missing_share or 0 for name in scored) + _MORE_MISSING
    rivals = [name for name in scored if (modes[name].missing_share or 0) <= allowed]
    frames = min(len(np.unique(scores[name][:, 0])) for name in rivals)
    if frames < _FEWEST_FRAMES:
        return (
            f"{by_load[0]} sends the fewest bits, but it takes {_FEWEST_FRAMES} frames with an "
            f"estimate to compare the modes' errors, and there are {frames}."
        )

    draws = dict(zip(rivals, _resampled_rmses([scores[name] for name in rivals]), strict=True))

    def interval(name: str, reference: str) -> Floats:
        """(2, 2) the low and high end, for position and velocity, of the ratio of their RMSEs."""
        return np.asarray(np.nanpercentile(draws[name] / draws[reference], (2.5, 97.5), axis=0))

    unbeaten = (a for a in rivals[::-1] if all(interval(b, a)[1, 0] >= _ALIKE for b in rivals))
    reference = next(unbeaten, rivals[-1])
    chosen = next(name for name in rivals if interval(name, reference)[1].max() <= TOLERATED)
    if chosen != reference:
        loss = _loss(modes[chosen], modes[reference], interval(chosen, reference)[:, 0])
        clauses = [
            f"{chosen} is the cheapest mode that stays within {TOLERATED:g} times the errors of "
            f"{reference}: {loss}"
        ]
    elif cheaper := rivals[: rivals.index(reference)]:
        chosen = min(cheaper, key=lambda name: modes[name].position_rmse_m or 0)
        ends = interval(chosen, reference)
        clauses = [
            f"No cheaper mode surely stays within {TOLERATED:g} times the errors of {reference}, "
            f"and {chosen} comes closest: {_loss(modes[chosen], modes[reference], ends[:, 0])}"
        ]
        if ends[1, 0] <= TOLERATED:
            clauses.append(f"its velocity RMSE is {_span(ends[:, 1])} times as large")
    elif len(rivals) > 1:
        clauses = [f"{chosen} is the cheapest mode, and no other is surely more accurate"]
    else:
        clauses = [f"{chosen} is the only mode to choose"]
    named = list(dict.fromkeys([chosen, reference]))
    clauses += _blemishes({name: modes[name] for name in named})
    if left_out := [name for name in by_load if name not in rivals]:
        verb = "misses" if len(left_out) == 1 else "miss"
        clauses.append(f"{', '.join(left_out)} {verb} too many targets to compare")
    if any(_concerns(warning, named, list(summary.modes)) for warning in summary.warnings):
        clauses.append("read the warnings before relying on this")
    return "; ".join(clauses) + "."


def _resampled_rmses(scores: Sequence[Floats]) -> Floats:
    """(modes, resamples, 2). The modes share their echoes, so each draw takes the same frames.

    A long run is drawn in blocks of frames, which keeps the work bounded.
    """
    frames = np.unique(np.concatenate([one[:, 0] for one in scores]))
    blocks = min(len(frames), _MOST_BLOCKS)
    counts = np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), _RESAMPLES)
    rmses = []
    for one in scores:
        block = np.searchsorted(frames, one[:, 0]) * blocks // len(frames)
        sums = np.column_stack([np.bincount(block, w, blocks) for w in (None, *one[:, 1:].T ** 2)])
        totals = counts @ sums
        rmses.append(np.sqrt(totals[:, 1:] / np.where(totals[:, :1], totals[:, :1], np.nan)))
    return np.array(rmses)


def _loss(mode: ModeSummary, reference: ModeSummary, ends: Floats) -> str:
    assert mode.fronthaul_bps and mode.position_rmse_m
    assert reference.fronthaul_bps and reference.position_rmse_m
    saving = reference.fronthaul_bps / mode.fronthaul_bps
    ratio = mode.position_rmse_m / reference.position_rmse_m
    fewer = f"{number(saving)} times" if saving >= 2 else f"{100 * (1 - 1 / saving):.2g}%"
    return (
        f"it sends {fewer} fewer bits, for {number(ratio)} times the position RMSE "
        f"(95% interval {_span(ends)})"
    )


def _span(ends: Floats) -> str:
    return f"{number(ends[0])} to {number(ends[1])}"


def _blemishes(modes: Mapping[str, ModeSummary]) -> list[str]:
    """What the RMSEs leave out."""
    missing = [f"{percent(m.missing_share)} in {n}" for n, m in modes.items() if m.missing_share]
    alarms = [
        f"{number(mode.detection.false_alarms_per_frame)} in {name}"
        for name, mode in modes.items()
        if mode.detection and mode.detection.false_alarms_per_frame
    ]
    kinds = {"targets with no estimate": missing, "false alarms per frame": alarms}
    found = [f"{kind} ({', '.join(figures)})" for kind, figures in kinds.items() if figures]
    return [f"that leaves out {' and '.join(found)}"] if found else []


def _concerns(warning: str, named: Sequence[str], every: Sequence[str]) -> bool:
    """It does unless it is about other modes' results alone."""
    subjects = set(re.findall(r"[\w.+-]+", warning.partition(". ")[0])) & set(every)
    return not (headline_of(warning) and subjects and subjects.isdisjoint(named))
