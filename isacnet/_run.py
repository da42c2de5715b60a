"""`isacnet.run`: from a scenario, through the network, to a result folder."""

from collections.abc import Sequence

from isacnet._emulation import emulate
from isacnet._input.scenario_file import ScenarioSource, load_scenario
from isacnet._preflight import File, chosen_backend, prepare_run
from isacnet._report import write_report
from isacnet._results.estimates import read_estimates
from isacnet._results.folder import Out, result_folder
from isacnet._results.objects import PlanResult, RunResult
from isacnet._results.snapshot import read_snapshot
from isacnet_model.errors import InputError
from isacnet_model.plan import Plan
from isacnet_nodes.modes.base import Mode


def run(
    scenario: ScenarioSource = None,
    *,
    backend: str | None = None,
    modes: Sequence[str | Mode] | None = None,
    plan: Plan | PlanResult | File | None = None,
    echoes: File | Sequence[File] | None = None,
    pilots: File | None = None,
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
    backend = chosen_backend(backend, address)
    prepared = prepare_run(
        loaded, given, echoes, record, realtime, pilots=pilots, planned_for=planned_for
    )
    with result_folder(out, force) as folder:
        report = None if out is None else write_report
        log = emulate(prepared, folder, backend, address, progress, when_kept=report)
        estimates = read_estimates(folder, log.summary.frames)
        snapshot = read_snapshot(folder)
    kept = None if out is None else folder
    return RunResult(prepared.job.scenario, log.plan, log.summary, estimates, kept, snapshot)
