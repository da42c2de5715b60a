"""A role behind the wire format. Both backends run this and nothing else."""

from collections import Counter
from collections.abc import Callable
from typing import Protocol

from isacnet_model.pulse import PULSE
from isacnet_nodes.job import Job
from isacnet_nodes.wire.encoding import (
    BadMessage,
    decode,
    encode,
    longest_message_bytes,
    longest_task_bytes,
)
from isacnet_nodes.wire.messages import FUSION, PLANNER, Message, Outbox


class Role(Protocol):
    def handle(self, message: Message, size_bytes: int) -> Outbox: ...


class Node:
    def __init__(self, name: str, job: Job, pulse: Callable[[], None] = lambda: None) -> None:
        """A role calls `pulse` while a message keeps it at work for long."""
        self.dropped: Counter[str] = Counter()  # bad messages, by cause
        self.longest_bytes = longest_message_bytes(job.scenario)
        if name in job.worker_names:
            self.longest_bytes += 2 * longest_task_bytes(job.scenario)
        self._role = _role_of(name, job, self.dropped)
        self._pulse = pulse

    def read(self, data: bytes) -> Message | None:
        try:
            return decode(data, self.longest_bytes)
        except BadMessage as cause:
            self.dropped[str(cause)] += 1
            return None

    def answer(self, message: Message, size_bytes: int) -> list[tuple[str, bytes]]:
        """What to send, and to whom."""
        PULSE.set(self._pulse)
        try:
            outbox = self._role.handle(message, size_bytes)
        except BadMessage as cause:
            self.dropped[str(cause)] += 1
            return []
        encoded, latest, data = [], None, b""
        for name, reply in outbox:
            if reply is not latest:  # the same message often goes to many
                latest, data = reply, encode(reply)
            encoded.append((name, data))
        return encoded


def _role_of(name: str, job: Job, dropped: Counter[str]) -> Role:
    """Each process imports only its own role: the planner's solvers are slow to load."""
    scenario = job.scenario
    if name == PLANNER:
        from isacnet_nodes.roles.planner import Planner

        return Planner(job)
    if name == FUSION:
        from isacnet_nodes.roles.fusion import FusionCenter
        from isacnet_nodes.roles.mode_center import FusionBrief

        return FusionCenter(FusionBrief.of(scenario), job.modes, dropped)
    if name in job.worker_names:
        from isacnet_nodes.roles.mode_center import FusionBrief
        from isacnet_nodes.roles.worker import Worker

        return Worker(FusionBrief.of(scenario), job.modes)
    if name in scenario.tx_names:
        from isacnet_nodes.roles.transmitter import Transmitter

        return Transmitter(job, scenario.tx_names.index(name))
    from isacnet_nodes.roles.receiver import Receiver

    return Receiver(job, scenario.rx_names.index(name))
