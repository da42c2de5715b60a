"""Every node in this process, with a queue of encoded messages in place of the sockets."""

import time
import traceback
from collections import Counter, deque

from isacnet_nodes.backends.base import Health
from isacnet_nodes.job import Job
from isacnet_nodes.node import Node
from isacnet_nodes.wire.encoding import decode, encode
from isacnet_nodes.wire.messages import DRIVER, Message


class InlineBackend:
    encrypted = False

    def __init__(self, job: Job) -> None:
        self._job = job
        self.hosts: dict[str, str] = {}
        self._nodes: dict[str, Node] = {}
        self._queue: deque[tuple[str, bytes]] = deque()
        self._news: list[Message | Health] = []
        self._latest: tuple[bytes, Message | None] = b"", None

    def start(self, node: str) -> None:
        self._nodes[node] = Node(node, self._job)
        self._news.append(Health(node, "ready"))

    def introduce(self, node: str) -> None:
        pass

    def end(self, node: str) -> None:
        self._nodes.pop(node, None)
        self._queue = deque(entry for entry in self._queue if entry[0] != node)

    def inject(self, node: str, fault: str) -> None:
        self.end(node)
        if fault == "crash":
            self._news.append(Health(node, "died"))
        else:
            self._news += [Health(node, "silent"), Health(node, "unresponsive")]

    def send(self, node: str, message: Message) -> None:
        self.send_all([node], message)

    def send_all(self, nodes: list[str], message: Message) -> None:
        data = encode(message)
        self._queue += [(node, data) for node in nodes]

    def poll(self, timeout_s: float) -> list[Message | Health]:
        while self._queue and (not self._news or self._queue[0][0] == DRIVER):
            self._deliver(*self._queue.popleft())
        if not self._news:
            time.sleep(timeout_s)
        news, self._news = self._news, []
        return news

    def finish(self) -> dict[str, Counter[str]]:
        return {name: node.dropped for name, node in self._nodes.items()}

    def _read(self, node: Node, data: bytes) -> Message | None:
        """A message to many is decoded once."""
        if data is not self._latest[0] or self._latest[1] is None:
            self._latest = data, node.read(data)
        return self._latest[1]

    def _deliver(self, name: str, data: bytes) -> None:
        if name == DRIVER:
            self._news.append(decode(data, len(data)))
        elif (node := self._nodes.get(name)) and (message := self._read(node, data)) is not None:
            try:
                self._queue += node.answer(message, len(data))
            except Exception:  # a node's failure is the supervisor's business, as on Ray
                self.end(name)
                self._news.append(Health(name, "died", traceback.format_exc().strip()))
