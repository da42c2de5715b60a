"""What the driver needs of a backend."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal, Protocol

from isacnet_nodes.wire.messages import Message


@dataclass(frozen=True)
class Health:
    """News of a node. One that stays `silent` is reported again, as `unresponsive`.

    `busy` changes nothing, but shows that a long wait is not a hang.
    """

    node: str
    change: Literal["ready", "busy", "died", "silent", "answering", "unresponsive"]
    detail: str = ""


class Backend(Protocol):
    hosts: dict[str, str]  # each node's address

    @property
    def encrypted(self) -> bool:
        """Whether the fronthaul is. Known once the fusion center is ready."""

    def start(self, node: str) -> None:
        """Start or restart it. `poll` then reports it ready or dead, within a time limit."""

    def introduce(self, node: str) -> None:
        """Let a node that is ready and the others reach each other."""

    def end(self, node: str) -> None:
        """End it for good, with no further news of it."""

    def inject(self, node: str, fault: str) -> None: ...

    def send(self, node: str, message: Message) -> None:
        """It goes out by the next `poll`. A message to a node that is not there is dropped."""

    def send_all(self, nodes: list[str], message: Message) -> None: ...

    def poll(self, timeout_s: float) -> list[Message | Health]: ...

    def finish(self) -> dict[str, Counter[str]]:
        """Stop every node. Returns the messages that each one dropped, by cause."""
