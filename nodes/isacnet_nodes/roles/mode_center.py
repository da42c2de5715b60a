"""One mode at the fusion center: its links, its decoding and fusion, and its tracker."""

import copy
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from isacnet_fusion.link import EmulatedLink
from isacnet_fusion.received import Contribution
from isacnet_fusion.tracker import Tracker
from isacnet_model.arrays import Bools
from isacnet_model.geometry import Deployment
from isacnet_model.pulse import pulse
from isacnet_model.scenario import Fronthaul, Fusion, Scenario
from isacnet_model.streams import Stream
from isacnet_nodes.modes.base import Mode
from isacnet_nodes.modes.checked import blaming, decoded
from isacnet_nodes.modes.context import Context, Site
from isacnet_nodes.roles.estimation import Estimation, Estimator
from isacnet_nodes.roles.thresholds import OFTEN, Thresholds, links_heard
from isacnet_nodes.schedule import NodePlan
from isacnet_nodes.wire import messages
from isacnet_nodes.wire.encoding import BadMessage, longest_task_bytes
from isacnet_nodes.wire.messages import WARMUP, LinkResult, ModeResult

FEEDBACK_FRAMES = 50


@dataclass(frozen=True)
class FusionBrief:
    """The part of a scenario that the fusion center is told. No target is in it."""

    deployment: Deployment
    settings: Fusion
    links: dict[str, Fronthaul]  # by receiver
    seed: int
    frames: int
    tracking: bool
    warmup_frames: int
    longest_task_bytes: int

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        return cls(
            Deployment.of(scenario),
            scenario.fusion,
            dict(zip(scenario.rx_names, scenario.links, strict=True)),
            scenario.seed,
            scenario.frames,
            scenario.is_tracking,
            scenario.warmup_frames,
            longest_task_bytes(scenario),
        )


class Delivery(NamedTuple):
    payload: bytes  # empty if the receiver had nothing to tell
    heard: Bools  # (P,)
    wire_bytes: int
    read: Contribution | None = None  # if it was decoded on arrival


class Term:
    """One mode under one plan."""

    def __init__(self, mode: Mode, plan: NodePlan, estimator: Estimator, sites: list[Site]) -> None:
        self.mode, self.plan, self.estimator, self.sites = mode, plan, estimator, sites
        sent = {q: plan.format_of(mode, q) for q in range(len(sites))}
        self.formats = {q: form.name for q, form in sent.items() if form is not None}
        self.thresholds = Thresholds(mode, sites, self.formats)
        self.doubted: set[tuple[int, int]] = set()  # the counts of receivers and links
        self.loads = [messages.Load(0, 0, 0)] * len(sites)
        self.scores: deque[float] = deque(maxlen=FEEDBACK_FRAMES)


@dataclass
class Turn:
    """One mode's frame, from when it has passed its links until its result goes out."""

    frame: int
    term: Term
    links: tuple[LinkResult, ...] = ()
    received: list[Contribution] = field(default_factory=list)
    noise_w: bytes = b""
    threshold: float | None = None
    is_strict: bool = False  # whether what passes the threshold cannot be weak
    estimation: Estimation | None = None

    def noise_score(self) -> float:
        score = 0.0 if self.is_strict else self.term.thresholds.for_weakness(self.received)
        self.term.doubted.add(self._counts)
        return score

    @property
    def may_be_weak(self) -> bool:
        """Whether a frame like it has needed `noise_score`, which is therefore at hand."""
        return bool(self.term.doubted) and self._counts in self.term.doubted

    @property
    def _counts(self) -> tuple[int, int]:
        return len(self.received), links_heard(self.received)


class ModeCenter:
    """Each mode has every link to itself. `begin` and `finish` each take the frames in order."""

    def __init__(self, brief: FusionBrief, mode: Mode, dropped: Counter[str]) -> None:
        self.mode, self._brief, self._dropped = mode, brief, dropped
        self._rule, self._readers = copy.deepcopy(mode), [copy.deepcopy(mode) for _ in brief.links]
        period_s, settings = brief.deployment.ofdm.frame_period_s, brief.settings
        # Every mode meets the same losses and jitter, which keeps comparisons between them fair.
        self._links = [
            EmulatedLink(link, period_s, Stream(brief.seed, "fronthaul", q))
            for q, link in enumerate(brief.links.values())
        ]
        self._unheard_noise_w = np.full((len(brief.links), len(brief.deployment.tx_m)), np.inf)
        self.tracker: Tracker | None = None
        if brief.tracking:
            axes, alone = brief.deployment.dimensions, settings.max_targets == 1
            self.tracker = Tracker(axes, period_s, settings.acceleration_mps2, alone)

    def adopt(self, plan: NodePlan, estimator: Estimator, sites: list[Site]) -> None:
        """Called before the first frame of each plan, with what its allocation needs."""
        self.term = Term(self.mode, plan, estimator, sites)

    def begin(self, frame: int, deliveries: list[Delivery | None], repeats: list[int]) -> Turn:
        """Over the links, and decoded."""
        if frame < self._brief.warmup_frames:
            return Turn(frame, self.term, estimation=Estimation(WARMUP))
        pulse()
        links = tuple(
            self._carry(frame, q, delivery, repeats[q]) if delivery else LinkResult("silent")
            for q, delivery in enumerate(deliveries)
        )
        received = [
            one
            for q, (delivery, link) in enumerate(zip(deliveries, links, strict=True))
            if delivery and link.fate == "ok" and (one := self._read(frame, q, delivery))
        ]
        noise_w = self._unheard_noise_w.copy()
        for one in received:
            np.copyto(noise_w[one.receiver], one.noise_w, where=one.heard)
        turn = Turn(frame, self.term, links, received, noise_w.tobytes())
        if received and (rate := self._brief.settings.false_alarm_per_frame) is not None:
            turn.threshold = self.term.thresholds.for_detection(received, rate, self._brief.frames)
            turn.is_strict = rate <= OFTEN and not self.mode.replaces("fuse")
        return turn

    def estimate(self, turn: Turn) -> None:
        turn.estimation = turn.term.estimator.estimate(
            self._rule, turn.frame, turn.received, turn.threshold, turn.noise_score
        )

    def finish(self, turn: Turn) -> ModeResult:
        """Into the tracks."""
        assert turn.estimation is not None
        status, estimates, capped, fits = turn.estimation
        if status == WARMUP:
            return ModeResult(WARMUP)
        turn.term.scores += [one.score for one in estimates[:1]]
        tracks = self.tracker.step(estimates) if self.tracker else []
        return ModeResult(
            status,
            b"".join([one.state.tobytes() for one in estimates]),
            b"".join([track.state.tobytes() + track.covariance.tobytes() for track in tracks]),
            turn.noise_w,
            turn.links,
            tuple([track.number for track in tracks]),
            capped,
            fits,
        )

    def _read(self, frame: int, receiver: int, delivery: Delivery) -> Contribution | None:
        if delivery.read is not None or not delivery.payload:
            return delivery.read
        site, form = self.term.sites[receiver], self.term.formats[receiver]
        context = Context(frame, delivery.heard, site, form)
        try:
            with blaming(self.mode, f"in frame {frame} at the fusion center"):
                return decoded(self._readers[receiver], delivery.payload, context)
        except BadMessage as cause:
            self._dropped[str(cause)] += 1
            return None

    def _carry(self, frame: int, receiver: int, delivery: Delivery, repeats: int) -> LinkResult:
        passage = self._links[receiver].carry(frame, delivery.wire_bytes)
        load = self.term.loads[receiver]
        self.term.loads[receiver] = messages.Load(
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
