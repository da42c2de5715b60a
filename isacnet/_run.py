"""`isacnet.run`: from a scenario, through the network, to a result folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from isacnet._emulation import emulate
from isacnet._input.scenario_file import ScenarioSource, load_scenario
from isacnet._planning import PlanResult
from isacnet._preflight import File, check_backend, prepare_run
from isacnet._report import write_report
from isacnet._results.estimates import Estimates, read_estimates
from isacnet._results.folder import Out, result_folder
from isacnet._results.summary import RunSummary
from isacnet_model.errors import InputError
from isacnet_model.plan import Plan
from isacnet_model.scenario import Scenario
from isacnet_nodes.modes.base import Mode


@dataclass(frozen=True, eq=False)
class RunResult:
    scenario: Scenario
    plan: Plan  # the first
    summary: RunSummary  # as in summary.json
    estimates: dict[str, Estimates]  # by mode, as in frames.csv
    out: Path | None


def run(
    scenario: ScenarioSource = None,
    *,
    backend: str = "ray",
    modes: Sequence[str | Mode] | None = None,
    plan: Plan | PlanResult | File | None = None,
    echoes: File | None = None,
    record: bool = False,
    address: str | None = None,
    realtime: bool = False,
    out: Out = None,
    force: bool = False,
    progress: bool = False,
) -> RunResult:
    """Emulate the network. The arguments are those of `isacnet run`.

    Without `out` nothing is kept on disk. Raises `InputError` for bad input or an impossible
    request, and `RunError` for a run that failed.
    """
    if record and out is None:
        raise InputError("record: give `out` too, or the recording has nowhere to go")
    loaded = load_scenario(scenario, None if modes is None else {"fusion.modes": modes})
    given = plan.plan if isinstance(plan, PlanResult) else plan
    planned_for = plan.scenario if isinstance(plan, PlanResult) else None
    check_backend(backend, address)
    prepared = prepare_run(loaded, given, echoes, record, realtime, planned_for=planned_for)
    with result_folder(out, force) as folder:
        report = None if out is None else write_report
        log = emulate(prepared, folder, backend, address, progress, when_kept=report)
        estimates = read_estimates(folder, log.summary.frames)
    return RunResult(
        prepared.job.scenario, log.plan, log.summary, estimates, None if out is None else folder
    )
