"""The driver's loop: it keeps emulated time, and sees every frame through to exactly one result."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, takewhile

from isacnet_model.arrays import Complexes
from isacnet_model.errors import InputError, RunError
from isacnet_nodes.backends.base import Backend, Health
from isacnet_nodes.guard import PluginFailure
from isacnet_nodes.job import Job, Replayed
from isacnet_nodes.patience import PatientClock
from isacnet_nodes.plan_keeper import PlanKeeper, PlanNews
from isacnet_nodes.schedule import Schedule
from isacnet_nodes.supervisor import Incident, Supervisor
from isacnet_nodes.window import Window
from isacnet_nodes.wire import messages
from isacnet_nodes.wire.messages import FUSION, PLANNER, Message, ModeResult
from isacnet_nodes.wire.payloads import pack_samples

FUSION_DOWN = "fusion_down"
_POLL_S = 0.05
_PLAN_LIMIT_S = 1000.0


@dataclass
class FrameOutcome:
    frame: int
    schedule: Schedule
    due: float  # on the wall clock
    waiting_for: set[str]
    replayed: list[Complexes] | None = None  # each receiver's ([K,] N, M)
    modes: tuple[ModeResult, ...] | None = None  # None if the fusion center was down
    recorded: dict[int, bytes] = field(default_factory=dict)  # by receiver
    # By receiver: its measured noise per RE in W, and whether that is not the scenario's.
    noise: dict[int, tuple[float, bool]] = field(default_factory=dict)
    wall_latency_s: float = 0.0
    plan_wait_s: float = 0.0  # how long the run has stood still for later plans so far


class Conductor:
    def __init__(
        self, job: Job, backend: Backend, replay: Iterator[Replayed] | None = None
    ) -> None:
        self._job, self._backend, self._replay = job, backend, replay
        self._supervisor = Supervisor(job, backend)
        self._plans = PlanKeeper(job, backend)
        self._joined: set[str] = set()
        self._stations = [name for name in job.node_names if name != PLANNER]
        self._in_flight: dict[int, FrameOutcome] = {}
        self._window = Window(job.scenario)
        self._next_frame = 0
        self._underway = False  # every node has joined, and the first plan is in force
        self._started: float | None = None  # when frame 0 was ticked
        self._failure: messages.Failure | None = None  # of the earliest frame
        self._clock = PatientClock()
        self._last_news_s = self._plan_wait_s = 0.0

    def run(self) -> Iterator[PlanNews | Incident | FrameOutcome]:
        """Frames come out in order, each after the plan that it was sent under."""
        for news in self.batches():
            yield from news if isinstance(news, list) else [news]

    def batches(self) -> Iterator[PlanNews | Incident | list[FrameOutcome]]:
        """The same, with the frames that are through at one time in one list."""
        while self._next_frame < self._job.scenario.frames or self._in_flight:
            wait_s = self._tick_what_can_go()
            polled = time.monotonic()
            if arrived := self._backend.poll(0 if self._head_is_done() else wait_s):
                self._last_news_s = self._clock.elapsed_s()
            for news in arrived:
                self._take(news)
            if self._started and not self._in_flight and self._plans.is_awaited(self._next_frame):
                self._plan_wait_s += time.monotonic() - polled
            while self._supervisor.incidents:
                yield self._supervisor.incidents.pop(0)
            while self._plans.news and self._supervisor.all_started:  # a replay's is there at once
                yield self._plans.news.pop(0)
            self._check_progress()
            if done := list(takewhile(lambda one: not one.waiting_for, self._in_flight.values())):
                self._window.on_finished(len(done), time.monotonic())
                yield [self._in_flight.pop(outcome.frame) for outcome in done]
                self._last_news_s = self._clock.elapsed_s()
            # Every earlier frame is through by now, so no node can fail sooner.
            if (
                self._failure
                and next(iter(self._in_flight), self._next_frame) >= self._failure.frame
            ):
                raise PluginFailure(self._failure.reason)

    def _head_is_done(self) -> bool:
        return any(not outcome.waiting_for for outcome in islice(self._in_flight.values(), 1))

    def _tick_what_can_go(self) -> float:
        """Returns how long there is to wait for news."""
        job, supervisor = self._job, self._supervisor
        end = self._failure.frame if self._failure else job.scenario.frames
        stop = self._next_frame + self._window.room(len(self._in_flight), time.monotonic())
        while self._next_frame < end and supervisor.all_started:
            frame = self._next_frame
            for node in supervisor.admit(frame, at_once=not self._underway):
                self._plans.on_joined(node, first_time=node not in self._joined)
                self._joined.add(node)
            if frame >= stop:
                break
            if not self._plans.is_ready_for(frame, supervisor.absent):
                break
            self._underway = True
            if supervisor.holds_back(
                frame, drained=not self._in_flight and self._plans.is_answered
            ):
                break
            due = now = time.monotonic()
            self._started = self._started or now
            if job.realtime:
                due = self._started + frame * job.scenario.ofdm.frame_period_s
                if due > now:
                    return min(due - now, _POLL_S)
            self._tick(frame, due)
        return _POLL_S

    def _tick(self, frame: int, due: float) -> None:
        job, absent, grids = self._job, self._supervisor.absent, None
        if self._replay is not None:
            grids, pilots = next(self._replay)
            self._plans.on_replayed(frame, pilots, absent)
        schedule = self._plans.in_force
        assert schedule is not None
        receivers = {q: name for q, name in enumerate(job.scenario.rx_names) if name not in absent}
        telling = receivers.values() if job.record or job.tells_noise(frame) else ()
        waiting_for = {FUSION} - set(absent) | set(telling)
        self._in_flight[frame] = FrameOutcome(frame, schedule, due, waiting_for, grids)
        self._in_flight[frame].plan_wait_s = self._plan_wait_s
        self._next_frame += 1
        if not waiting_for:
            return
        tick = messages.Tick(
            frame, schedule.version, absent, self._plans.request_with(frame, absent)
        )
        self._backend.send_all([node for node in self._stations if node not in absent], tick)
        if grids is not None:
            for q, name in receivers.items():
                self._backend.send(name, messages.Echo(q, frame, pack_samples(grids[q])))

    def _take(self, news: Message | Health) -> None:
        match news:
            case Health():
                if self._supervisor.on_health(news, self._next_frame):
                    self._plans.on_lost(news.node)
                    for outcome in self._in_flight.values():
                        outcome.waiting_for.discard(news.node)
                if self._plans.in_force is None and self._supervisor.is_gone(news.node):
                    raise RunError(f"{news.node} failed before the first plan: {news.detail}")
            case messages.Fused() if awaited := self._awaiting(news.frame, FUSION):
                if news.plan != awaited.schedule.version:
                    raise RunError(f"frame {news.frame} was fused under the wrong plan")
                awaited.modes, awaited.wall_latency_s = news.modes, time.monotonic() - awaited.due
            case messages.Echo() if awaited := self._awaiting(news.frame, f"rx{news.receiver + 1}"):
                awaited.recorded[news.receiver] = news.samples
                if news.noise_w is not None:
                    awaited.noise[news.receiver] = news.noise_w, news.noise_differs
            case messages.Failure():
                self._failure = min(self._failure or news, news)
            case messages.Planned():
                self._plans.on_planned(news)
            case messages.Refusal():
                raise InputError(news.reason)

    def _awaiting(self, frame: int, node: str) -> FrameOutcome | None:
        """The frame that was waiting for this node, and now no longer does."""
        outcome = self._in_flight.get(frame)
        if outcome is None or node not in outcome.waiting_for:
            return None
        outcome.waiting_for.remove(node)
        return outcome

    def _check_progress(self) -> None:
        """The last line of defence: every node answers the driver, and yet nothing moves."""
        scenario = self._job.scenario
        limit_s = scenario.cluster.start_timeout_s + 3 * scenario.cluster.silence_s
        awaited = f"frame {self._next_frame}'s plan"
        if self._in_flight:
            awaited = f"frame {next(iter(self._in_flight))}"
        else:
            limit_s += _PLAN_LIMIT_S + scenario.ofdm.frame_period_s
        if self._clock.elapsed_s() - self._last_news_s > limit_s:
            raise RunError(
                f"waited {limit_s:g} s for {awaited}, though every node answers; "
                "check that the hosts can reach each other on cluster.ports"
            )
