"""Writing a run down as it happens, so that whatever stops it, the frames so far are kept."""

import logging
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from isacnet._input.plan_file import write_plan
from isacnet._preflight import Prepared
from isacnet._results import folder as files
from isacnet._results.cautions import headline_of
from isacnet._results.recording import Recorder
from isacnet._results.rows import FrameRow, LinkRow, RowWriter
from isacnet._results.scoring import Scorer
from isacnet._results.standings import Standings
from isacnet._results.summary import PlanRecord, RunSummary
from isacnet._results.tally import tally_run
from isacnet._results.truth import truth_source
from isacnet_model.geometry import Deployment
from isacnet_model.plan import Plan, PlanSummary, summarise_plan
from isacnet_model.units import decibels
from isacnet_nodes.conductor import FrameOutcome
from isacnet_nodes.plan_keeper import PlanNews
from isacnet_nodes.schedule import Schedule
from isacnet_nodes.supervisor import Incident
from isacnet_nodes.versions import versions

logger = logging.getLogger("isacnet")
_SAVE_EVERY_S = 1.0


class RunLog:
    """Made once the first plan is there. Only then are earlier results in the folder replaced."""

    def __init__(self, folder: Path, prepared: Prepared, backend: str, first: Schedule) -> None:
        job, echoes = prepared.job, prepared.echoes
        self._folder, self._scenario = folder, job.scenario
        self.plan, plan_summary = _first_plan(prepared, first)
        self.summary = RunSummary(versions(), backend, plan_summary, warnings=[*prepared.warnings])
        deployment = Deployment.of(job.scenario)
        self.summary.dimensions = deployment.dimensions
        source = echoes or job.traced
        self.summary.has_truth = source is None or source.truth is not None
        self._truth_of = truth_source(job, echoes.truth if echoes else None, self._warn)
        self._scorer = Scorer(job, self._truth_of)

        files.clear_results(folder, keep=prepared.input_files)
        files.write_scenario(folder, job.scenario, prepared.rerun_hint)
        write_plan(folder / "plan.npz", self.plan)
        self._frames = RowWriter(folder / "frames.csv", FrameRow, deployment.dimensions)
        self._links = RowWriter(folder / "fronthaul.csv", LinkRow, deployment.dimensions)
        self._recorder: Recorder | None = None
        if job.record:
            self._recorder = Recorder(folder, job.scenario)
        self._started = self._ended = time.monotonic()
        self._plan_wait_s = 0.0
        self.standings: Standings | None = None  # for whoever watches the run
        self.diagnosis: str | None = None  # told last, with the other warnings about the results
        self._saved_at, self._unsaved = -_SAVE_EVERY_S, True
        for note in (*self.plan.notes, *prepared.warnings_once_planned(self.plan)):
            self._warn(note)

    def add_plan(self, news: PlanNews) -> None:
        for note in news.notes:
            self._warn(note)
        if (schedule := news.schedule) is not None:
            self.summary.plan_push_wire_bytes += news.pushed_bytes
            self.summary.plans.append(
                PlanRecord(
                    schedule.version,
                    schedule.from_frame,
                    list(schedule.planned_for),
                    schedule.pilots[0].counts.tolist(),
                    list(schedule.auto_formats),
                    schedule.pilots[-1].counts.tolist() if schedule.auto_formats else None,
                    news.pushed_bytes,
                )
            )
            self._unsaved = True

    def add_incident(self, incident: Incident) -> None:
        self.summary.events.append(incident)
        what = incident.event.replace("_", " ").replace("given up", "was given up on")
        detail = f": {incident.detail}" if incident.detail else ""
        logger.warning(f"frame {incident.frame}: {incident.node} {what}{detail}")
        self._save()

    def add_frames(self, outcomes: list[FrameOutcome]) -> None:
        if self._unsaved and time.monotonic() - self._saved_at >= _SAVE_EVERY_S:
            self._save()
        # A recording keeps up with the rows, so that a kill loses at most one frame of it.
        together = self._scorer.takes_many and self._recorder is None
        for batch in [outcomes] if together else [[one] for one in outcomes]:
            frame_rows, link_rows = self._scorer.rows(batch)
            self._links.write(link_rows)
            self._frames.write(frame_rows)
            if self.standings is not None:
                self.standings.add(frame_rows, link_rows)
            for outcome in batch:
                self._note(outcome)

    def _note(self, outcome: FrameOutcome) -> None:
        if self._recorder is not None:
            self._recorder.add(
                outcome.recorded, outcome.schedule.pilots[0], self._truth_of(outcome)
            )
        for receiver, (noise_w, _) in sorted(outcome.noise.items()):
            if noise_w > 0:
                name = self._scenario.rx_names[receiver]
                self.summary.measured_noise_dbm[name] = decibels(1e3 * noise_w)
        if outcome.frame == 0:
            self._started = outcome.due
        self._ended, self._plan_wait_s = time.monotonic(), outcome.plan_wait_s

    def close(self, status: str) -> None:
        self._frames.close()
        self._links.close()
        if self._recorder is not None:
            self._recorder.close()
        summary = self.summary
        tally_run(self._folder, self._scenario, summary)
        summary.warnings += [self.diagnosis] if self.diagnosis else []
        for warning in filter(headline_of, summary.warnings):
            logger.warning(warning)
        summary.status = status
        if summary.frames:
            working_s = self._ended - self._started - self._plan_wait_s
            summary.frames_per_second = summary.frames / max(working_s, 1e-9)
        self._save()

    def _warn(self, text: str) -> None:
        if text not in self.summary.warnings:
            self.summary.warnings.append(text)
            logger.warning(text)

    def _save(self) -> None:
        files.write_summary(self._folder, self.summary)
        self._saved_at, self._unsaved = time.monotonic(), False


def _first_plan(prepared: Prepared, schedule: Schedule) -> tuple[Plan, PlanSummary]:
    scenario = prepared.job.scenario
    if schedule.allocations:
        return schedule.allocations[0], summarise_plan(scenario, schedule.allocations[0])
    power_w = np.abs(schedule.pilots[0].grids().astype(complex)) ** 2
    no_data = np.zeros((len(scenario.tx), len(scenario.user), *scenario.ofdm.shape))
    plan = Plan(power_w, no_data, no_data, "recorded")
    # A recording says nothing of the downlink, nor of the state that its pilots were chosen for.
    unknown = dict.fromkeys(("crb", "position_bound_m", "velocity_bound_mps", "rate_bps_hz"))
    return plan, replace(summarise_plan(scenario, plan), **unknown)  # type: ignore[arg-type]
