"""The driver's record of which plan is in force, and of the one that is on its way."""

from dataclasses import dataclass

from isacnet_model.pilots import Pilots
from isacnet_nodes.backends.base import Backend
from isacnet_nodes.job import Job
from isacnet_nodes.schedule import Schedule
from isacnet_nodes.wire.messages import FUSION, PLANNER, Planned, PlanRequest

_AUTO_REVIEW_FRAMES = 50


@dataclass(frozen=True)
class PlanNews:
    """A request's outcome, at the frame for which it was made. No schedule means no change."""

    schedule: Schedule | None
    pushed_bytes: int = 0
    notes: tuple[str, ...] = ()


class PlanKeeper:
    """A plan asked for at frame f takes force at f plus the period, whenever it was ready."""

    def __init__(self, job: Job, backend: Backend) -> None:
        self._job, self._backend = job, backend
        scenario = job.scenario
        reviews = _AUTO_REVIEW_FRAMES if job.steered_mode is not None else None
        self._period_frames = scenario.planner.replan_every or reviews
        self._gain = job.channel_gain()
        self.in_force: Schedule | None = None
        self._request: PlanRequest | None = None
        self._answer: Planned | None = None
        self._next_version = 0
        # A push can miss a node while either end is restarting, so the driver repeats it.
        self._unsure: set[str] = set()
        self.news: list[PlanNews] = []  # the caller takes them out
        self._replayed = job.replayed_pilots
        if job.replayed_pilots is not None:
            self.in_force = Schedule(0, 0, (), (job.replayed_pilots,))
            self.news.append(PlanNews(self.in_force))

    def on_joined(self, node: str, first_time: bool) -> None:
        if not first_time:
            self._unsure.add(node)
        self._hand_over(node)

    def on_replayed(self, frame: int, pilots: Pilots, absent: tuple[str, ...]) -> None:
        """A recording's pilots take force in the frame in which they change."""
        if frame and pilots is not self._replayed and self.in_force is not None:
            self.in_force = Schedule(self.in_force.version + 1, frame, (), (pilots,))
            self.news.append(PlanNews(self.in_force))
            for node in self._job.node_names:
                if node not in absent:
                    self._hand_over(node)
        self._replayed = pilots

    def on_lost(self, node: str) -> None:
        """A request dies with either of the nodes that it passes through."""
        if self._request is not None and node in (FUSION, PLANNER):
            self._request = self._answer = None
            self._next_version += self.in_force is not None  # some nodes may have got that number
        if node == PLANNER:
            self._unsure = set(self._job.node_names) - {PLANNER}
            for other in self._unsure:
                self._hand_over(other)

    def on_planned(self, planned: Planned) -> None:
        if self._request is not None and planned.version == self._request.version:
            self._answer = planned

    @property
    def is_answered(self) -> bool:
        return self._request is None or self._answer is not None

    def is_awaited(self, frame: int) -> bool:
        return self._request is not None and self._request.from_frame <= frame

    def is_ready_for(self, frame: int, absent: tuple[str, ...]) -> bool:
        """Whether the plan for this frame is settled. Puts a plan that is due in force."""
        if self.in_force is None and self._request is None and not absent:
            self._request = PlanRequest(0, 0, 0)
            self._backend.send(PLANNER, self._request)
        if self.is_awaited(frame):
            if self._answer is None:
                return False
            self._adopt(self._answer)
            self._request = self._answer = None
        return self.in_force is not None

    def request_with(self, frame: int, absent: tuple[str, ...]) -> PlanRequest | None:
        """The request that this frame's tick carries, if it is time for one."""
        period, scenario = self._period_frames, self._job.scenario
        if period is None or frame % period or self.in_force is None:
            return None
        if FUSION in absent or PLANNER in absent:
            return None
        if not scenario.warmup_frames <= frame < scenario.frames - period:
            return None
        self._request = PlanRequest(self._next_version, frame + period, self.in_force.version)
        return self._request

    def _adopt(self, planned: Planned) -> None:
        schedule = None
        if planned.allocations:
            schedule = Schedule.unpack(planned, self._gain, self._job.scenario.seed)
            self.in_force, self._next_version = schedule, schedule.version + 1
            for node in self._unsure:
                self._hand_over(node)
        self.news.append(PlanNews(schedule, planned.pushed_bytes, planned.notes))

    def _hand_over(self, node: str) -> None:
        if (schedule := self.in_force) is not None:
            scenario = self._job.scenario
            message = schedule.pack() if node == PLANNER else schedule.push_for(scenario, node)
            self._backend.send(node, message)
