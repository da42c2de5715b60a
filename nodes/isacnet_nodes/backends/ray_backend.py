"""A Ray actor per node. Ray places them and reports their deaths; ZeroMQ carries all else.

Import this only inside a `ray_session`.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import ray

from isacnet_model.errors import InputError
from isacnet_nodes.backends.actor import actor_class, own_error
from isacnet_nodes.backends.base import Health
from isacnet_nodes.backends.placement import Placement
from isacnet_nodes.backends.sockets import Keys, Mailbox, host_answers, host_of, is_loopback
from isacnet_nodes.job import Job
from isacnet_nodes.patience import PatientClock
from isacnet_nodes.wire import messages
from isacnet_nodes.wire.encoding import BadMessage, decode, encode, longest_message_bytes
from isacnet_nodes.wire.messages import DRIVER, FUSION, Message
from isacnet_planner import progress

_WATCH_EVERY_S = 0.05
_KEEP_ALIVE_S = 5.0
_GOODBYE_S = 2.0


@dataclass
class _Life:
    number: int
    actor: Any
    call: Any  # `open`, and then `serve`
    deadline_s: float  # for the next sign of life
    address: str = ""  # known once it is open
    pid: int = 0
    heard: bool = False
    silent: bool = False
    dropped: Counter[str] = field(default_factory=Counter)


class RayBackend:
    def __init__(self, job: Job, is_compiling: Callable[[], bool]) -> None:
        """Nodes start while the kernels compile, but are given their time only after that."""
        self._is_compiling = is_compiling
        self._cluster, self._placement = job.scenario.cluster, Placement(job)
        self._keys, self._job = Keys.fresh(), ray.put(job)
        self._longest_bytes = longest_message_bytes(job.scenario)
        host = ray.util.get_node_ip_address()
        self._mailbox = Mailbox(host, self._cluster.ports, self._keys, self._longest_bytes)
        self.hosts: dict[str, str] = {}
        self._lives: dict[str, _Life] = {}
        self._starts: Counter[str] = Counter()
        self._introduced: dict[str, str] = {}
        self._dropped: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._clock = PatientClock()
        self._next_watch_s = self._next_keep_alive_s = 0.0

    @property
    def encrypted(self) -> bool:
        return not is_loopback(self.hosts[FUSION])

    def start(self, node: str) -> None:
        self.end(node)
        actor = actor_class(node).options(**self._placement.options(node)).remote()
        number = self._starts[node]
        self._starts[node] += 1
        call = actor.open.remote(node, number, self._job, self._keys, self._mailbox.address)
        deadline_s = self._clock.elapsed_s() + self._cluster.start_timeout_s
        self._lives[node] = _Life(number, actor, call, deadline_s)

    def introduce(self, node: str) -> None:
        address = self._lives[node].address
        for other in self._introduced:
            self.send(other, messages.Peers({node: address}))
        self.send(node, messages.Peers(self._introduced))
        self._introduced[node] = address

    def end(self, node: str) -> None:
        self._introduced.pop(node, None)
        self._mailbox.forget(node)
        if life := self._lives.pop(node, None):
            self._dropped[node] += life.dropped
            ray.kill(life.actor)

    def inject(self, node: str, fault: str) -> None:
        if fault == "crash":
            ray.kill(self._lives[node].actor)
        else:
            self.send(node, messages.Stall())

    def send(self, node: str, message: Message) -> None:
        self.send_all([node], message)

    def send_all(self, nodes: list[str], message: Message) -> None:
        data = self._keys.seal + encode(message)
        for node in nodes:
            self._mailbox.send(node, data)

    def poll(self, timeout_s: float) -> list[Message | Health]:
        news: list[Message | Health] = []
        for message in self._receive(min(timeout_s, _WATCH_EVERY_S)):
            news += self._on_alive(message) if isinstance(message, messages.Alive) else [message]
        now_s = self._clock.elapsed_s()
        if now_s >= self._next_watch_s:
            self._next_watch_s = now_s + _WATCH_EVERY_S
            if self._is_compiling():
                self._renew_start_limits(now_s)
            news += self._finished_calls() + self._overdue(now_s)
        if now_s >= self._next_keep_alive_s:
            self._next_keep_alive_s = now_s + _KEEP_ALIVE_S
            self.send_all(list(self._lives), messages.Peers({}))
        return news

    def finish(self) -> dict[str, Counter[str]]:
        leaving = {node for node, life in self._lives.items() if life.heard and not life.silent}
        for node in leaving:
            self.send(node, messages.Stop())
        deadline = time.monotonic() + _GOODBYE_S
        while leaving and time.monotonic() < deadline:
            for message in self._receive(_WATCH_EVERY_S):
                if isinstance(message, messages.Alive):
                    self._on_alive(message)
                    leaving -= {message.node} if message.leaving else set()
        self.close()
        return self._dropped

    def close(self) -> None:
        for node in list(self._lives):
            self.end(node)
        self._mailbox.close()

    def _receive(self, timeout_s: float) -> list[Message]:
        received, seal = [], self._keys.seal
        for data in self._mailbox.receive(timeout_s):
            try:
                message = decode(data.removeprefix(seal), self._longest_bytes)
                if not data.startswith(seal):
                    raise BadMessage("unexpected")
                received.append(message)
            except BadMessage as cause:
                self._dropped[DRIVER][str(cause)] += 1
        return received

    def _on_alive(self, alive: messages.Alive) -> list[Health]:
        life = self._lives.get(alive.node)
        if life is None or life.number != alive.life:
            return []
        now_s = self._clock.elapsed_s()
        life.deadline_s = now_s + self._cluster.silence_s + alive.busy_s
        life.dropped = Counter(alive.dropped)
        if alive.stage:
            progress.report(alive.stage)
        if not life.heard:
            life.heard = True
            self._renew_start_limits(now_s)  # Ray starts only a few processes at a time
            where = f"process {life.pid} at {life.address.removeprefix('tcp://')}"
            return [Health(alive.node, "ready", where)]
        if life.silent:
            life.silent = False
            return [Health(alive.node, "answering")]
        return [Health(alive.node, "busy")] if alive.busy_s else []

    def _renew_start_limits(self, now_s: float) -> None:
        for life in self._lives.values():
            if not life.heard:
                life.deadline_s = now_s + self._cluster.start_timeout_s

    def _finished_calls(self) -> list[Health]:
        nodes = {life.call: node for node, life in self._lives.items()}
        done = ray.wait(list(nodes), num_returns=len(nodes), timeout=0)[0] if nodes else []
        news = []
        for call in done:
            node = nodes[call]
            life = self._lives[node]
            try:
                opened = ray.get(call, timeout=self._cluster.silence_s)
            except ray.exceptions.RayError as error:
                if isinstance(error, InputError) and not life.number:
                    raise InputError(own_error(error)) from None
                news.append(self._lose(node, own_error(error)))
                continue
            if life.address:
                news.append(self._lose(node, "it left before the run was over"))
                continue
            life.address, life.pid = opened
            self.hosts[node] = host_of(life.address)
            self._placement.lost_hosts.discard(self.hosts[node])
            self._mailbox.learn(node, life.address)
            life.call = life.actor.serve.remote()
        return news

    def _overdue(self, now_s: float) -> list[Health]:
        cluster, news = self._cluster, []
        for node, life in list(self._lives.items()):
            if now_s < life.deadline_s or node not in self._lives:
                continue
            if not life.heard:
                awaited = "Ray to place and start it"
                if life.address:
                    awaited = f"it to reach the driver at {self._mailbox.address}"
                waited = f"waited {cluster.start_timeout_s:g} s (cluster.start_timeout_s)"
                news.append(Health(node, "unresponsive", f"{waited} for {awaited}"))
            elif not host_answers(life.address):
                news += self._lose_host(self.hosts[node])
            elif life.silent:
                detail = f"no answer for {2 * cluster.silence_s:g} s (twice cluster.silence_s)"
                news.append(Health(node, "unresponsive", detail))
            else:
                life.silent, life.deadline_s = True, now_s + cluster.silence_s
                news.append(Health(node, "silent", f"no answer for {cluster.silence_s:g} s"))
        return news

    def _lose_host(self, host: str) -> list[Health]:
        """Its nodes are not at fault, so they count as dead and are started anew."""
        self._placement.lost_hosts.add(host)
        there = [node for node, life in self._lives.items() if host_of(life.address) == host]
        return [self._lose(node, f"its host {host} cannot be reached") for node in there]

    def _lose(self, node: str, cause: str) -> Health:
        self.end(node)
        return Health(node, "died", cause)
