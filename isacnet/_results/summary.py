"""The content of `summary.json`. `docs/results.md` defines each field; None is `null`."""

from dataclasses import dataclass, field, fields
from typing import Any

from isacnet_model.plan import PlanSummary
from isacnet_nodes.supervisor import Incident

# Version 1 judged outliers by position alone, against the pooled bound, and the category leniently.
FORMAT_VERSION = 2


@dataclass(frozen=True)
class Percentiles:
    p50_s: float
    p95_s: float
    p99_s: float
    max_s: float


@dataclass(frozen=True)
class LinkSummary:
    """One receiver's fronthaul in one mode."""

    formats: dict[str, int]  # messages in each
    messages: int
    payload_bytes_per_frame: float
    wire_bytes_per_frame: float
    fronthaul_bps: float
    utilisation: float | None
    lost: int
    overflowed: int
    late: int
    out_of_order: int
    repeated: int
    latency: Percentiles | None


@dataclass(frozen=True)
class DetectionSummary:
    detection_rate: float | None
    false_alarms_per_frame: float
    gospa_m: float


@dataclass(frozen=True)
class Objective:
    value: float | None
    low: float | None  # the ends of its 95% interval
    high: float | None
    limit: float
    count: int  # cases that went wrong, or errors beyond the limit
    out_of: int
    verdict: str


@dataclass(frozen=True)
class TrackingSummary:
    position_rmse_m: float
    velocity_rmse_mps: float
    mean_nees: float
    id_switches: int | None = None  # unknown for rows that name no tracks


@dataclass(frozen=True)
class ModeSummary:
    estimates: int
    statuses: dict[str, int]  # rows of each, the warm-up's aside
    position_rmse_m: float | None
    velocity_rmse_mps: float | None
    position_p95_m: float | None
    velocity_p95_mps: float | None
    position_bound_m: float | None
    velocity_bound_mps: float | None
    outlier_share: float | None
    ts22137_category: int | None
    payload_bytes_per_frame: float | None
    wire_bytes_per_frame: float | None
    fronthaul_bps: float | None
    receivers: dict[str, LinkSummary]
    detection: DetectionSummary | None
    tracking: TrackingSummary | None
    capped_frames: int = 0
    position_median_m: float | None = None
    velocity_median_mps: float | None = None
    position_bias_m: float | None = None
    velocity_bias_mps: float | None = None
    bounded_estimates: int = 0  # the fields from here to the tail's share are over these
    position_median_bound_m: float | None = None
    velocity_median_bound_mps: float | None = None
    position_normalised_error: float | None = None
    velocity_normalised_error: float | None = None
    position_outlier_share: float | None = None
    velocity_outlier_share: float | None = None
    bound_tail_share: float | None = None
    fit_good_share: float | None = None
    fit_weak_share: float | None = None
    fit_poor_share: float | None = None
    radial_velocity_rmse_mps: float | None = None  # where the stations see no more than that
    objectives: dict[str, Objective] = field(default_factory=dict)  # with detection and a truth

    def __repr__(self) -> str:
        shown = ("estimates", "position_rmse_m", "position_bound_m", "velocity_rmse_mps")
        return _brief(self, *shown, "velocity_bound_mps", "outlier_share", "fronthaul_bps")

    @property
    def failures(self) -> dict[str, int]:
        """Rows with no estimate, by status. To find nothing in an empty frame is no failure."""
        counts = {status: count for status, count in self.statuses.items() if status != "ok"}
        if (empty := self.objectives.get("false_drop_share")) and "no_detection" in counts:
            counts["no_detection"] -= empty.out_of - empty.count
        return {status: count for status, count in counts.items() if count > 0}

    @property
    def missing_share(self) -> float | None:
        """Of the frames, or of the targets if there are several. False alarms make up for none."""
        if self.detection is not None and self.detection.detection_rate is not None:
            return 1 - self.detection.detection_rate
        rows = sum(self.statuses.values())
        return 1 - self.estimates / rows if rows and not self.objectives else None


@dataclass(frozen=True)
class PlanRecord:
    """A plan that took force."""

    version: int
    from_frame: int
    planned_for: list[float]
    sensing_res: list[int]
    auto_formats: list[str | None]
    auto_sensing_res: list[int] | None
    pushed_wire_bytes: int


@dataclass(frozen=True)
class RealtimeSummary:
    latency: Percentiles
    missed_periods: int


@dataclass
class RunSummary:
    versions: dict[str, str]
    backend: str
    plan: PlanSummary
    format_version: int = FORMAT_VERSION
    status: str = "running"  # or finished, interrupted, failed, or abandoned by a killed driver
    has_truth: bool = True
    dimensions: int = 2  # of the search
    area_m: list[tuple[float, float]] = field(default_factory=list)
    max_speed_mps: float | None = None
    frames: int = 0
    warmup_frames: int = 0
    frames_per_second: float | None = None
    modes: dict[str, ModeSummary] = field(default_factory=dict)
    plans: list[PlanRecord] = field(default_factory=list)
    plan_push_wire_bytes: int = 0
    plan_push_bps: float | None = None
    hosts: dict[str, str] = field(default_factory=dict)
    encryption_bytes_per_message: int = 0
    events: list[Incident] = field(default_factory=list)
    dropped_messages: dict[str, dict[str, int]] = field(default_factory=dict)
    realtime: RealtimeSummary | None = None
    measured_noise_dbm: dict[str, float] = field(default_factory=dict)  # per RE, by receiver
    warnings: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return _brief(self, "status", "frames", "modes")


@dataclass(frozen=True)
class PlanningSummary:
    """What `isacnet plan` writes. With `--compare`, each scheme has a plan or a reason."""

    versions: dict[str, str]
    plan: PlanSummary
    format_version: int = FORMAT_VERSION
    comparison: dict[str, PlanSummary | str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return _brief(self, "plan", "comparison")


def _brief(summary: Any, *shown: str) -> str:
    """Some fields, with a table by its keys. `dataclasses.asdict` gives them all."""
    parts = []
    for name in shown:
        value = getattr(summary, name)
        value = list(value) if isinstance(value, dict) else value
        parts.append(f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value!r}")
    more = len(fields(summary)) - len(shown)
    return f"<{type(summary).__name__}: {', '.join(parts)}, and {more} more fields>"
