"""The summaries as tables of plain text, which the terminal and the report both show."""

from dataclasses import dataclass, field
from typing import Literal

from isacnet._results.summary import PlanningSummary, RunSummary
from isacnet_model.plan import PlanSummary


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]  # a line break parts a name from its unit
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)

    @property
    def alignments(self) -> list[Literal["left", "right"]]:
        """Columns of text go left, and of numbers right."""
        columns = ("".join(cells).replace("e", "") for cells in zip(*self.rows, strict=True))
        return ["left" if any(map(str.isalpha, column)) else "right" for column in columns]


def number(value: float | None, scale: float = 1, form: str = "#.3g") -> str:
    if value is None:
        return "-"
    if form == "#.3g" and 100 <= abs(value * scale) < 1e9:
        form = ",.0f"
    return format(value * scale, form).rstrip(".")


def percent(share: float) -> str:
    """To three digits, so that one frame in thousands does not read as none."""
    return f"{100 * share:.3g}%"


def plan_table(summary: RunSummary | PlanningSummary) -> Table:
    plans: dict[str, PlanSummary | str] = {summary.plan.scheme: summary.plan}
    if isinstance(summary, PlanningSummary) and summary.comparison:
        plans = summary.comparison
    rows, notes = [], []
    for scheme, plan in plans.items():
        if isinstance(plan, str):
            notes.append(f"{scheme}: no plan: {plan}")
            continue
        rows.append(
            [
                scheme,
                number(plan.crb),
                number(plan.gap, 100, ".1f"),
                number(plan.position_bound_m),
                number(plan.velocity_bound_mps),
                number(plan.rate_bps_hz, form=".2f"),
                f"{plan.sidelobe_db:.1f}",
                f"{plan.sidelobe_off_lattice_db:.1f}",
                str(sum(plan.sensing_res)),
            ]
        )
        notes += plan.notes if len(plans) > 1 else []
    if len(plans) > 1:
        notes.append("tdb, fdb, tdi, fdi and prs use the same optimiser, within their pattern.")
    if summary.plan.crb_lower_bound is not None:
        notes.insert(0, f"Gap: no plan can have a CRB below {summary.plan.crb_lower_bound:.4g}.")
    header = ["scheme", "CRB", "gap\n%", "bound\nm", "bound\nm/s", "rate\nbit/s/Hz"]
    return Table("Plan", [*header, "sidelobe\ndB", "off-lattice\ndB", "sensing\nREs"], rows, notes)


def links_matter(summary: RunSummary) -> bool:
    """Whether any link was less than ideal."""
    return any(
        link.utilisation is not None
        or link.lost
        or link.late
        or (link.latency and link.latency.max_s)
        for mode in summary.modes.values()
        for link in mode.receivers.values()
    )


def link_table(summary: RunSummary) -> Table:
    rows = [
        [
            name,
            receiver,
            ", ".join(link.formats) or "-",
            number(link.payload_bytes_per_frame, form=",.0f"),
            number(link.wire_bytes_per_frame, form=",.0f"),
            number(link.fronthaul_bps, 1e-3),
            number(link.utilisation, 100, ",.0f"),
            *map(str, (link.lost, link.overflowed, link.late, link.out_of_order, link.repeated)),
            *(number(getattr(link.latency, p, None), 1e3) for p in ("p50_s", "p95_s", "p99_s")),
        ]
        for name, mode in summary.modes.items()
        for receiver, link in mode.receivers.items()
    ]
    header = ["mode", "rx", "format", "payload\nbytes", "wire\nbytes", "load\nkbit/s", "used\n%"]
    header += ["lost", "queue\nfull", "late", "out of\norder", "repeated"]
    notes = [
        f"Pushing {len(summary.plans)} plan(s) took {summary.plan_push_wire_bytes:,} bytes, "
        f"or {number(summary.plan_push_bps, 1e-3)} kbit/s over this run."
    ]
    if summary.encryption_bytes_per_message:
        notes.append(
            f"CURVE encryption added {summary.encryption_bytes_per_message} bytes to each message, "
            "on top of these figures."
        )
    return Table("Links", [*header, "p50\nms", "p95\nms", "p99\nms"], rows, notes)


def detection_table(summary: RunSummary) -> Table:
    rows = [
        [
            name,
            number(found.detection_rate, 100, ".1f"),
            number(found.false_alarms_per_frame),
            number(found.gospa_m),
        ]
        for name, mode in summary.modes.items()
        if (found := mode.detection)
    ]
    return Table("Detection", ["mode", "found\n%", "false alarms\n/frame", "GOSPA\nm"], rows)


def tracking_table(summary: RunSummary) -> Table:
    rows = [
        [
            name,
            number(track.position_rmse_m),
            number(track.velocity_rmse_mps),
            number(track.mean_nees),
            number(track.id_switches, form=",d"),
        ]
        for name, mode in summary.modes.items()
        if (track := mode.tracking)
    ]
    notes = [f"A track whose covariance is honest has a mean NEES near {2 * summary.dimensions}."]
    return Table("Tracking", ["mode", "RMSE\nm", "RMSE\nm/s", "NEES", "id\nswitches"], rows, notes)


def event_table(summary: RunSummary) -> Table:
    rows = [
        [event.node, str(event.frame), event.event, (event.detail.splitlines() or [""])[-1]]
        for event in summary.events
    ]
    rows += [
        [node, "-", "dropped messages", ", ".join(f"{n} {cause}" for cause, n in causes.items())]
        for node, causes in summary.dropped_messages.items()
    ]
    return Table("Events", ["node", "frame", "event", "detail"], rows)


def realtime_table(summary: RunSummary) -> Table:
    rows = []
    if (paced := summary.realtime) is not None:
        latencies = [number(value_s, 1e3) for value_s in vars(paced.latency).values()]
        rows = [[str(paced.missed_periods), *latencies]]
    header = ["missed\nperiods", "p50\nms", "p95\nms", "p99\nms", "max\nms"]
    return Table("Wall-clock latency", header, rows)
