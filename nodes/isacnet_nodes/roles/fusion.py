"""The fusion center: it gathers each frame, passes it over the emulated links, and fuses it."""

from collections import Counter
from functools import lru_cache

import numpy as np

from isacnet_fusion.fuser import Fuser
from isacnet_fusion.loading import load_search
from isacnet_nodes.guard import UsersFault
from isacnet_nodes.modes.base import Mode
from isacnet_nodes.modes.built_in import BuiltIn
from isacnet_nodes.modes.checked import decoded
from isacnet_nodes.modes.context import Context, Site
from isacnet_nodes.roles.gather import Frame, Gatherer, Key, until_a_mode_fails
from isacnet_nodes.roles.mode_center import FEEDBACK_FRAMES, Delivery, FusionBrief, ModeCenter
from isacnet_nodes.schedule import NodePlan
from isacnet_nodes.window import MOST_FRAMES_IN_FLIGHT
from isacnet_nodes.wire import messages
from isacnet_nodes.wire.encoding import BadMessage, wire_bytes
from isacnet_nodes.wire.messages import Message, Outbox, Tick, Uplink
from isacnet_signal.loading import load_extraction

_PLANS_AT_ONCE = 4  # the one in force, and those whose messages overtake it


class FusionCenter:
    def __init__(self, brief: FusionBrief, modes: tuple[Mode, ...], dropped: Counter[str]) -> None:
        load_search()
        load_extraction()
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

    def handle(self, message: Message, size_bytes: int) -> Outbox:
        if isinstance(message, Uplink):
            self._receive(message, size_bytes)
        else:
            self._gatherer.control(message)
            if isinstance(message, messages.PlanPush):
                self._read_unread()
        return until_a_mode_fails(self._gatherer, self._fuse)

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
        mode = self._modes[uplink.mode].mode
        if (form := plan.format_of(mode, uplink.receiver)) is None:
            raise BadMessage("unexpected")
        pilots = plan.pilots[plan.allocation_of(mode)]
        if any(transmitter >= len(pilots.counts) for transmitter in uplink.unheard):
            raise BadMessage("malformed")
        heard = pilots.counts > 0
        heard[list(uplink.unheard)] = False
        links = int(np.count_nonzero(heard))
        lengths = (None, len(uplink.payload)) if links else ()
        if uplink.payload and form.payload_bytes(pilots, links) not in lengths:
            raise BadMessage("malformed")
        read = None
        # A user's decoder may keep state, so it waits its turn. Ours keep none, and reading now
        # stops a damaged message from taking the place of the sound one.
        if uplink.payload and isinstance(form, BuiltIn):
            site = self._sites(plan.version)[plan.allocation_of(mode)][uplink.receiver]
            try:
                read = decoded(form, uplink.payload, Context(uplink.frame, heard, site, form.name))
            except UsersFault:
                raise BadMessage("malformed") from None
        delivery = Delivery(uplink.payload, heard, wire_bytes(size_bytes), read)
        key = self._receivers[uplink.receiver], uplink.mode
        self._gatherer.hold(uplink.frame, uplink.plan, key, delivery)

    def _read_unread(self) -> None:
        unread, self._unread = self._unread, []
        for uplink, size_bytes in unread:
            try:
                self._receive(uplink, size_bytes)
            except BadMessage as cause:
                self._dropped[str(cause)] += 1

    def _fuse(self, frame: Frame[Delivery]) -> Outbox:
        tick, plan = frame.tick, frame.plan
        if plan is not self._plan:
            self._adopt(plan)
        results = tuple(
            mode.fuse(
                tick.frame,
                [frame.parts.get((name, index)) for name in self._receivers],
                [frame.repeats.get((name, index), 0) for name in self._receivers],
            )
            for index, mode in enumerate(self._modes)
        )
        outbox: Outbox = [(messages.DRIVER, messages.Fused(tick.frame, plan.version, results))]
        if tick.request is not None or tick.frame % FEEDBACK_FRAMES == 0:
            outbox.append((messages.PLANNER, self._feedback(tick)))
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
            fuser = Fuser(geometry, pilots, targets)
            sites = self._sites(plan.version)[allocation]
            for center in self._modes:
                if plan.allocation_of(center.mode) == allocation:
                    center.adopt(plan, fuser, sites)

    def _feedback(self, tick: Tick) -> messages.Feedback:
        """The first mode's tracker steers the planner."""
        tracker, prediction = self._modes[0].tracker, None
        if tracker is not None and tick.request is not None:
            prediction = tracker.predict(1.5 * (tick.request.from_frame - tick.frame))
        scores = next((mode.scores for mode in self._modes if mode.mode.is_steered), None)
        return messages.Feedback(
            tuple(tuple(mode.loads) for mode in self._modes),
            float(np.mean(scores)) if scores else None,
            () if prediction is None else tuple(prediction.tolist()),
            tick.request,
        )
