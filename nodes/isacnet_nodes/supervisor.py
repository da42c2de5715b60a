"""Which nodes take part: restarting those that die, and giving up on those that will not live.

An outage lasts `cluster.restart_frames` of emulated time, however long the restart really takes,
so a fault gives the same results on every backend and machine.
"""

from dataclasses import dataclass, replace
from typing import Literal

from isacnet_model.errors import RunError
from isacnet_model.scenario import Fault
from isacnet_nodes.backends.base import Backend, Health
from isacnet_nodes.job import Job
from isacnet_nodes.wire.messages import PLANNER, Down

_HEALTHY_FRAMES = 100  # a node that has worked this long starts its count of deaths anew
_FAULT_DETAILS = {
    "crash": "crashed, as the scenario's fault asks",
    "stall": "stalled, as the scenario's fault asks",
}


@dataclass(frozen=True)
class Incident:
    node: str
    frame: int
    event: Literal["started", "died", "silent", "rejoined", "given_up"]
    detail: str = ""


@dataclass
class _Record:
    state: Literal["starting", "ready", "working", "silent", "gone"] = "starting"
    since_frame: int = 0  # when it last joined or left
    deaths: int = 0
    ever_ready: bool = False


class Supervisor:
    def __init__(self, job: Job, backend: Backend) -> None:
        self._cluster, self._backend, self._realtime = job.scenario.cluster, backend, job.realtime
        self._records = {name: _Record() for name in job.node_names}
        self._workers = job.worker_names  # others do their work, so their outage has no length
        self._faults = sorted(
            (fault for fault in job.scenario.fault if fault.node in self._records),
            key=lambda fault: fault.frame,
        )
        self._struck: Fault | None = None  # injected, and yet to take its full effect
        self.absent = tuple(self._records)
        self.incidents: list[Incident] = []  # the caller takes them out
        for name in sorted(self._records, key=lambda name: name != PLANNER):  # it loads slowest
            backend.start(name)

    @property
    def all_started(self) -> bool:
        return all(record.ever_ready for record in self._records.values())

    def is_gone(self, node: str) -> bool:
        return self._records[node].state == "gone"

    def on_health(self, health: Health, frame: int) -> bool:
        """`frame` is the next to be ticked. Returns whether a working node was lost."""
        node, record = health.node, self._records[health.node]
        if record.state == "gone" or health.change == "busy":
            return False
        if health.change == "ready":
            if not record.ever_ready:
                self.incidents.append(Incident(node, frame, "started", health.detail))
            record.state, record.ever_ready = "ready", True
            return False
        if not record.ever_ready:
            raise RunError(f"{node} did not start: {health.detail}")

        was_working = record.state == "working"
        if was_working and frame - record.since_frame >= _HEALTHY_FRAMES:
            record.deaths = 0
        if record.state != "silent":
            record.since_frame = frame
        if self._struck is not None and node == self._struck.node:
            health = replace(health, detail=_FAULT_DETAILS[self._struck.kind])
            # Waiting until a stall is given up on keeps the events the same on every machine.
            if health.change != "silent" or self._realtime:
                self._struck = None
        if health.change in ("died", "silent"):
            self.incidents.append(Incident(node, frame, health.change, health.detail))

        if health.change == "silent":
            record.state = "silent"
        elif health.change == "unresponsive":
            self._give_up(node, health.detail)
        elif record.deaths >= self._cluster.max_restarts:
            cause = health.detail or "it fell silent"
            self._give_up(node, f"it failed {record.deaths + 1} times in a row, last: {cause}")
        else:
            record.state, record.deaths = "starting", record.deaths + 1
            self._backend.start(node)
        if was_working:
            self.absent += (node,)
            # A silent node is told too, in case it is only cut off for a while.
            for other in self._records:
                self._backend.send(other, Down(node))
        return was_working

    def admit(self, frame: int, at_once: bool) -> list[str]:
        """Let in the nodes that are ready and whose outage is over, and return them."""
        admitted = [
            node
            for node in self.absent
            if self._records[node].state == "ready"
            and (at_once or node in self._workers or self._is_due(node, frame))
        ]
        for node in admitted:
            record = self._records[node]
            if record.deaths:
                self.incidents.append(Incident(node, frame, "rejoined"))
            record.state, record.since_frame = "working", frame
            self._backend.introduce(node)
        if admitted:
            self.absent = tuple(node for node in self.absent if node not in admitted)
        return admitted

    def holds_back(self, frame: int, drained: bool) -> bool:
        """Whether this frame must wait, for a fault to strike or for a node to come back.

        A fault strikes only once all earlier work is done, which is what `drained` tells.
        """
        while self._faults and self._faults[0].frame <= frame and self._struck is None:
            fault = self._faults[0]
            state = self._records[fault.node].state
            if not drained or state == "starting":
                return True
            del self._faults[0]
            if state in ("working", "ready"):
                self._struck = fault
                self._backend.inject(fault.node, fault.kind)
        if self._struck is not None:
            return True
        return not self._realtime and any(
            self._is_due(node, frame) and not self.is_gone(node) and node not in self._workers
            for node in self.absent
        )

    def _is_due(self, node: str, frame: int) -> bool:
        return frame >= self._records[node].since_frame + self._cluster.restart_frames

    def _give_up(self, node: str, detail: str) -> None:
        record = self._records[node]
        record.state = "gone"
        self._backend.end(node)
        self.incidents.append(Incident(node, record.since_frame, "given_up", detail))
