"""One mode's errors, detections and tracks, added up from its rows."""

import math
from array import array
from collections import Counter, defaultdict

import numpy as np

from isacnet._results import summary as types
from isacnet._results.rows import FrameRow, State, distances
from isacnet._results.scoring import OK

_OUTLIER_BOUNDS = 5
# TS 22.137: each category's position and velocity limits, horizontally, in m and m/s, at 95%.
# It leaves the velocity of category 4 to the use case; we keep that of category 3.
_CATEGORIES = {1: (10, math.inf), 2: (2, 1), 3: (1, 1), 4: (0.5, 1)}


class Accuracy:
    def __init__(self, match_radius_m: float) -> None:
        self._radius_m = match_radius_m
        self._statuses: Counter[str] = Counter()
        self._position_errors_m, self._velocity_errors_mps = array("d"), array("d")
        self._level_errors = array("d")  # in turn in m and in m/s
        self._track_ids: dict[int | None, int] = {}  # each true target's latest
        self._counts: Counter[str] = Counter()
        self._sums: defaultdict[str, float] = defaultdict(float)

    def add_frame(self, rows: list[FrameRow]) -> None:
        counts, sums, gospa_m2 = self._counts, self._sums, 0.0
        for row in rows:
            self._statuses[row.status] += 1
            is_target, is_estimate = row.truth is not None, row.status == OK
            counts["targets"] += is_target
            counts["false alarms"] += is_estimate and not is_target
            if row.state is not None and row.truth is not None:
                gospa_m2 += min(self._add_estimate(row, row.state, row.truth), self._radius_m) ** 2
            elif is_target or is_estimate:
                gospa_m2 += self._radius_m**2 / 2
        counts["frames"] += 1
        counts["capped"] += bool(rows[0].capped)
        sums["gospa"] += math.sqrt(gospa_m2)

    def _add_estimate(self, row: FrameRow, state: State, truth: State) -> float:
        counts, sums = self._counts, self._sums
        position_m, velocity_mps = distances(state, truth)
        self._level_errors.extend(distances(state, truth, axes=2))
        self._position_errors_m.append(position_m)
        self._velocity_errors_mps.append(velocity_mps)
        if row.position_bound_m is not None and row.velocity_bound_mps is not None:
            counts["bounded"] += 1
            sums["position bound"] += row.position_bound_m**2
            sums["velocity bound"] += row.velocity_bound_mps**2
        if row.track is not None and row.track_nees is not None:
            track_m, track_mps = distances(row.track, truth)
            counts["tracked"] += 1
            sums["track position"] += track_m**2
            sums["track velocity"] += track_mps**2
            sums["nees"] += row.track_nees
        if row.track_id is not None:
            counts["switches"] += self._track_ids.get(row.target, row.track_id) != row.track_id
            self._track_ids[row.target] = row.track_id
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
                counts["switches"] if self._track_ids else None,
            )
        level_errors = np.frombuffer(self._level_errors).reshape(-1, 2)
        met = [
            category
            for category, limits in _CATEGORIES.items()
            if scored and (level_errors <= limits).sum(0).min() >= 0.95 * counts["targets"]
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
            capped_frames=counts["capped"],
        )
