"""One node behind real sockets: the loop that a Ray actor runs."""

import os
import time
from functools import partial

from threadpoolctl import threadpool_limits

from isacnet_nodes.backends.sockets import Keys, Mailbox
from isacnet_nodes.job import Job
from isacnet_nodes.node import Node
from isacnet_nodes.patience import PatientClock
from isacnet_nodes.wire import messages
from isacnet_nodes.wire.encoding import encode
from isacnet_nodes.wire.messages import DRIVER, PLANNER, Message
from isacnet_planner import progress

HEARTBEAT_S = 0.25
PLANNING_LIMIT_S = 900.0  # for one stage of a plan
_ORPHAN_LIMIT_S = 120.0  # Ray ends a dead driver's actors much sooner, if it can reach them
_FROM_PEERS = (
    messages.Uplink,
    messages.Air,
    messages.PlanPush,
    messages.Feedback,
    messages.Task,
    messages.Estimated,
)


class Server:
    def __init__(
        self, name: str, life: int, job: Job, host: str, keys: Keys, driver_address: str
    ) -> None:
        self._name, self._life, self._seal = name, life, keys.seal
        self._node = Node(name, job, partial(self._beat, busy_s=HEARTBEAT_S))
        cluster = job.scenario.cluster
        self._orphan_limit_s = max(_ORPHAN_LIMIT_S, 3 * cluster.silence_s)
        self._mailbox = Mailbox(host, cluster.ports, keys, self._node.longest_bytes)
        self._mailbox.learn(DRIVER, driver_address)
        self.address, self.pid = self._mailbox.address, os.getpid()
        self._next_beat = 0.0

    def serve(self) -> None:
        """Until the driver says stop, or is gone."""
        try:
            with threadpool_limits(1), progress.listening(partial(self._beat, PLANNING_LIMIT_S)):
                self._loop()
        finally:
            self._mailbox.close(flush_s=1)

    def _loop(self) -> None:
        clock, last_order_s = PatientClock(), 0.0
        while (now_s := clock.elapsed_s()) - last_order_s < self._orphan_limit_s:
            self._beat()
            for data in self._mailbox.receive(HEARTBEAT_S):
                if from_driver := data.startswith(self._seal):
                    last_order_s = now_s
                match message := self._node.read(data.removeprefix(self._seal)):
                    case None:
                        pass
                    case _ if not from_driver and not isinstance(message, _FROM_PEERS):
                        self._node.dropped["unexpected"] += 1
                    case messages.Stop():
                        self._tell_driver(leaving=True)
                        return
                    case _:
                        self._handle(message, len(data))
                self._beat()
        raise TimeoutError(f"heard nothing from the driver for {self._orphan_limit_s:g} s")

    def _handle(self, message: Message, size_bytes: int) -> None:
        match message:
            case messages.Peers():
                for name, address in message.addresses.items():
                    self._mailbox.learn(name, address)
                return
            case messages.Stall():
                self._mailbox.flush()
                time.sleep(self._orphan_limit_s)
                raise TimeoutError("stalled, as the scenario's fault asks")
            case messages.Down():
                self._mailbox.forget(message.node)
            case messages.PlanRequest() | messages.Feedback(request=messages.PlanRequest()):
                if self._name == PLANNER:
                    self._tell_driver(busy_s=PLANNING_LIMIT_S)
                    self._next_beat = 0.0
        for name, data in self._node.answer(message, size_bytes):
            self._mailbox.send(name, self._seal + data if name == DRIVER else data)

    def _beat(self, busy_s: float = 0, stage: str = "") -> None:
        if time.monotonic() >= self._next_beat:
            self._tell_driver(busy_s, stage=stage)

    def _tell_driver(self, busy_s: float = 0, leaving: bool = False, stage: str = "") -> None:
        self._next_beat = time.monotonic() + HEARTBEAT_S
        alive = messages.Alive(self._name, self._life, busy_s, self._node.dropped, leaving, stage)
        self._mailbox.send(DRIVER, self._seal + encode(alive))
        self._mailbox.flush()
