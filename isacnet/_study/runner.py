"""Seeing every point through to an outcome: first its plan, once for all that share it."""

import logging
import time
from collections import deque
from dataclasses import dataclass
from functools import partial
from typing import Any

from isacnet._preflight import prepare_run
from isacnet._progress import ProgressBar
from isacnet._results.cautions import headline_of
from isacnet._study.points import Outcome
from isacnet._study.pools import Failure, Pool
from isacnet._study.shared_plans import planning_request
from isacnet._study.store import Store
from isacnet._study.study_file import Study
from isacnet._study.tables import point_name
from isacnet._study.tasks import plan_task, point_task
from isacnet_model.errors import InputError, RunError
from isacnet_model.plan import summarise_plan
from isacnet_model.scenario import Scenario

logger = logging.getLogger("isacnet")
_ATTEMPTS = 3
_TABLE_TIME_SHARE = 0.02  # of the driver's time goes on keeping results.csv up to date
# A task's time limit, unless the study sets one: some hundred times what it should take.
_BASE_LIMIT_S, _LIMIT_PER_LINK_FRAME_S, _PAPERS_RES = 1200.0, 0.05, 8192


@dataclass
class _Task:
    """Plan for these points, or else run the one point."""

    points: list[int]
    plans: bool
    attempts: int = 0


class Runner:
    def __init__(self, study: Study, store: Store) -> None:
        self._study, self._store = study, store
        self._warned: set[str] = set()
        self._warnings: dict[int, list[str]] = {}
        self._next_table = 0.0
        self._scenarios: dict[int, Scenario] = {}
        # A plan is made for the first point that has it, done or not, so resuming changes nothing.
        self._planned_for: dict[int, Scenario] = {}
        first: dict[str, Scenario] = {}
        waiting: dict[str, list[int]] = {}
        for index, point in enumerate(study.points):
            saved = store.outcomes.get(index)
            if isinstance(scenario := point.scenario, str):
                self._save(index, Outcome("infeasible", [{"mode": ""}], scenario))
                continue
            request = planning_request(scenario)
            self._scenarios[index] = scenario
            self._planned_for[index] = first.setdefault(request, scenario)
            if saved is None or saved.status == "failed":
                waiting.setdefault(request, []).append(index)
        self.points_left = sum(map(len, waiting.values()))
        self._queue: deque[_Task] = deque()
        for request, points in waiting.items():
            if store.plan_path(first[request]).exists():
                self._queue += [_Task([index], plans=False) for index in points]
            else:
                self._queue.append(_Task(points, plans=True))

    def run(self, pool: Pool, bar: ProgressBar) -> None:
        while self.points_left:
            before = self.points_left
            while self._queue and pool.has_room and self.points_left == before:
                self._submit(pool, self._queue.popleft())
            for task, result in pool.finished():
                self._take(task, result)
            for _ in range(before - self.points_left):
                bar.advance()
            if self.points_left < before and (started := time.monotonic()) >= self._next_table:
                self._store.save_table()
                self._next_table = started + (time.monotonic() - started) / _TABLE_TIME_SHARE

    def _submit(self, pool: Pool, task: _Task) -> None:
        index = task.points[0]
        point, scenario = self._study.points[index], self._scenarios[index]
        limit_s = point.timeout_s or _time_limit_s(scenario)
        task.attempts += 1
        if task.plans:
            pool.submit(task, partial(plan_task, self._planned_for[index]), limit_s)
            return
        plan = self._store.plan(scenario)
        try:
            prepared = prepare_run(scenario, plan, None, False, False, in_study=True)
        except InputError as refusal:
            self._take(task, Failure("infeasible", str(refusal)))
            return
        self._warnings[index] = prepared.warnings
        gap = summarise_plan(self._planned_for[index], plan).gap if plan.crb_lower_bound else None
        work = partial(point_task, prepared.job, gap, point.part.emulated, point.part.repeats > 1)
        pool.submit(task, work, limit_s)

    def _take(self, task: _Task, result: Any) -> None:
        first = task.points[0]
        if isinstance(result, Failure):
            self._take_failure(task, result)
        elif task.plans:
            self._store.save_plan(self._scenarios[first], result)
            # At the front, so that points are saved at an even pace from the start.
            self._queue.extendleft(_Task([index], plans=False) for index in reversed(task.points))
        else:
            result.warnings[:0] = self._warnings.pop(first)
            self._save(first, result)
            self.points_left -= 1

    def _take_failure(self, task: _Task, failure: Failure) -> None:
        if failure.kind == "plugin":
            raise RunError(f"{self._name(task.points[0])}: {failure.reason}")
        if failure.kind == "lost" and task.attempts < _ATTEMPTS:
            logger.warning(f"{self._name(task.points[0])}: {failure.reason}; trying again")
            self._queue.appendleft(task)
            return
        for index in task.points:
            rows = [{"mode": mode} for mode in self._scenarios[index].fusion.modes]
            status: Any = "infeasible" if failure.kind == "infeasible" else "failed"
            self._save(index, Outcome(status, rows, failure.reason))
            self.points_left -= 1

    def _save(self, index: int, outcome: Outcome) -> None:
        self._store.save_point(index, outcome)
        if outcome.status != "ok":
            logger.warning(f"{self._name(index)}: {outcome.status}: {outcome.reason}")
        for warning in outcome.warnings:
            if warning not in self._warned and not headline_of(warning):  # those are gathered
                self._warned.add(warning)
                logger.warning(warning)

    def _name(self, index: int) -> str:
        point = self._study.points[index]
        labels = dict(point.labels)
        if point.part.repeats > 1 and index in self._scenarios:
            labels["seed"] = self._scenarios[index].seed
        return point_name(labels) or point.part.name


def _time_limit_s(scenario: Scenario) -> float:
    link_frames = scenario.frames * len(scenario.fusion.modes) * len(scenario.tx) * len(scenario.rx)
    plans = 1 + scenario.frames // (scenario.planner.replan_every or scenario.frames + 1)
    size = max(scenario.ofdm.res / _PAPERS_RES, 1)
    return round((_BASE_LIMIT_S * plans + _LIMIT_PER_LINK_FRAME_S * link_frames) * size)
