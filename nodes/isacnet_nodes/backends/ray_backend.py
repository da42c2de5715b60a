"""A Ray actor per node. Ray places them and reports their deaths; ZeroMQ carries all else.

Import this only inside a `ray_session`.
"""

import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from isacnet_model.errors import InputError
from isacnet_nodes.backends.base import Health
from isacnet_nodes.backends.server import Server
from isacnet_nodes.backends.sockets import Keys, Mailbox, host_of, is_loopback
from isacnet_nodes.job import Job
from isacnet_nodes.wire import messages
from isacnet_nodes.wire.encoding import BadMessage, decode, encode, longest_message_bytes
from isacnet_nodes.wire.messages import DRIVER, FUSION, PLANNER, Message

_WATCH_EVERY_S = 0.05
_KEEP_ALIVE_S = 5.0
_GOODBYE_S = 2.0
_SLIVER = 0.001  # of a pinning resource, so that one unit can hold every node


class NodeActor:
    def open(self, name: str, life: int, job: Job, keys: Keys, driver: str) -> tuple[str, int]:
        self._server = Server(name, life, job, ray.util.get_node_ip_address(), keys, driver)
        return self._server.address, self._server.pid

    def serve(self) -> None:
        self._server.serve()


@dataclass
class _Life:
    number: int
    actor: Any
    call: Any  # `open`, and then `serve`
    deadline: float  # for the next sign of life
    address: str | None = None
    pid: int | None = None
    heard: bool = False
    silent: bool = False
    dropped: Counter[str] = field(default_factory=Counter)


class RayBackend:
    def __init__(self, job: Job) -> None:
        self._scenario, self._cluster = job.scenario, job.scenario.cluster
        self._placement = _placement(job)
        self._keys, self._job = Keys.fresh(), ray.put(job)
        self._longest_bytes = longest_message_bytes(job.scenario)
        host = ray.util.get_node_ip_address()
        self._mailbox = Mailbox(host, self._cluster.ports, self._keys, self._longest_bytes)
        self.encrypted = not is_loopback(host)
        self.hosts: dict[str, str] = {}
        self._lives: dict[str, _Life] = {}
        self._starts: Counter[str] = Counter()
        self._introduced: dict[str, str] = {}
        self._dropped: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._next_watch = self._next_keep_alive = 0.0

    def start(self, node: str) -> None:
        self.end(node)
        # Ray shows an actor's class in `ps`, so each node gets a class of its own name.
        named = type(f"isacnet_{node}", (NodeActor,), {})
        actor: Any = ray.remote(named).options(num_cpus=0, **self._placement[node]).remote()
        number = self._starts[node]
        self._starts[node] += 1
        call = actor.open.remote(node, number, self._job, self._keys, self._mailbox.address)
        deadline = time.monotonic() + self._cluster.start_timeout_s
        self._lives[node] = _Life(number, actor, call, deadline)

    def introduce(self, node: str) -> None:
        address = self._lives[node].address
        assert address is not None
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
        self._mailbox.send(node, encode(message))

    def poll(self, timeout_s: float) -> list[Message | Health]:
        # Taken first, so that a pause of the driver's own is never held against a node.
        now = time.monotonic()
        news: list[Message | Health] = []
        for message in self._receive(min(timeout_s, _WATCH_EVERY_S)):
            news += self._on_alive(message) if isinstance(message, messages.Alive) else [message]
        if now >= self._next_watch:
            self._next_watch = now + _WATCH_EVERY_S
            news += self._finished_calls() + self._overdue(now)
        if now >= self._next_keep_alive:
            self._next_keep_alive = now + _KEEP_ALIVE_S
            for node in self._lives:
                self.send(node, messages.Peers({}))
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
        received = []
        for data in self._mailbox.receive(timeout_s):
            try:
                received.append(decode(data, self._longest_bytes))
            except BadMessage as cause:
                self._dropped[DRIVER][str(cause)] += 1
        return received

    def _on_alive(self, alive: messages.Alive) -> list[Health]:
        life = self._lives.get(alive.node)
        if life is None or life.number != alive.life or life.address is None:
            return []
        life.deadline = time.monotonic() + self._cluster.silence_s + alive.busy_s
        life.dropped = Counter(alive.dropped)
        if not life.heard:
            life.heard = True
            return [Health(alive.node, "ready", f"process {life.pid} on {self.hosts[alive.node]}")]
        if life.silent:
            life.silent = False
            return [Health(alive.node, "answering")]
        return []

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
                self.end(node)
                if isinstance(error, InputError) and not life.number:
                    raise InputError(str(error.cause)) from None  # type: ignore[attr-defined]
                news.append(Health(node, "died", _own_error(error)))
                continue
            if life.address is not None:
                self.end(node)
                news.append(Health(node, "died", "it left before the run was over"))
                continue
            life.address, life.pid = opened
            self.hosts[node] = host_of(opened[0])
            self._mailbox.learn(node, opened[0])
            life.call = life.actor.serve.remote()
        return news

    def _overdue(self, now: float) -> list[Health]:
        cluster, news = self._cluster, []
        for node, life in list(self._lives.items()):
            if now < life.deadline:
                continue
            if not life.heard:
                waited = "Ray to place and start it"
                if life.address is not None:
                    waited = f"it to reach the driver at {self._mailbox.address}"
                detail = (
                    f"waited {cluster.start_timeout_s:g} s (cluster.start_timeout_s) for {waited}"
                )
                news.append(Health(node, "unresponsive", detail))
            elif life.silent:
                detail = f"no answer for {2 * cluster.silence_s:g} s (twice cluster.silence_s)"
                news.append(Health(node, "unresponsive", detail))
            else:
                life.silent, life.deadline = True, now + cluster.silence_s
                news.append(Health(node, "silent", f"no answer for {cluster.silence_s:g} s"))
        return news


def _own_error(error: Exception) -> str:
    """What the node itself raised, or else what Ray says of its process."""
    if isinstance(error, ray.exceptions.RayTaskError):
        return str(error.traceback_str).strip()
    return f"its process ended. Ray says: {str(error).strip().splitlines()[-1]}"


def _placement(job: Job) -> dict[str, dict[str, Any]]:
    """Each actor's options: pinned by its resource, or else dealt over the hosts in turn."""
    scenario = job.scenario
    tables = [*scenario.tx, *scenario.rx, scenario.fusion, scenario.planner]
    resources = dict(zip(scenario.node_names, (t.ray_resource for t in tables), strict=True))  # type: ignore[attr-defined]
    hosts = sorted(node["NodeID"] for node in ray.nodes() if node["Alive"])
    offered = ray.cluster_resources()
    options: dict[str, dict[str, Any]] = {}
    for turn, node in enumerate(job.node_names):
        resource = resources[node]
        if resource is None:
            host = NodeAffinitySchedulingStrategy(hosts[turn % len(hosts)], soft=True)
            options[node] = {"scheduling_strategy": host}
        elif resource in offered:
            options[node] = {"resources": {resource: _SLIVER}}
        else:
            table = node if node in (FUSION, PLANNER) else f"{node[:2]}.{node[2:]}"
            raise InputError(
                f"{table}.ray_resource: no host offers {resource!r}; "
                f"the cluster has {', '.join(sorted(offered))}"
            )
    return options
