"""`isacnet.run`: from a scenario, through the network, to a result folder."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from isacnet._input.scenario_file import ScenarioSource, load_scenario
from isacnet._planning import PlanResult
from isacnet._preflight import File, Prepared, check_backend, prepare_run
from isacnet._progress import ProgressBar, progress_bar
from isacnet._report import write_report
from isacnet._results.estimates import Estimates, read_estimates
from isacnet._results.folder import Out, result_folder
from isacnet._results.run_log import RunLog
from isacnet._results.summary import RunSummary
from isacnet_model.errors import InputError, RunError
from isacnet_model.plan import Plan
from isacnet_model.scenario import Scenario
from isacnet_nodes.backends.base import Backend
from isacnet_nodes.backends.launch import open_backend
from isacnet_nodes.conductor import Conductor
from isacnet_nodes.interrupts import interrupts_deferred
from isacnet_nodes.modes.base import Mode
from isacnet_nodes.plan_keeper import PlanNews
from isacnet_nodes.supervisor import Incident
from isacnet_nodes.wire.encoding import CURVE_BYTES_PER_MESSAGE
from isacnet_nodes.wire.messages import FUSION

logger = logging.getLogger("isacnet")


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


def emulate(
    prepared: Prepared,
    folder: Path,
    backend: str,
    address: str | None,
    progress: bool,
    when_kept: Callable[[Path], object] | None,
) -> RunLog:
    """Run the network into `folder`.

    However it ends, the frames so far get their summary, and `when_kept` is called.
    """
    for warning in prepared.warnings:
        logger.warning(warning)
    session = _Session(prepared, folder, backend)
    status = "failed"
    try:
        with progress_bar(progress, prepared.job.scenario.frames, "frames") as bar:
            bar.say("starting Ray" if backend == "ray" else "starting")
            with open_backend(backend, prepared.job, address) as network:
                log = session.follow(network, bar)
        status = "finished"
    except KeyboardInterrupt:
        status = "interrupted"
        raise
    finally:
        if session.log is not None:
            with interrupts_deferred():
                session.log.close(status)
            if when_kept is not None:
                when_kept(folder)
    return log


class _Session:
    def __init__(self, prepared: Prepared, folder: Path, backend: str) -> None:
        self._prepared, self._folder, self._backend = prepared, folder, backend
        self.log: RunLog | None = None

    def follow(self, network: Backend, bar: ProgressBar) -> RunLog:
        job, echoes = self._prepared.job, self._prepared.echoes
        early: list[Incident] = []  # before the first plan, and so before there is a log
        for news in Conductor(job, network, echoes.grids() if echoes else None).run():
            if isinstance(news, Incident) and news.event == "started":
                if news.detail:
                    logger.info(f"{news.node} is up: {news.detail}")
                bar.say("planning")
            elif isinstance(news, Incident):
                self.log.add_incident(news) if self.log else early.append(news)
            elif isinstance(news, PlanNews):
                with interrupts_deferred():
                    self.log = self.log or self._open_log(network, news, early)
                    self.log.add_plan(news)
                bar.say("running")
            elif self.log is not None:
                with interrupts_deferred():
                    self.log.add_frame(news)
                bar.advance()
        assert self.log is not None
        summary = self.log.summary
        summary.dropped_messages = {n: dict(c) for n, c in network.finish().items() if c}
        for event in summary.events:
            if event.node == FUSION and event.event == "given_up":
                raise RunError(f"the fusion center was given up on: {event.detail}")
        return self.log

    def _open_log(self, network: Backend, news: PlanNews, early: list[Incident]) -> RunLog:
        assert news.schedule is not None
        log = RunLog(self._folder, self._prepared, self._backend, news.schedule)
        log.summary.hosts = network.hosts
        log.summary.encryption_bytes_per_message = CURVE_BYTES_PER_MESSAGE * network.encrypted
        for incident in early:
            log.add_incident(incident)
        return log
