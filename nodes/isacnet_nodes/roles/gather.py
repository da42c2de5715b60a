"""Gathering each frame's messages, so that a node works on frames in order and never mixes two."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from isacnet_nodes.guard import PluginFailure
from isacnet_nodes.schedule import NodePlan
from isacnet_nodes.window import MOST_FRAMES_IN_FLIGHT
from isacnet_nodes.wire.encoding import BadMessage
from isacnet_nodes.wire.messages import DRIVER, Down, Failure, Message, Outbox, PlanPush, Tick

Part = TypeVar("Part")
Key = tuple[str, int]  # the sender, and which of its messages for the frame

_MOST_FRAMES_HELD = 4 * MOST_FRAMES_IN_FLIGHT
_SWEEP_EVERY_FRAMES = 16
_RECORDED = [(DRIVER, 0)]


@dataclass
class Frame(Generic[Part]):
    tick: Tick
    plan: NodePlan
    parts: dict[Key, Part]
    repeats: dict[Key, int]


class _Held(Generic[Part]):
    __slots__ = ("parts", "repeats")

    def __init__(self) -> None:
        self.parts: dict[Key, Part] = {}
        self.repeats: dict[Key, int] = {}


class Gatherer(Generic[Part]):
    def __init__(
        self, shape: tuple[int, int], tx_count: int, wanted: Callable[[NodePlan], list[Key]]
    ) -> None:
        """`wanted` lists the parts of a whole frame under a plan."""
        self._shape, self._tx_count, self._wanted_under = shape, tx_count, wanted
        self.plans: dict[int, NodePlan] = {}
        self._wanted: dict[int, list[Key]] = {}
        self._ticks: deque[tuple[Tick, set[str]]] = deque()
        self._held: dict[tuple[int, int], _Held[Part]] = {}  # by frame and plan
        self._nothing = _Held[Part]()
        self._next_frame = 0
        self._is_halted = False

    def control(self, message: Message) -> None:
        """Take a tick, a plan or news of a death. Any other message is not for this node."""
        match message:
            case Tick():
                self._ticks.append((message, set(message.absent)))
                # A node that nobody waits for can fall behind; the driver is done with these.
                if len(self._ticks) > _MOST_FRAMES_HELD // 2:
                    self._next_frame = self._ticks.popleft()[0].frame + 1
                    self._sweep()
            case Down():
                for _, absent in self._ticks:
                    absent.add(message.node)
            case PlanPush():
                if message.version not in self.plans:
                    plan = NodePlan.unpack(message, self._shape, self._tx_count)
                    self.plans[plan.version] = plan
                    self._wanted[plan.version] = self._wanted_under(plan)
            case _:
                raise BadMessage("unexpected")

    def hold(self, frame: int, plan: int, key: Key, part: Part) -> None:
        if frame < self._next_frame:
            raise BadMessage("late")
        if (held := self._held.get((frame, plan))) is None:
            held = self._held[frame, plan] = _Held()
        if key in held.parts:
            held.repeats[key] = held.repeats.get(key, 0) + 1
            raise BadMessage("repeated")
        held.parts[key] = part
        if len(self._held) > _MOST_FRAMES_HELD:
            self._sweep()
        if len(self._held) > _MOST_FRAMES_HELD:
            del self._held[max(self._held, key=self._remoteness)]
            raise BadMessage("stray")

    def next_frame(self) -> Frame[Part] | None:
        """The next, once it has its plan and all that its living senders owe."""
        if not self._ticks or self._is_halted:
            return None
        tick, absent = self._ticks[0]
        if (wanted := self._wanted.get(tick.plan)) is None:
            return None
        plan = 0 if wanted == _RECORDED else tick.plan  # a recorded grid names no plan
        held = self._held.get((tick.frame, plan)) or self._nothing
        for key in reversed(wanted):
            if key not in held.parts and key[0] not in absent:
                return None
        self._ticks.popleft()
        self._held.pop((tick.frame, plan), None)
        self._next_frame, parts = tick.frame + 1, held.parts
        if tick.frame % _SWEEP_EVERY_FRAMES == 0:
            self._sweep()
        if len(self.plans) > 1:
            for version in [old for old in self.plans if old < tick.plan]:
                del self.plans[version], self._wanted[version]
        if tick.absent:
            parts = {key: part for key, part in parts.items() if key[0] not in tick.absent}
        return Frame(tick, self.plans[tick.plan], parts, held.repeats)

    def halt(self, frame: int, failure: PluginFailure) -> Outbox:
        """Give out no more frames, and tell the driver why."""
        self._is_halted = True
        return [(DRIVER, Failure(frame, str(failure)))]

    def _sweep(self) -> None:
        """Forget what came for frames that are past, such as those that this node sat out."""
        self._held = {slot: one for slot, one in self._held.items() if slot[0] >= self._next_frame}

    def _remoteness(self, slot: tuple[int, int]) -> tuple[bool, bool, int]:
        """Highest for the held frame that is least likely to be real."""
        frame, plan = slot
        return frame >= self._next_frame + _MOST_FRAMES_HELD, plan not in self.plans, frame


def until_a_mode_fails(gatherer: Gatherer[Part], work: Callable[[Frame[Part]], Outbox]) -> Outbox:
    """Work on the complete frames. After a failure the node stays up, and does no more."""
    outbox: Outbox = []
    while frame := gatherer.next_frame():
        try:
            outbox += work(frame)
        except PluginFailure as failure:
            outbox += gatherer.halt(frame.tick.frame, failure)
    return outbox
