"""The fusion center: it gathers each frame, passes it over the emulated links, and fuses it."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from isacnet_fusion.fuser import Contribution, Fuser
from isacnet_fusion.link import EmulatedLink
from isacnet_fusion.loading import load_search
from isacnet_fusion.tracker import Tracker
from isacnet_model.geometry import Deployment
from isacnet_model.modes import AUTO, parse_format
from isacnet_model.scenario import Fronthaul, Fusion, Scenario
from isacnet_model.streams import Stream
from isacnet_nodes.job import MOST_FRAMES_IN_FLIGHT
from isacnet_nodes.roles.decoder import Decoder
from isacnet_nodes.roles.gather import Frame, Gatherer, Key
from isacnet_nodes.roles.thresholds import Thresholds
from isacnet_nodes.wire import messages
from isacnet_nodes.wire.encoding import BadMessage, wire_bytes
from isacnet_nodes.wire.messages import LinkResult, Message, ModeResult, Outbox, Tick, Uplink
from isacnet_nodes.wire.schedule import NodePlan
from isacnet_signal.loading import load_extraction

WARMUP = "warmup"
FEEDBACK_FRAMES = 50


@dataclass(frozen=True)
class FusionBrief:
    """The part of a scenario that the fusion center is told. No target is in it."""

    deployment: Deployment
    settings: Fusion
    links: dict[str, Fronthaul]  # by receiver
    seed: int
    tracking: bool
    warmup_frames: int

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        return cls(
            Deployment.of(scenario),
            scenario.fusion,
            dict(zip(scenario.rx_names, scenario.links, strict=True)),
            scenario.seed,
            scenario.is_tracking,
            scenario.warmup_frames,
        )


@dataclass(frozen=True)
class Delivery:
    contribution: Contribution | None
    payload_bytes: int
    wire_bytes: int


class ModeCenter:
    """One mode's links, meters and tracker. Each mode has every link to itself."""

    def __init__(self, brief: FusionBrief, name: str, pulse: Callable[[], None]) -> None:
        self.name, self._brief, self._pulse = name, brief, pulse
        self._form = None if name == AUTO else parse_format(name)
        period_s, settings = brief.deployment.ofdm.frame_period_s, brief.settings
        # Every mode meets the same losses and jitter, which keeps comparisons between them fair.
        self._links = [
            EmulatedLink(link, period_s, Stream(brief.seed, "fronthaul", q))
            for q, link in enumerate(brief.links.values())
        ]
        self.tracker: Tracker | None = None
        if brief.tracking:
            self.tracker = Tracker(
                brief.deployment.dimensions,
                period_s,
                settings.acceleration_mps2,
                settings.max_targets == 1,
            )

    def adopt(self, plan: NodePlan, fusers: list[Fuser]) -> None:
        """Called before the first frame of each plan, with a fuser for each of its allocations."""
        brief, self._fuser = self._brief, fusers[plan.allocation_of(self.name)]
        sent = {q: plan.format_of(self.name, q) for q in range(len(self._links))}
        self._thresholds = Thresholds(
            brief.deployment,
            self._fuser.pilots,
            brief.settings,
            {q: form for q, form in sent.items() if form is not None},
            self._form,
            brief.seed,
            self._pulse,
        )
        self.loads = [messages.Load(0, 0, 0)] * len(self._links)
        self.scores: deque[float] = deque(maxlen=FEEDBACK_FRAMES)

    def fuse(self, frame: int, deliveries: list[Delivery | None], repeats: list[int]) -> ModeResult:
        if frame < self._brief.warmup_frames:
            return ModeResult(WARMUP)
        links = tuple(
            self._carry(frame, q, delivery, repeats[q]) if delivery else LinkResult("silent")
            for q, delivery in enumerate(deliveries)
        )
        in_time = [
            delivery.contribution
            for delivery, link in zip(deliveries, links, strict=True)
            if delivery and delivery.contribution and link.fate == "ok"
        ]
        noise_w = np.full((len(links), len(self._brief.deployment.tx_m)), np.inf)
        for one in in_time:
            noise_w[one.receiver] = np.where(one.heard, one.noise_w, np.inf)

        self._pulse()
        verdict = self._fuser.fuse(in_time, self._form, self._thresholds.of(in_time))
        self.scores += [estimate.score for estimate in verdict.estimates[:1]]
        tracks = self.tracker.step(verdict.estimates) if self.tracker else []
        return ModeResult(
            verdict.status,
            b"".join(estimate.state.tobytes() for estimate in verdict.estimates),
            b"".join(track.state.tobytes() + track.covariance.tobytes() for track in tracks),
            noise_w.tobytes(),
            links,
            tuple(track.number for track in tracks),
            verdict.capped,
        )

    def _carry(self, frame: int, receiver: int, delivery: Delivery, repeats: int) -> LinkResult:
        passage = self._links[receiver].carry(frame, delivery.wire_bytes)
        load = self.loads[receiver]
        self.loads[receiver] = messages.Load(
            load.messages + 1,
            load.wire_bytes + delivery.wire_bytes,
            load.congested + (passage.fate in ("late", "overflow")),
        )
        return LinkResult(
            passage.fate,
            delivery.payload_bytes,
            delivery.wire_bytes,
            passage.latency_s,
            passage.reordered,
            repeats,
        )


class FusionCenter:
    def __init__(
        self, brief: FusionBrief, dropped: Counter[str], pulse: Callable[[], None]
    ) -> None:
        load_search()
        load_extraction(brief.settings.max_targets > 1)
        self._deployment = deployment = brief.deployment
        self._settings, self._receivers = brief.settings, list(brief.links)
        self._dropped = dropped
        self._decoder = Decoder(deployment)
        self._modes = [ModeCenter(brief, name, pulse) for name in brief.settings.modes]
        self._gatherer = Gatherer[Delivery](
            deployment.ofdm.shape, len(deployment.tx_m), self._wanted
        )
        # Messages can overtake the plan that is needed to read them.
        self._unread: list[tuple[Uplink, int]] = []
        self._most_unread = 2 * MOST_FRAMES_IN_FLIGHT * len(self._receivers) * len(self._modes)
        self._plan: NodePlan | None = None

    def handle(self, message: Message, size_bytes: int) -> Outbox:
        if isinstance(message, Uplink):
            self._receive(message, size_bytes)
        else:
            self._gatherer.control(message)
            if isinstance(message, messages.PlanPush):
                self._read_unread()
        return [sent for frame in self._gatherer.complete_frames() for sent in self._fuse(frame)]

    def _wanted(self, plan: NodePlan) -> list[Key]:
        return [
            (name, index)
            for q, name in enumerate(self._receivers)
            for index, mode in enumerate(self._modes)
            if plan.format_of(mode.name, q) is not None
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
        mode = self._modes[uplink.mode].name
        if (form := plan.format_of(mode, uplink.receiver)) is None:
            raise BadMessage("unexpected")
        contribution = self._decoder.read(uplink, form, plan.pilots[plan.allocation_of(mode)])
        delivery = Delivery(contribution, len(uplink.payload), wire_bytes(size_bytes))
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
        tick, plan, settings = frame.tick, frame.plan, self._settings
        if plan is not self._plan:
            self._plan = plan
            fusers = [Fuser(self._deployment, one, settings.max_targets) for one in plan.pilots]
            for mode in self._modes:
                mode.adopt(plan, fusers)
        results = tuple(
            mode.fuse(
                tick.frame,
                [frame.parts.get((name, index)) for name in self._receivers],
                [frame.repeats[name, index] for name in self._receivers],
            )
            for index, mode in enumerate(self._modes)
        )
        outbox: Outbox = [(messages.DRIVER, messages.Fused(tick.frame, plan.version, results))]
        if tick.request is not None or tick.frame % FEEDBACK_FRAMES == 0:
            outbox.append((messages.PLANNER, self._feedback(tick)))
        return outbox

    def _feedback(self, tick: Tick) -> messages.Feedback:
        """The first mode's tracker steers the planner."""
        tracker, prediction = self._modes[0].tracker, None
        if tracker is not None and tick.request is not None:
            prediction = tracker.predict(1.5 * (tick.request.from_frame - tick.frame))
        scores = next((mode.scores for mode in self._modes if mode.name == AUTO), None)
        return messages.Feedback(
            tuple(tuple(mode.loads) for mode in self._modes),
            float(np.mean(scores)) if scores else None,
            () if prediction is None else tuple(prediction.tolist()),
            tick.request,
        )
