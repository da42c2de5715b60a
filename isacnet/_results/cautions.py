"""Warnings about a finished run, made from its summary alone.

To add one, write a function that gives a mode's evidence, or None, and list it in `_CAUTIONS`.
A warning's headline is the same in every run: by it a study gathers its points' warnings into
one, and a summary that is rebuilt replaces its own.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from isacnet._results.errors import OUTLIER_BOUNDS, TAIL
from isacnet._results.summary import ModeSummary, RunSummary
from isacnet._results.tables import number, percent

_HANDFUL = 5  # so few estimates say nothing of a share or a pattern
_MANY_OUTLIERS = 0.02  # the share of doubtful estimates that we allow a clean run
_MANY_MISSING = 0.05  # beyond it, the 95th percentile of the errors is unknown
_STEADY = 0.9  # a bias of this share of the RMSE is twice the scatter about it


class _Quantity(NamedTuple):
    """A mode's figures for position, or for velocity."""

    unit: str
    rmse: float
    median: float
    bias: float
    bound: float | None
    median_bound: float
    normalised_error: float
    outlier_share: float

    def text(self, value: float) -> str:
        return f"{number(value)} {self.unit}"


def _quantities(mode: ModeSummary) -> list[_Quantity]:
    """Position and then velocity, as far as any estimate has a bound on them."""
    with_unit = ("rmse", "median", "bias", "bound", "median_bound")
    return [
        _Quantity(
            unit,
            **{what: getattr(mode, f"{name}_{what}_{suffix}") for what in with_unit},
            normalised_error=getattr(mode, f"{name}_normalised_error"),
            outlier_share=getattr(mode, f"{name}_outlier_share"),
        )
        for name, suffix, unit in (("position", "m", "m"), ("velocity", "mps", "m/s"))
        if getattr(mode, f"{name}_median_bound_{suffix}") is not None
    ]


def _bound_fills_the_search(mode: ModeSummary, run: RunSummary) -> str | None:
    """From half the error of a blind guess, the search's limits hold the RMSE down.

    The guess is the centre of a uniform box of positions, and of a uniform ball of velocities.
    """
    axes = len(run.area_m)
    blind_m = math.sqrt(sum((high - low) ** 2 for low, high in run.area_m) / 12)
    blind_mps = (run.max_speed_mps or 0) * math.sqrt(axes / (axes + 2))
    return " and ".join(
        f"{one.text(one.median_bound)} where a blind guess is {one.text(blind)} off"
        for one, blind in zip(_quantities(mode), (blind_m, blind_mps), strict=False)
        if one.median_bound >= blind / 2
    )


def _few_frames_set_the_bound(mode: ModeSummary, _: RunSummary) -> str | None:
    """The tail holds most of the variance, and has doubled the bound or left none."""
    if (mode.bound_tail_share or 0) <= 0.5 or TAIL * mode.bounded_estimates < 1:
        return None
    return " and ".join(
        f"{one.text(one.bound) if one.bound else 'unbounded'} against the median frame's "
        f"{one.text(one.median_bound)}"
        for one in _quantities(mode)
        if (one.bound or math.inf) > 2 * one.median_bound
    )


def _far_from_the_bound(pattern: str, mode: ModeSummary, _: RunSummary) -> str | None:
    """The evidence, if the errors are far above the bound and follow this pattern."""
    if not (both := _quantities(mode)):
        return None
    share, count = mode.outlier_share or 0, mode.bounded_estimates
    outliers = round(share * count)
    is_far = any(
        max(one.normalised_error, one.rmse / (one.bound or math.inf)) > OUTLIER_BOUNDS
        for one in both
    )
    if not is_far and (share <= _MANY_OUTLIERS or outliers <= _HANDFUL):
        return None
    one = max(both, key=lambda one: (one.outlier_share, one.normalised_error))
    if one.outlier_share < 0.5 and one.median <= 2 * one.median_bound:
        found, size = "some", f"RMSE {one.text(one.rmse)}, median {one.text(one.median)}"
    elif count > _HANDFUL and one.bias >= _STEADY * one.rmse:
        found, size = "steady", f"bias {one.text(one.bias)}"
    else:
        found, size = "most", f"median {one.text(one.median)}"
    bound = f"median bound {one.text(one.median_bound)}"
    return f"{outliers:,} outliers in {count:,}, {size}, {bound}" if found == pattern else None


def _many_missing(mode: ModeSummary, _: RunSummary) -> str | None:
    share, failures = mode.missing_share or 0, mode.failures
    if mode.position_rmse_m is None or share <= _MANY_MISSING or sum(failures.values()) <= _HANDFUL:
        return None
    return f"{percent(share)}: " + ", ".join(f"{n:,} {status}" for status, n in failures.items())


def _capped(mode: ModeSummary, _: RunSummary) -> str | None:
    return f"{mode.capped_frames:,} frames" if mode.capped_frames else None


class _Caution(NamedTuple):
    headline: str
    evidence: Callable[[ModeSummary, RunSummary], str | None]
    advice: str
    form: str = "{mode} ({evidence})"


_CAUTIONS = (
    _Caution(
        "the bound is about as large as the area or the speed range in",
        _bound_fills_the_search,
        "The echo is below the noise, or the grid or geometry cannot measure this, and an RMSE "
        "near such a bound shows only the search's limits. Check the power and the noise",
    ),
    _Caution(
        "the estimates have a steady bias, far above the bound, in",
        partial(_far_from_the_bound, "steady"),
        "Noise does not do that. Look for clock or carrier offsets, static paths, a wrong height, "
        "station or carrier, a target outside the search, or a mode's coarse FFT grid",
    ),
    _Caution(
        "most estimates are far above the bound in",
        partial(_far_from_the_bound, "most"),
        "The bound does not describe them: the SNR is below the mode's threshold, sidelobes rival "
        "the peak, or the echoes hold what the estimator does not model",
    ),
    _Caution(
        "gross errors raise the RMSE in",
        partial(_far_from_the_bound, "some"),
        "The typical estimate is near its bound, and the rest took a wrong peak, as happens below "
        "a mode's threshold SNR, on a weak link, or between targets that lie close",
    ),
    _Caution(
        "a few near-singular frames set the pooled bound in",
        _few_frames_set_the_bound,
        "In those the links barely fix the state. Compare the medians or the normalised error, "
        "not the RMSE and the bound",
    ),
    _Caution(
        "the RMSE leaves out many targets that got no estimate in",
        _many_missing,
        "These are often the hard ones, so the RMSE may flatter the mode",
    ),
    _Caution(
        "the search hit its limit in",
        _capped,
        "A better state may have been missed there; frames.csv marks them as `capped`",
        "{evidence} of {mode}",
    ),
)
_MOST_WITH_EVIDENCE = 3  # further modes are only named
# The headlines of the diagnosis, which needs the run's inputs too, and so is made elsewhere.
DOUBTFUL_FITS = "many estimates cannot be trusted in"
NOTHING_FOUND = "no frame has a detection"
WRONG_NOISE = "the measured noise is"
_HEADLINES = (*(one.headline for one in _CAUTIONS), DOUBTFUL_FITS, NOTHING_FOUND, WRONG_NOISE)


def tally_warnings(summary: RunSummary) -> list[str]:
    """At most one of each kind, which names the modes."""
    warnings = []
    for caution in _CAUTIONS:
        alike: dict[str, list[str]] = {}
        for name, mode in summary.modes.items():
            if evidence := caution.evidence(mode, summary):
                alike.setdefault(evidence, []).append(name)
        named = [", ".join(names) for names in alike.values()]
        for place, evidence in enumerate(list(alike)[:_MOST_WITH_EVIDENCE]):
            named[place] = caution.form.format(mode=named[place], evidence=evidence)
        if named:
            warnings.append(f"{caution.headline} {', '.join(named)}. {caution.advice}")
    return warnings


def headline_of(warning: str) -> str | None:
    """None for a warning that is not about a run's results."""
    return next(filter(warning.startswith, _HEADLINES), None)
