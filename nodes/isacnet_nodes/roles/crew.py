"""The fusion center's dealings with its workers: who has which task, until it is answered."""

from collections import Counter
from dataclasses import dataclass

from isacnet_nodes.roles.estimation import Estimation, can_be_shared
from isacnet_nodes.roles.mode_center import Turn
from isacnet_nodes.wire.messages import Estimated, Outbox, Task
from isacnet_nodes.wire.tasks import (
    content_bytes,
    pack_contribution,
    read_contribution,
    read_estimates,
)


@dataclass
class _Order:
    turn: Turn
    task: Task
    worker: str = ""


class Crew:
    """What no worker can take is left to the caller."""

    def __init__(self, workers: list[str], state_size: int, longest_task_bytes: int) -> None:
        self._workers, self._state_size, self._longest_bytes = (
            workers,
            state_size,
            longest_task_bytes,
        )
        self._present: list[str] = []
        self._orders: dict[tuple[int, int], _Order] = {}  # by frame and mode
        self._loads: Counter[str] = Counter()
        self._latest_plan: dict[str, int] = {}
        self._latest_pick = -1, ""  # a frame and its worker
        self._outbox: Outbox = []

    def on_tick(self, absent: tuple[str, ...]) -> None:
        self._present = [name for name in self._workers if name not in absent]

    def takes(self, turn: Turn, mode: int) -> bool:
        if not self._present or not turn.received or not can_be_shared(turn.term.mode):
            return False
        received = tuple(map(pack_contribution, turn.received))
        if sum(map(content_bytes, received)) > self._longest_bytes:
            return False
        task = Task(turn.frame, turn.term.plan.version, mode, received, turn.threshold, None)
        self._send(_Order(turn, task))
        return True

    def on_down(self, node: str) -> list[Turn]:
        """Its tasks go to the others. Returns the turns for which nobody is left."""
        self._present = [name for name in self._present if name != node]
        self._latest_plan.pop(node, None)
        del self._loads[node]
        orphans = [order for order in self._orders.values() if order.worker == node]
        for order in orphans:
            del self._orders[order.task.frame, order.task.mode]
            if self._present:
                self._send(order)
            else:  # a user's decoder may have written over its arrays since
                order.turn.received = list(map(read_contribution, order.task.received))
        return [] if self._present else [order.turn for order in orphans]

    def on_answer(self, answer: Estimated) -> None:
        estimates = read_estimates(answer.estimates, self._state_size)
        # A worker that fell silent may still answer a task that another has done.
        if (order := self._orders.pop((answer.frame, answer.mode), None)) is None:
            return
        self._loads[order.worker] -= 1
        if answer.status:
            order.turn.estimation = Estimation(answer.status, estimates, answer.capped, answer.fits)
        else:
            order.turn.noise_score()
            self._send(order)

    def messages(self) -> Outbox:
        outbox, self._outbox = self._outbox, []
        return outbox

    def _send(self, order: _Order) -> None:
        turn, (frame, worker) = order.turn, self._latest_pick
        task = order.task._replace(noise_score=turn.noise_score() if turn.may_be_weak else None)
        if frame != task.frame or worker not in self._present:  # a frame's modes share some work
            worker = min(self._present, key=self._loads.__getitem__)
        if self._latest_plan.get(worker) != task.plan:
            task = task._replace(push=turn.term.plan.push)
        self._latest_pick, self._latest_plan[worker] = (task.frame, worker), task.plan
        order.worker, self._orders[task.frame, task.mode] = worker, order
        self._loads[worker] += 1
        self._outbox.append((worker, task))
