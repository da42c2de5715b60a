"""Reading a result folder back, whether or not its run got to the end."""

import logging
from dataclasses import replace
from pathlib import Path

from isacnet._input.plan_file import read_plan
from isacnet._input.scenario_file import saved_scenario
from isacnet._results.cautions import headline_of
from isacnet._results.estimates import read_estimates
from isacnet._results.folder import read_summary, write_summary
from isacnet._results.objects import PlanResult, RunResult
from isacnet._results.snapshot import read_snapshot
from isacnet._results.summary import PlanningSummary, RunSummary
from isacnet._results.tally import tally_run
from isacnet_model.limits import MAX_FRAMES
from isacnet_model.plan import Plan, PlanSummary

logger = logging.getLogger("isacnet")


def settled_summary(folder: Path, save: bool = True) -> RunSummary | PlanningSummary:
    """A killed driver leaves only the CSV files up to date; the rest is worked out from them."""
    summary = read_summary(folder)
    if isinstance(summary, RunSummary) and summary.status in ("running", "abandoned"):
        before = summary.status, summary.frames
        tally_run(folder, saved_scenario(folder), summary)
        summary.status = "abandoned"
        if save and before != (summary.status, summary.frames):  # a mere redraw changes no file
            write_summary(folder, summary)
            for warning in filter(headline_of, summary.warnings):  # the driver never got to them
                logger.warning(warning)
    return summary


def read_result(
    folder: Path, summary: RunSummary | PlanningSummary, most_frames: int = MAX_FRAMES
) -> RunResult | PlanResult:
    scenario, plan = saved_scenario(folder), _plan(folder / "plan.npz", summary.plan)
    if isinstance(summary, RunSummary):
        estimates = read_estimates(folder, min(summary.frames, most_frames))
        return RunResult(scenario, plan, summary, estimates, folder, read_snapshot(folder))
    compared = {
        name: _plan(folder / f"plan-{name}.npz", one)
        for name, one in summary.comparison.items()
        if not isinstance(one, str)
    }
    return PlanResult(scenario, plan, summary, compared, folder)


def _plan(path: Path, summary: PlanSummary) -> Plan:
    """Beside its own scenario, a plan keeps its certificate and its notes."""
    bound, notes = summary.crb_lower_bound, tuple(summary.notes)
    return replace(read_plan(path), crb_lower_bound=bound, seconds=summary.seconds, notes=notes)
