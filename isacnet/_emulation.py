"""Running the network into a folder, for a run or for one point of a study."""

import logging
from collections.abc import Callable
from pathlib import Path

from isacnet._diagnosis.symptoms import Symptoms
from isacnet._diagnosis.verdict import diagnose
from isacnet._preflight import Prepared
from isacnet._progress import ProgressBar, progress_bar
from isacnet._results.run_log import RunLog
from isacnet._results.snapshot import write_snapshot
from isacnet._results.standings import Standings
from isacnet_model.errors import RunError
from isacnet_nodes.backends.base import Backend
from isacnet_nodes.backends.launch import open_backend
from isacnet_nodes.conductor import Conductor
from isacnet_nodes.interrupts import interrupts_deferred
from isacnet_nodes.plan_keeper import PlanNews
from isacnet_nodes.schedule import Schedule
from isacnet_nodes.supervisor import Incident
from isacnet_nodes.wire.encoding import CURVE_BYTES_PER_MESSAGE
from isacnet_nodes.wire.messages import FUSION

logger = logging.getLogger("isacnet")


def emulate(
    prepared: Prepared,
    folder: Path,
    backend: str,
    address: str | None,
    progress: bool,
    when_kept: Callable[[Path], object] | None,
    snapshot: bool = True,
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
            bar.say("checking the fits")
            log.diagnosis = diagnose(prepared, log.plan, session.symptoms)
        status = "finished"
        if snapshot:
            _save_snapshot(prepared, folder, session.first_schedules)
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


def _save_snapshot(prepared: Prepared, folder: Path, schedules: list[Schedule]) -> None:
    from isacnet._snapshots import take_snapshot  # loads the receivers' code

    if (snapshot := take_snapshot(prepared, schedules)) is not None:
        write_snapshot(folder, snapshot)


class _Session:
    def __init__(self, prepared: Prepared, folder: Path, backend: str) -> None:
        self._prepared, self._folder, self._backend = prepared, folder, backend
        self.log: RunLog | None = None
        self.symptoms = Symptoms()
        self.first_schedules: list[Schedule] = []  # by frame, up to the first that counts

    def follow(self, network: Backend, bar: ProgressBar) -> RunLog:
        job, echoes = self._prepared.job, self._prepared.echoes
        early: list[Incident] = []  # before the first plan, and so before there is a log
        for news in Conductor(job, network, echoes.read() if echoes else None).batches():
            if isinstance(news, Incident) and news.event == "started":
                if news.detail:
                    logger.info(f"{news.node} is up: {news.detail}")
                bar.say("starting the nodes, and planning")
            elif isinstance(news, Incident):
                self.log.add_incident(news) if self.log else early.append(news)
            elif isinstance(news, PlanNews):
                with interrupts_deferred():
                    self.log = self.log or self._open_log(network, news, early)
                    self.log.add_plan(news)
                if bar.is_live and self.log.standings is None:
                    self.log.standings = Standings(job.scenario)
                    bar.show_above(self.log.standings.table)
                bar.say("running")
            elif self.log is not None:
                with interrupts_deferred():
                    self.log.add_frames(news)
                for outcome in news:
                    self.symptoms.add(outcome)
                    if outcome.frame <= job.scenario.warmup_frames:
                        self.first_schedules.append(outcome.schedule)
                bar.advance(len(news))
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
