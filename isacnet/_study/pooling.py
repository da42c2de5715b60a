"""Pooling the seeds of a point, as if their frames were those of one run."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from isacnet._results.objectives import Evidence, Sample, even_ranks, judged
from isacnet._results.rows import FrameRow, read_rows
from isacnet._results.summary import RunSummary
from isacnet._study.objective_columns import as_columns
from isacnet._study.scores import Row, interval_columns, wilson_interval
from isacnet_model.arrays import Floats
from isacnet_model.scenario import Scenario

_MOST_ERRORS = 1000  # beyond it, percentiles come from this many evenly spaced ranks per seed
_QUANTITIES = (("position", "m"), ("velocity", "mps"))


def _both(*forms: str) -> list[str]:
    return [form.format(name, unit) for name, unit in _QUANTITIES for form in forms]


# By column: the power of its values that is averaged, and the count that weighs each seed.
_MEANS = {
    **dict.fromkeys(_both("{}_rmse_{}", "{}_bound_{}"), (2, "scored")),
    "radial_velocity_rmse_mps": (2, "scored"),
    "position_normalised_error": (2, "bounded"),
    "velocity_normalised_error": (2, "wholly bounded"),
    **dict.fromkeys(("outlier_share", "position_outlier_share"), (1, "bounded")),
    "velocity_outlier_share": (1, "wholly bounded"),
    **dict.fromkeys(("missing_share", "detection_rate"), (1, "wanted")),
    **{f"fit_{fit}_share": (1, "judged") for fit in ("good", "weak", "poor")},
    **dict.fromkeys(_both("track_{}_rmse_{}"), (2, "tracked")),
    "track_mean_nees": (1, "tracked"),
    **dict.fromkeys(_both("nominal_{}_bound_{}"), (2, "seeds")),
    **dict.fromkeys(
        [
            *("payload_bytes_per_frame", "wire_bytes_per_frame", "fronthaul_bps"),
            *("false_alarms_per_frame", "gospa_m", "frames_per_second"),
            *("nominal_crb", "nominal_information"),
            *("plan_crb", "plan_crb_lower_bound", "plan_rate_bps_hz", "plan_sensing_res"),
        ],
        (1, "seeds"),
    ),
}
# A column that is in neither table is left empty, never averaged in a way that might be wrong.
_OTHERS: dict[str, Any] = {
    **dict.fromkeys(("mode", "plan_scheme"), min),
    **dict.fromkeys(("frames", "estimates", "bounded_estimates", "capped_frames"), sum),
    **dict.fromkeys(("messages_lost", "messages_overflowed", "messages_late"), sum),
    "track_id_switches": sum,
    **dict.fromkeys(("worst_latency_p95_s", "plan_sidelobe_db"), max),
    "plan_sidelobe_off_lattice_db": max,
    "plan_meets_limits": all,
}
_WITH_INTERVALS = (*_both("{}_rmse_{}", "nominal_{}_bound_{}"), "nominal_crb", "outlier_share")


@dataclass(frozen=True)
class Tally:
    """What pooling needs of one seed and mode, beside its row."""

    counts: dict[str, int] = field(default_factory=dict)  # what its means are over
    errors: list[list[float]] = field(default_factory=list)  # sorted, in m and then in m/s
    samples: dict[str, Sample] = field(default_factory=dict)  # for the objectives

    def count(self, over: str) -> int:
        if over == "wholly bounded":
            return self.count("bounded") - self.count("position bounded only")
        return self.counts.get(over, over == "seeds")


def read_tallies(
    folder: Path, scenario: Scenario, summary: RunSummary, scores: Mapping[str, Floats]
) -> list[Tally]:
    """One for each mode of a finished run."""
    counts = {name: Counter[str]() for name in summary.modes}
    evidence = {name: Evidence(scenario) for name, mode in summary.modes.items() if mode.objectives}
    every = read_rows(folder / "frames.csv", FrameRow)
    counted = (row for row in every if row.frame >= summary.warmup_frames)
    for (_, name), group in groupby(counted, attrgetter("frame", "mode")):
        own, rows = counts[name], list(group)
        if name in evidence:
            evidence[name].add_frame(rows)
        for row in rows:
            own["wanted"] += row.truth is not None
            if row.is_match and row.position_bound_m and not row.velocity_bound_mps:
                own["position bounded only"] += 1
            own["judged"] += bool(row.fit)
            own["tracked"] += None not in (row.state, row.truth, row.track, row.track_nees)
    tallies = []
    for name, mode in summary.modes.items():
        own, errors = counts[name], scores.get(name, np.zeros((0, 3)))[:, 1:]
        own["scored"], own["bounded"] = len(errors), mode.bounded_estimates
        if mode.detection is None or mode.detection.detection_rate is None:
            own["wanted"] = sum(mode.statuses.values())
        ranks = even_ranks(len(errors), _MOST_ERRORS)
        samples = evidence[name].samples() if name in evidence else {}
        samples = {key: sample.thinned(_MOST_ERRORS) for key, sample in samples.items()}
        tallies.append(Tally(dict(own), np.sort(errors, axis=0)[ranks].T.tolist(), samples))
    return tallies


def pooled_row(rows: Sequence[Row], tallies: Sequence[Tally]) -> Row:
    """One mode's row from those of its seeds, which ran the same number of frames."""
    pooled: Row = {"seeds": len(rows)} | dict.fromkeys(name for row in rows for name in row)
    for name in list(pooled):
        cells = [row.get(name) for row in rows]
        if name in _OTHERS and (known := [cell for cell in cells if cell is not None]):
            pooled[name] = _OTHERS[name](known)
        elif name in _MEANS:
            power, over = _MEANS[name]
            counts = np.array([tally.count(over) for tally in tallies], float)
            values = np.array(cells, float)[counts > 0] ** power
            if len(values) and np.isfinite(values).all():
                pooled |= _mean_columns(name, values, counts[counts > 0], power)
    if scored := [tally for tally in tallies if tally.counts.get("scored")]:
        for axis, (name, unit) in enumerate(_QUANTITIES):
            pooled[f"{name}_median_{unit}"], pooled[f"{name}_p95_{unit}"] = _percentiles(
                scored, axis
            )
    return pooled | as_columns(judged([tally.samples for tally in tallies]))


def _mean_columns(name: str, values: Floats, counts: Floats, power: int) -> Row:
    """The mean R = sum(n x) / sum(n) over S seeds, and its 95% interval if the column has one.

    Frames of one seed share a plan and users, so the seeds are the independent draws:
    var(R) = S / (S - 1) sum(n^2 (x - R)^2) / sum(n)^2, with Student's t on S - 1 degrees.
    """
    from scipy.special import stdtrit  # slow to load, and only repeats need it

    seeds, total = len(values), float(counts.sum())
    mean = float(counts @ values) / total
    columns: Row = {name: mean ** (1 / power)}
    if seeds < 2 or name not in _WITH_INTERVALS:
        return columns
    variance = seeds / (seeds - 1) * float(np.sum((counts / total * (values - mean)) ** 2))
    if name == "outlier_share":
        # Outliers that crowd into some seeds count as fewer independent frames.
        independent = min(mean * (1 - mean) / variance, total) if variance else total
        ends = wilson_interval(mean, max(independent, 1))
    else:  # on a logarithmic scale, since squared errors are positive and skewed
        reach = math.exp(stdtrit(seeds - 1, 0.975) * math.sqrt(variance) / mean) if mean else 1
        ends = (mean / reach) ** (1 / power), (mean * reach) ** (1 / power)
    return columns | dict(zip(interval_columns(name), ends, strict=True))


def _percentiles(tallies: list[Tally], axis: int) -> list[float]:
    """The median and the 95th percentile. Each seed's errors stand for its count of estimates."""
    errors, counts = [t.errors[axis] for t in tallies], [t.counts["scored"] for t in tallies]
    kept = [len(own) for own in errors]
    values, weights = np.concatenate(errors), np.repeat(np.divide(counts, kept), kept)
    order = np.argsort(values)
    ranks = np.cumsum(weights[order]) - (weights[order] + 1) / 2
    return list(np.interp(np.multiply((0.5, 0.95), sum(counts) - 1), ranks, values[order]).tolist())
