"""The report of `isacnet run`."""

from collections.abc import Iterator

from isacnet._report import accuracy, maps, timeline
from isacnet._report.conditions import condition_blocks
from isacnet._report.delay_doppler import delay_doppler_chart
from isacnet._report.error_clouds import error_charts
from isacnet._report.facts import run_facts
from isacnet._report.likelihood import likelihood_chart
from isacnet._report.page import Answer, Block, Heading, Page
from isacnet._report.scene import scene_chart
from isacnet._results import tables
from isacnet._results.accuracy_tables import accuracy_table, category_table, own_bound_table
from isacnet._results.estimates import first_frames
from isacnet._results.objective_tables import objective_table
from isacnet._results.objects import RunResult
from isacnet._results.scoring import OK
from isacnet._results.summary import RunSummary
from isacnet._results.trade_off import trade_off
from isacnet._study.scores import mode_rows, read_scores, scores_of

MOST_FRAMES = 2000  # more would make the figures slower, not clearer


def run_page(result: RunResult) -> Page:
    summary, facts = result.summary, run_facts(result.scenario, result.summary)
    return Page("isacnet run", summary.warnings, summary.versions, _blocks(result), facts=facts)


def _blocks(result: RunResult) -> Iterator[Block]:
    scenario, plan, summary = result.scenario, result.plan, result.summary
    estimates = {mode: first_frames(rows, MOST_FRAMES) for mode, rows in result.estimates.items()}
    is_whole = summary.frames <= MOST_FRAMES
    modes = summary.modes.values()

    is_read = all(rows.frame[-1] == summary.frames - 1 for rows in result.estimates.values())
    scores = scores_of(result.estimates) if is_read or not result.out else read_scores(result.out)
    if answer := trade_off(summary, scores):
        yield Answer(answer)
    yield accuracy_table(summary)
    yield own_bound_table(summary)
    rows = mode_rows(summary, scores if is_whole else None)
    if accuracy.plottable(rows, "wire_bytes_per_frame"):
        yield accuracy.bytes_chart(rows)
    yield Heading("Deployment and estimates")
    if not is_whole:
        yield (
            f"Figures of single estimates show the first {MOST_FRAMES:,} frames. The tables and "
            f"the figures of totals cover all {summary.frames:,}."
        )
    yield scene_chart(scenario, estimates)
    yield from error_charts(scenario, plan, estimates)
    if result.snapshot is not None:
        yield Heading("What the receivers saw")
        yield delay_doppler_chart(scenario, result.snapshot)
        yield likelihood_chart(scenario, result.snapshot, estimates)

    has_gaps = any(set(mode.statuses) - {OK} for mode in modes)
    eventful = summary.events or summary.warmup_frames or len(summary.plans) > 1
    has_doubts = summary.has_truth and any(
        mode.outlier_share or mode.fit_weak_share or mode.fit_poor_share for mode in modes
    )
    if estimates and (has_gaps or has_doubts or eventful or scenario.is_tracking):
        yield Heading("Over time")
        yield timeline.error_chart(summary, estimates)
    if (events := tables.event_table(summary)).rows:
        yield Heading("Outages")
        yield events
    if any(mode.tracking for mode in modes):
        yield Heading("Tracking")
        yield tables.tracking_table(summary)
    if estimates and any(mode.detection for mode in modes):
        yield Heading("Misses and false alarms")
        yield tables.detection_table(summary)
        yield objective_table(summary)
        yield timeline.detection_chart(estimates)

    yield Heading("REs and power")
    yield tables.plan_table(summary)
    yield maps.allocation_chart(plan)
    if len(summary.plans) > 1:
        yield _replanning_table(summary)
    yield Heading("Fronthaul")
    if tables.links_matter(summary):
        yield timeline.link_chart(summary)
    yield tables.link_table(summary)
    yield tables.realtime_table(summary)
    if (categories := category_table(summary, scenario.ofdm)).rows:
        yield Heading("3GPP sensing categories")
        yield categories
    yield from condition_blocks(scenario, summary)


def _replanning_table(summary: RunSummary) -> tables.Table:
    rows = [
        [
            str(plan.version),
            str(plan.from_frame),
            *(f"{value:.1f}" for value in plan.planned_for),
            str(sum(plan.sensing_res)),
            f"{plan.pushed_wire_bytes:,}",
            ", ".join(name or "none" for name in plan.auto_formats) or "-",
        ]
        for plan in summary.plans
    ]
    axes = "xyz"[: summary.dimensions]
    state = [f"{axis}\nm" for axis in axes] + [f"v{axis}\nm/s" for axis in axes]
    header = ["plan", "from\nframe", f"for {state[0]}", *state[1:], "sensing\nREs"]
    header += ["pushed\nbytes", "formats\nof auto"]
    return tables.Table("Replanning", header, rows, ["The map above shows the first plan."])
