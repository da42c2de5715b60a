"""The fusion center: it gathers each frame, passes it over the emulated links, and fuses it."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np

from isacnet_model.arrays import Bools
from isacnet_nodes.guard import PluginFailure, UsersFault
from isacnet_nodes.modes.base import Mode
from isacnet_nodes.modes.built_in import BuiltIn
from isacnet_nodes.modes.checked import decoded
from isacnet_nodes.modes.context import Context, Site
from isacnet_nodes.roles.crew import Crew
from isacnet_nodes.roles.estimation import Estimator
from isacnet_nodes.roles.gather import Frame, Gatherer, Key, until_a_mode_fails
from isacnet_nodes.roles.kernels import load_kernels
from isacnet_nodes.roles.mode_center import FEEDBACK_FRAMES, Delivery, FusionBrief, ModeCenter, Turn
from isacnet_nodes.schedule import NodePlan
from isacnet_nodes.window import MOST_FRAMES_IN_FLIGHT
from isacnet_nodes.wire import messages
from isacnet_nodes.wire.encoding import BadMessage, wire_bytes
from isacnet_nodes.wire.messages import Message, Outbox, Tick, Uplink

_PLANS_AT_ONCE = 4  # the one in force, and those whose messages overtake it
Loads = tuple[tuple[messages.Load, ...], ...]  # by mode, then receiver
Given = TypeVar("Given")


@dataclass
class _Underway:
    """A frame that has passed its links."""

    tick: Tick
    turns: list[Turn]  # by mode
    loads: Loads | None  # as they were then, if feedback is due


class FusionCenter:
    def __init__(self, brief: FusionBrief, modes: tuple[Mode, ...], dropped: Counter[str]) -> None:
        load_kernels(brief.deployment, modes, fuses=True)
        self._brief, self._receivers, self._dropped = brief, list(brief.links), dropped
        self._modes = [ModeCenter(brief, mode, dropped) for mode in modes]
        deployment = brief.deployment
        self._gatherer = Gatherer[Delivery](
            deployment.ofdm.shape, len(deployment.tx_m), self._wanted
        )
        # Messages can overtake the plan that is needed to read them.
        self._unread: list[tuple[Uplink, int]] = []
        self._most_unread = 2 * MOST_FRAMES_IN_FLIGHT * len(self._receivers) * len(self._modes)
        self._plan: NodePlan | None = None
        self._sites = lru_cache(_PLANS_AT_ONCE)(self._new_sites)
        self._layout = lru_cache(2 * len(modes) * len(self._receivers))(self._new_layout)
        workers = messages.worker_names(brief.settings.workers)
        self._crew = Crew(workers, 2 * deployment.dimensions, brief.longest_task_bytes)
        self._underway: deque[_Underway] = deque()

    def handle(self, message: Message, size_bytes: int) -> Outbox:
        outbox: Outbox = []
        match message:
            case Uplink():
                self._receive(message, size_bytes)
            case messages.Estimated() if self._brief.settings.workers > 1:
                outbox += self._unless_it_fails(message.frame, self._crew.on_answer, message)
            case _:
                self._gatherer.control(message)
                outbox += self._heed(message)
        outbox += until_a_mode_fails(self._gatherer, self._begin)
        return outbox + self._crew.messages() + self._finish() if self._underway else outbox

    def _heed(self, message: Message) -> Outbox:
        outbox: Outbox = []
        match message:
            case Tick():
                self._crew.on_tick(message.absent)
            case messages.PlanPush():
                self._read_unread()
            case messages.Down():
                for turn in self._crew.on_down(message.node):
                    center = next(one for one in self._modes if one.mode is turn.term.mode)
                    outbox += self._unless_it_fails(turn.frame, center.estimate, turn)
        return outbox

    def _unless_it_fails(self, frame: int, step: Callable[[Given], None], given: Given) -> Outbox:
        """A user's mode can fail this late too, on the noise that sets a threshold."""
        try:
            step(given)
        except PluginFailure as failure:
            return self._gatherer.halt(frame, failure)
        return []

    def _wanted(self, plan: NodePlan) -> list[Key]:
        return [
            (name, index)
            for q, name in enumerate(self._receivers)
            for index, mode in enumerate(self._modes)
            if plan.format_of(mode.mode, q) is not None
        ]

    def _receive(self, uplink: Uplink, size_bytes: int) -> None:
        if uplink.receiver >= len(self._receivers) or uplink.mode >= len(self._modes):
            raise BadMessage("malformed")
        plan = self._gatherer.plans.get(uplink.plan)
        if plan is None:
            if self._plan is not None and uplink.plan < self._plan.version:
                raise BadMessage("late")
            self._unread.append((uplink, size_bytes))
            if len(self._unread) > self._most_unread:
                self._unread.remove(max(self._unread, key=lambda one: (one[0].plan, one[0].frame)))
                raise BadMessage("stray")
            return
        form, site, heard, length = self._layout(plan, uplink.mode, uplink.receiver, uplink.unheard)
        if uplink.payload and length not in (None, len(uplink.payload)):
            raise BadMessage("malformed")
        read = None
        # A user's decoder may keep state, so it waits its turn. Ours keep none, and reading now
        # stops a damaged message from taking the place of the sound one.
        if uplink.payload and isinstance(form, BuiltIn):
            try:
                read = decoded(form, uplink.payload, Context(uplink.frame, heard, site, form.name))
            except UsersFault:
                raise BadMessage("malformed") from None
        delivery = Delivery(uplink.payload, heard, wire_bytes(size_bytes), read)
        key = self._receivers[uplink.receiver], uplink.mode
        self._gatherer.hold(uplink.frame, uplink.plan, key, delivery)

    def _new_layout(
        self, plan: NodePlan, index: int, receiver: int, unheard: tuple[int, ...]
    ) -> tuple[Mode, Site, Bools, int | None]:
        """How an uplink is read: its format, site and links, and its payload's length if fixed."""
        mode = self._modes[index].mode
        if (form := plan.format_of(mode, receiver)) is None:
            raise BadMessage("unexpected")
        site = self._sites(plan.version)[plan.allocation_of(mode)][receiver]
        heard = site.pilots.counts > 0
        if any(transmitter >= len(heard) for transmitter in unheard):
            raise BadMessage("malformed")
        heard[list(unheard)] = False
        heard.flags.writeable = False  # many frames share it
        links = int(np.count_nonzero(heard))
        length = form.payload_bytes(site.pilots, links, site.aperture) if links else 0
        return form, site, heard, length

    def _read_unread(self) -> None:
        unread, self._unread = self._unread, []
        for uplink, size_bytes in unread:
            try:
                self._receive(uplink, size_bytes)
            except BadMessage as cause:
                self._dropped[str(cause)] += 1

    def _begin(self, frame: Frame[Delivery]) -> Outbox:
        tick, turns = frame.tick, []
        if frame.plan is not self._plan:
            self._adopt(frame.plan)
        for index, mode in enumerate(self._modes):
            turn = mode.begin(
                tick.frame,
                [frame.parts.get((name, index)) for name in self._receivers],
                [frame.repeats.get((name, index), 0) for name in self._receivers],
            )
            if turn.estimation is None and not self._crew.takes(turn, index):
                mode.estimate(turn)
            turns.append(turn)
        is_due = tick.request is not None or tick.frame % FEEDBACK_FRAMES == 0
        loads = tuple(tuple(mode.term.loads) for mode in self._modes) if is_due else None
        self._underway.append(_Underway(tick, turns, loads))
        return self._crew.messages() + self._finish()

    def _finish(self) -> Outbox:
        """The frames whose every mode is estimated, in order."""
        outbox: Outbox = []
        while self._underway and all(turn.estimation for turn in self._underway[0].turns):
            frame = self._underway.popleft()
            tick = frame.tick
            results = tuple(map(ModeCenter.finish, self._modes, frame.turns))
            outbox.append((messages.DRIVER, messages.Fused(tick.frame, tick.plan, results)))
            if frame.loads is not None:
                outbox.append((messages.PLANNER, self._feedback(tick, frame.turns, frame.loads)))
        return outbox

    def _new_sites(self, version: int) -> list[list[Site]]:
        """By allocation and receiver."""
        brief, receivers = self._brief, range(len(self._receivers))
        geometry, targets = brief.deployment, brief.settings.max_targets
        return [
            [Site(geometry, pilots, q, targets, brief.seed) for q in receivers]
            for pilots in self._gatherer.plans[version].pilots
        ]

    def _adopt(self, plan: NodePlan) -> None:
        self._plan, brief = plan, self._brief
        geometry, targets = brief.deployment, brief.settings.max_targets
        for allocation, pilots in enumerate(plan.pilots):
            estimator = Estimator(geometry, pilots, targets, brief.seed)
            sites = self._sites(plan.version)[allocation]
            for center in self._modes:
                if plan.allocation_of(center.mode) == allocation:
                    center.adopt(plan, estimator, sites)

    def _feedback(self, tick: Tick, turns: list[Turn], loads: Loads) -> messages.Feedback:
        """The first mode's tracker steers the planner."""
        tracker, prediction = self._modes[0].tracker, None
        if tracker is not None and tick.request is not None:
            prediction = tracker.predict(1.5 * (tick.request.from_frame - tick.frame))
        scores = next((turn.term.scores for turn in turns if turn.term.mode.is_steered), None)
        return messages.Feedback(
            loads,
            float(np.mean(scores)) if scores else None,
            () if prediction is None else tuple(prediction.tolist()),
            tick.request,
        )
