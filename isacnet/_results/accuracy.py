"""One mode's errors, detections and tracks, added up from its rows."""

import math
from collections import Counter, defaultdict

from isacnet._results import summary as types
from isacnet._results.categories import highest_category
from isacnet._results.errors import Errors
from isacnet._results.objectives import Evidence, judged
from isacnet._results.radial import RadialErrors
from isacnet._results.rows import FrameRow, State, distances
from isacnet._results.scoring import OK
from isacnet_model.scenario import Scenario


def _lacks_truth(row: FrameRow) -> bool:
    return row.target is not None and row.truth is None


class Accuracy:
    def __init__(self, scenario: Scenario) -> None:
        self._radius_m, self._ofdm = scenario.fusion.match_radius_m, scenario.ofdm
        self._statuses: Counter[str] = Counter()
        self._fits: Counter[str] = Counter()
        self._errors, self._radial = Errors(), RadialErrors(scenario)
        self._evidence = Evidence(scenario) if scenario.fusion.false_alarm_per_frame else None
        self._track_ids: dict[int | None, int] = {}  # each true target's latest
        self._counts: Counter[str] = Counter()
        self._sums: defaultdict[str, float] = defaultdict(float)

    def add_frame(self, rows: list[FrameRow]) -> None:
        counts, sums, gospa_m2 = self._counts, self._sums, 0.0
        for row in rows:
            self._statuses[row.status] += 1
            if row.fit:
                self._fits[row.fit] += 1
            is_target, is_estimate = row.truth is not None, row.status == OK
            counts["targets"] += is_target
            counts["false alarms"] += is_estimate and row.target is None
            if row.state is not None and row.truth is not None:
                gospa_m2 += min(self._add_estimate(row, row.state, row.truth), self._radius_m) ** 2
            elif is_target or is_estimate:
                gospa_m2 += self._radius_m**2 / 2
        for error_mps in self._radial.of(rows):
            sums["radial"] += error_mps**2
        if self._evidence is not None:
            self._evidence.add_frame(rows)
        counts["capped"] += bool(rows[0].capped)
        if not _lacks_truth(rows[0]):
            counts["frames"] += 1
            sums["gospa"] += math.sqrt(gospa_m2)

    def _add_estimate(self, row: FrameRow, state: State, truth: State) -> float:
        counts, sums = self._counts, self._sums
        if row.track is not None and row.track_nees is not None:
            track_m, track_mps = distances(row.track, truth)
            counts["tracked"] += 1
            sums["track position"] += track_m**2
            sums["track velocity"] += track_mps**2
            sums["nees"] += row.track_nees
        if row.track_id is not None:
            counts["switches"] += self._track_ids.get(row.target, row.track_id) != row.track_id
            self._track_ids[row.target] = row.track_id
        return self._errors.add(row, state, truth)

    def summary(
        self, receivers: dict[str, types.LinkSummary], detecting: bool
    ) -> types.ModeSummary:
        counts, sums = self._counts, self._sums
        scored, tracked = len(self._errors), counts["tracked"]

        def fit_share(fit: str) -> float | None:
            return self._fits[fit] / self._fits.total() if self._fits else None

        def total(field: str) -> float | None:
            return sum(getattr(link, field) for link in receivers.values()) if receivers else None

        detection = tracking = None
        if detecting and counts["frames"]:
            detection = types.DetectionSummary(
                scored / counts["targets"] if counts["targets"] else None,
                counts["false alarms"] / counts["frames"],
                sums["gospa"] / counts["frames"],
            )
        radial_mps = math.sqrt(sums["radial"] / scored) if "radial" in sums else None
        if tracked:
            tracking = types.TrackingSummary(
                math.sqrt(sums["track position"] / tracked),
                math.sqrt(sums["track velocity"] / tracked),
                sums["nees"] / tracked,
                counts["switches"] if self._track_ids else None,
            )
        return types.ModeSummary(
            estimates=self._statuses[OK],
            statuses=dict(self._statuses),
            **self._errors.fields(),
            ts22137_category=highest_category(
                self._errors.horizontal, counts["targets"], self._ofdm
            ),
            payload_bytes_per_frame=total("payload_bytes_per_frame"),
            wire_bytes_per_frame=total("wire_bytes_per_frame"),
            fronthaul_bps=total("fronthaul_bps"),
            receivers=receivers,
            detection=detection,
            tracking=tracking,
            capped_frames=counts["capped"],
            fit_good_share=fit_share("good"),
            fit_weak_share=fit_share("weak"),
            fit_poor_share=fit_share("poor"),
            radial_velocity_rmse_mps=radial_mps,
            objectives=judged([self._evidence.samples()]) if detection and self._evidence else {},
        )
