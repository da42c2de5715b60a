"""One mode at the fusion center: its links, its decoding and fusion, and its tracker."""

import copy
from collections import Counter, deque
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from isacnet_fusion.estimate import TOO_FEW_LINKS, Verdict
from isacnet_fusion.fuser import Fuser
from isacnet_fusion.link import EmulatedLink
from isacnet_fusion.received import Contribution
from isacnet_fusion.tracker import Tracker
from isacnet_model.arrays import Bools
from isacnet_model.geometry import Deployment
from isacnet_model.pulse import pulse
from isacnet_model.scenario import Fronthaul, Fusion, Scenario
from isacnet_model.streams import Stream
from isacnet_nodes.modes.base import Mode
from isacnet_nodes.modes.checked import blaming, decoded, fused
from isacnet_nodes.modes.context import Context, FusionContext, Site
from isacnet_nodes.roles.thresholds import Thresholds
from isacnet_nodes.schedule import NodePlan
from isacnet_nodes.wire import messages
from isacnet_nodes.wire.encoding import BadMessage
from isacnet_nodes.wire.messages import WARMUP, LinkResult, ModeResult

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
    payload: bytes  # empty if the receiver had nothing to tell
    heard: Bools  # (P,)
    wire_bytes: int
    read: Contribution | None = None  # if it was decoded on arrival


class ModeCenter:
    """Each mode has every link to itself."""

    def __init__(self, brief: FusionBrief, mode: Mode, dropped: Counter[str]) -> None:
        self.mode, self._brief, self._dropped = mode, brief, dropped
        self._rule, self._readers = copy.deepcopy(mode), [copy.deepcopy(mode) for _ in brief.links]
        period_s, settings = brief.deployment.ofdm.frame_period_s, brief.settings
        # Every mode meets the same losses and jitter, which keeps comparisons between them fair.
        self._links = [
            EmulatedLink(link, period_s, Stream(brief.seed, "fronthaul", q))
            for q, link in enumerate(brief.links.values())
        ]
        self.tracker: Tracker | None = None
        if brief.tracking:
            axes, alone = brief.deployment.dimensions, settings.max_targets == 1
            self.tracker = Tracker(axes, period_s, settings.acceleration_mps2, alone)

    def adopt(self, plan: NodePlan, fuser: Fuser, sites: list[Site]) -> None:
        """Called before the first frame of each plan, with what its allocation needs."""
        sent = {q: plan.format_of(self.mode, q) for q in range(len(self._links))}
        self._formats = {q: form.name for q, form in sent.items() if form is not None}
        self._fuser, self._sites = fuser, sites
        self._thresholds = Thresholds(self.mode, sites, self._formats)
        self.loads = [messages.Load(0, 0, 0)] * len(self._links)
        self.scores: deque[float] = deque(maxlen=FEEDBACK_FRAMES)

    def fuse(self, frame: int, deliveries: list[Delivery | None], repeats: list[int]) -> ModeResult:
        if frame < self._brief.warmup_frames:
            return ModeResult(WARMUP)
        pulse()
        links = tuple(
            self._carry(frame, q, delivery, repeats[q]) if delivery else LinkResult("silent")
            for q, delivery in enumerate(deliveries)
        )
        with blaming(self.mode, f"in frame {frame} at the fusion center"):
            received = [
                one
                for q, (delivery, link) in enumerate(zip(deliveries, links, strict=True))
                if delivery and link.fate == "ok" and (one := self._read(frame, q, delivery))
            ]
            noise_w = np.full((len(links), len(self._brief.deployment.tx_m)), np.inf)
            for one in received:
                noise_w[one.receiver] = np.where(one.heard, one.noise_w, np.inf)
            verdict = self._verdict(frame, list(received))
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
            self._fuser.qualities(verdict, partial(self._thresholds.for_weakness, received)),
        )

    def _read(self, frame: int, receiver: int, delivery: Delivery) -> Contribution | None:
        if delivery.read is not None or not delivery.payload:
            return delivery.read
        context = Context(frame, delivery.heard, self._sites[receiver], self._formats[receiver])
        try:
            return decoded(self._readers[receiver], delivery.payload, context)
        except BadMessage as cause:
            self._dropped[str(cause)] += 1
            return None

    def _verdict(self, frame: int, received: list[Contribution]) -> Verdict:
        if not received:
            return Verdict(TOO_FEW_LINKS)
        rate = self._brief.settings.false_alarm_per_frame
        threshold = None if rate is None else self._thresholds.for_detection(received, rate)
        context = FusionContext(self._fuser, frame, threshold, self._brief.seed)
        return fused(self._rule, received, context)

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
            len(delivery.payload),
            delivery.wire_bytes,
            passage.latency_s,
            passage.reordered,
            repeats,
        )
