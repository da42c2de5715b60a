"""Summing up a run from its CSV files, in one pass that keeps a few bytes per row."""

import math
from array import array
from collections import Counter, defaultdict
from itertools import groupby
from operator import attrgetter
from pathlib import Path

import numpy as np

from isacnet._results import summary as types
from isacnet._results.rows import STATE, TRACK, TRUTH, FrameRow, LinkRow, distances, read_rows
from isacnet._results.scoring import OK
from isacnet_model.scenario import Fronthaul, Scenario
from isacnet_nodes.roles.fusion import WARMUP

_OUTLIER_BOUNDS = 5
# TS 22.137: each category's position and velocity limits, in m and m/s, at 95% confidence.
# It leaves the velocity of category 4 to the use case; we keep that of category 3.
_CATEGORIES = {1: (10, math.inf), 2: (2, 1), 3: (1, 1), 4: (0.5, 1)}


def tally_run(folder: Path, scenario: Scenario, summary: types.RunSummary) -> None:
    """Fill in all of `summary` that follows from `frames.csv` and `fronthaul.csv`."""
    modes, period_s = scenario.fusion.modes, scenario.ofdm.frame_period_s
    accuracy = {mode: _Accuracy(scenario.fusion.match_radius_m) for mode in modes}
    wall_latencies_s = array("d")
    summary.frames = summary.warmup_frames = 0
    for _, group in groupby(read_rows(folder / "frames.csv", FrameRow), attrgetter("frame")):
        by_mode = {mode: list(rows) for mode, rows in groupby(group, attrgetter("mode"))}
        if by_mode.keys() != accuracy.keys():
            break  # the driver was killed in the middle of this frame
        first = by_mode[modes[0]][0]
        summary.frames += 1
        if first.status == WARMUP:
            summary.warmup_frames += 1
            continue
        if first.wall_latency_s is not None:
            wall_latencies_s.append(first.wall_latency_s)
        for mode, rows in by_mode.items():
            accuracy[mode].add_frame(rows)

    traffic = {(mode, name): _Traffic() for mode in modes for name in scenario.rx_names}
    for row in read_rows(folder / "fronthaul.csv", LinkRow):
        if row.frame < summary.frames and (row.mode, row.receiver) in traffic:
            traffic[row.mode, row.receiver].add(row)

    detecting = scenario.fusion.false_alarm_per_frame is not None
    summary.modes = {}
    for mode in modes:
        receivers = {
            name: traffic[mode, name].summary(link, period_s)
            for name, link in zip(scenario.rx_names, scenario.links, strict=True)
            if traffic[mode, name].frames
        }
        summary.modes[mode] = accuracy[mode].summary(receivers, detecting and summary.has_truth)
    if latency := _percentiles(wall_latencies_s):
        missed = sum(latency_s > period_s for latency_s in wall_latencies_s)
        summary.realtime = types.RealtimeSummary(latency, missed)
    if summary.frames:
        summary.plan_push_bps = 8 * summary.plan_push_wire_bytes / (summary.frames * period_s)


class _Accuracy:
    def __init__(self, match_radius_m: float) -> None:
        self._radius_m = match_radius_m
        self._statuses: Counter[str] = Counter()
        self._position_errors_m, self._velocity_errors_mps = array("d"), array("d")
        self._counts: Counter[str] = Counter()
        self._sums: defaultdict[str, float] = defaultdict(float)

    def add_frame(self, rows: list[FrameRow]) -> None:
        counts, sums, gospa_m2 = self._counts, self._sums, 0.0
        for row in rows:
            self._statuses[row.status] += 1
            is_target, is_estimate = row.true_x_m is not None, row.status == OK
            counts["targets"] += is_target
            counts["false alarms"] += is_estimate and not is_target
            if is_target and is_estimate:
                gospa_m2 += min(self._add_estimate(row), self._radius_m) ** 2
            elif is_target or is_estimate:
                gospa_m2 += self._radius_m**2 / 2
        counts["frames"] += 1
        sums["gospa"] += math.sqrt(gospa_m2)

    def _add_estimate(self, row: FrameRow) -> float:
        counts, sums = self._counts, self._sums
        position_m, velocity_mps = distances(row[STATE], row[TRUTH])
        self._position_errors_m.append(position_m)
        self._velocity_errors_mps.append(velocity_mps)
        if row.position_bound_m is not None and row.velocity_bound_mps is not None:
            counts["bounded"] += 1
            sums["position bound"] += row.position_bound_m**2
            sums["velocity bound"] += row.velocity_bound_mps**2
        if row.track_nees is not None:
            track_m, track_mps = distances(row[TRACK], row[TRUTH])
            counts["tracked"] += 1
            sums["track position"] += track_m**2
            sums["track velocity"] += track_mps**2
            sums["nees"] += row.track_nees
        return position_m

    def summary(
        self, receivers: dict[str, types.LinkSummary], detecting: bool
    ) -> types.ModeSummary:
        counts, sums = self._counts, self._sums
        position_m = np.frombuffer(self._position_errors_m)
        velocity_mps = np.frombuffer(self._velocity_errors_mps)
        scored, tracked = len(position_m), counts["tracked"]
        # A bound over only some of the frames would not be the bound on this RMSE.
        bounded = counts["bounded"] if counts["bounded"] == scored else 0
        bound_m = math.sqrt(sums["position bound"] / max(bounded, 1))

        def total(field: str) -> float | None:
            return sum(getattr(link, field) for link in receivers.values()) if receivers else None

        detection = tracking = None
        if detecting and counts["frames"]:
            detection = types.DetectionSummary(
                scored / counts["targets"] if counts["targets"] else None,
                counts["false alarms"] / counts["frames"],
                sums["gospa"] / counts["frames"],
            )
        if tracked:
            tracking = types.TrackingSummary(
                math.sqrt(sums["track position"] / tracked),
                math.sqrt(sums["track velocity"] / tracked),
                sums["nees"] / tracked,
            )
        met = [
            category
            for category, (limit_m, limit_mps) in _CATEGORIES.items()
            if scored
            and min(np.sum(position_m <= limit_m), np.sum(velocity_mps <= limit_mps))
            >= 0.95 * counts["targets"]
        ]
        return types.ModeSummary(
            estimates=self._statuses[OK],
            statuses=dict(self._statuses),
            position_rmse_m=math.sqrt(np.mean(position_m**2)) if scored else None,
            velocity_rmse_mps=math.sqrt(np.mean(velocity_mps**2)) if scored else None,
            position_p95_m=float(np.percentile(position_m, 95)) if scored else None,
            velocity_p95_mps=float(np.percentile(velocity_mps, 95)) if scored else None,
            position_bound_m=bound_m if bounded else None,
            velocity_bound_mps=math.sqrt(sums["velocity bound"] / bounded) if bounded else None,
            outlier_share=float(np.mean(position_m > _OUTLIER_BOUNDS * bound_m))
            if bounded
            else None,
            ts22137_category=max(met, default=None),
            payload_bytes_per_frame=total("payload_bytes_per_frame"),
            wire_bytes_per_frame=total("wire_bytes_per_frame"),
            fronthaul_bps=total("fronthaul_bps"),
            receivers=receivers,
            detection=detection,
            tracking=tracking,
        )


class _Traffic:
    def __init__(self) -> None:
        self.frames = self._payload_bytes = self._wire_bytes = self._reordered = self._repeats = 0
        self._formats: Counter[str] = Counter()
        self._fates: Counter[str] = Counter()
        self._latencies_s = array("d")

    def add(self, row: LinkRow) -> None:
        self.frames += 1
        self._payload_bytes += row.payload_bytes
        self._wire_bytes += row.wire_bytes
        self._reordered += row.reordered
        self._repeats += row.repeats
        self._fates[row.fate] += 1
        if row.wire_bytes:
            self._formats[row.format] += 1
        if row.latency_s is not None:
            self._latencies_s.append(row.latency_s)

    def summary(self, link: Fronthaul, period_s: float) -> types.LinkSummary:
        rate_bps = 8 * self._wire_bytes / self.frames / period_s
        return types.LinkSummary(
            formats=dict(self._formats),
            messages=self._formats.total(),
            payload_bytes_per_frame=self._payload_bytes / self.frames,
            wire_bytes_per_frame=self._wire_bytes / self.frames,
            fronthaul_bps=rate_bps,
            utilisation=None if link.capacity_bps is None else rate_bps / link.capacity_bps,
            lost=self._fates["lost"],
            overflowed=self._fates["overflow"],
            late=self._fates["late"],
            out_of_order=self._reordered,
            repeated=self._repeats,
            latency=_percentiles(self._latencies_s),
        )


def _percentiles(times_s: "array[float]") -> types.Percentiles | None:
    if not times_s:
        return None
    return types.Percentiles(*np.percentile(np.frombuffer(times_s), (50, 95, 99, 100)).tolist())
