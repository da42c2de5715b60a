"""Summing up a run from its CSV files, in one pass that keeps a few bytes per row."""

from array import array
from collections import Counter
from itertools import groupby
from operator import attrgetter
from pathlib import Path

import numpy as np

from isacnet._results import summary as types
from isacnet._results.accuracy import Accuracy
from isacnet._results.cautions import headline_of, tally_warnings
from isacnet._results.rows import FrameRow, LinkRow, read_rows
from isacnet_model.scenario import Fronthaul, Scenario
from isacnet_nodes.wire.messages import WARMUP


def tally_run(folder: Path, scenario: Scenario, summary: types.RunSummary) -> None:
    """Fill in all of `summary` that follows from `frames.csv` and `fronthaul.csv`, and warn."""
    modes, period_s = scenario.fusion.modes, scenario.ofdm.frame_period_s
    accuracy = {mode: Accuracy(scenario) for mode in modes}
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
    summary.format_version = types.FORMAT_VERSION
    summary.area_m = list(scenario.sensing.area_m)
    summary.max_speed_mps = scenario.sensing.max_speed_mps
    earlier = [warning for warning in summary.warnings if not headline_of(warning)]
    summary.warnings = earlier + tally_warnings(summary)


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
