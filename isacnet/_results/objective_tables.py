"""The objectives as a table of plain text, for a run's modes or a study's rows."""

from collections.abc import Mapping, Sequence

from isacnet._results import objectives as goals
from isacnet._results.objectives import FAILED, MET, NOT_JUDGED, UNPROVEN, Goal
from isacnet._results.summary import Objective, RunSummary
from isacnet._results.tables import Table, number
from isacnet_nodes.modes.catalogue import find_built_in

Scored = tuple[Sequence[str], Mapping[str, Objective], float | None]  # labels; last, bit/s
NAMES = {
    goals.MISSED: "missed",
    goals.FALSE_DROPS: "false drops",
    goals.UNMATCHED: "unmatched",
    goals.HORIZONTAL: "horizontal",
    goals.VERTICAL: "vertical",
    goals.VELOCITY: "velocity",
    goals.RADIAL: "radial",
}
_LEVELS = {"slf": "A", "profiles": "B", "plf": "C", "objects": "D"}
_MARKS = {MET + UNPROVEN: "?", FAILED: "!", FAILED + UNPROVEN: "!?"}
_UNITS = {"share": "%", "p90_m": " m", "p90_mps": " m/s"}
_NOTES = (
    "A to D are what a station reports: samples, power profiles, paths or objects. "
    "Missed is of all targets, false drops are empty frames with a detection, and unmatched is of "
    "the detections in frames with targets. Errors are 90th percentiles over the targets that were "
    "not missed.",
    "! is over the limit. ? is unproven: the limit lies within the 95% interval, as 5% does for 0 "
    "of 71 or fewer.",
)
_RADIAL_NOTE = (
    "Radial is the part of the velocity error that the stations can see, where that is not all of "
    "it. It is no objective, and the velocity is judged whole."
)


def with_level(mode: str) -> str:
    """Such as `C: plf-top8`. A user's mode has no level, and `auto` no one level."""
    level = find_built_in(mode) and _LEVELS.get(mode.partition("-")[0])
    return f"{level}: {mode}" if level else mode


def objective_table(summary: RunSummary) -> Table:
    modes = summary.modes.items()
    return table_of(
        ["level: mode"], [([with_level(name)], mode.objectives, None) for name, mode in modes]
    )


def table_of(labels: Sequence[str], scored: Sequence[Scored]) -> Table:
    scored = [one for one in scored if one[1]]
    shown = [goal for goal in goals.GOALS if any(goal.key in found for _, found, _ in scored)]
    has_loads = any(load_bps for *_, load_bps in scored)
    rows = [
        [
            *names,
            *[number(load_bps, 1e-3, ",.0f")] * has_loads,
            *(_cell(goal, found.get(goal.key)) for goal in shown),
            overall(found),
        ]
        for names, found, load_bps in scored
    ]
    unjudged = dict.fromkeys(
        f"{NAMES[goal].capitalize()}: {found[goal.key].verdict}."
        for goal in shown
        for _, found, _ in scored
        if goal.key in found and found[goal.key].verdict.startswith(NOT_JUDGED)
    )
    notes = [*_NOTES, *[_RADIAL_NOTE] * (goals.RADIAL in shown), *unjudged]
    header = [
        f"{NAMES[g]}\n{g.limit * (100 if g.is_share else 1):g}{_UNITS[g.suffix]}" for g in shown
    ]
    header = [*labels, *["load\nkbit/s"] * has_loads, *header, "objectives\nmet"]
    return Table("Objectives, modelled on 3GPP's for drones", header, rows, notes if rows else [])


def overall(found: Mapping[str, Objective]) -> str:
    """Such as `5 of 6`, of those that could be judged."""
    verdicts = [one.verdict for key, one in found.items() if key != goals.RADIAL.key]
    met = [verdict for verdict in verdicts if verdict.startswith(MET)]
    judged = sum(not verdict.startswith(NOT_JUDGED) for verdict in verdicts)
    return f"{len(met)} of {judged}" + "?" * (MET + UNPROVEN in met)


def _cell(goal: Goal, found: Objective | None) -> str:
    if found is None or found.value is None:
        return "-"
    if goal.is_share:
        text = f"{100 * found.value:.1f} ({found.count:,}/{found.out_of:,})"
    else:
        text = number(found.value)
    if found.verdict.startswith(NOT_JUDGED):
        return f"({text})"
    return text + _MARKS.get(found.verdict, "")
