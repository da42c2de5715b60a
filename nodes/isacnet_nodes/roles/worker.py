"""One of the fusion center's workers. It keeps nothing of a frame, so any other can stand in."""

from collections import deque

from isacnet_model.pulse import pulse
from isacnet_nodes.modes.base import Mode
from isacnet_nodes.roles.estimation import Estimator, can_be_shared
from isacnet_nodes.roles.kernels import load_kernels
from isacnet_nodes.roles.mode_center import FusionBrief
from isacnet_nodes.schedule import NodePlan
from isacnet_nodes.wire.encoding import BadMessage
from isacnet_nodes.wire.messages import (
    FUSION,
    Down,
    Estimated,
    Message,
    Outbox,
    PlanPush,
    Task,
    Tick,
)
from isacnet_nodes.wire.tasks import pack_estimates, read_contribution

_PLANS_KEPT = 2  # the last tasks of a fusion center that died can mix with its successor's


class _NoNoiseScore(Exception):
    """It is costly to measure, so the fusion center does that once for all."""


class Worker:
    def __init__(self, brief: FusionBrief, modes: tuple[Mode, ...]) -> None:
        load_kernels(brief.deployment, modes, fuses=True)
        self._brief, self._modes = brief, modes
        self._plans: dict[int, tuple[NodePlan, list[Estimator]]] = {}
        # A task waits for its tick, which comes after the driver has said where to answer.
        self._waiting: deque[Task] = deque()
        self._ticked = -1

    def handle(self, message: Message, size_bytes: int) -> Outbox:
        match message:
            case Tick():
                self._ticked = message.frame
            case Task() if message.mode < len(self._modes):
                if not can_be_shared(self._modes[message.mode]):
                    raise BadMessage("unexpected")
                self._waiting.append(message)
            case Down() | PlanPush():  # a task brings the plan that it needs
                pass
            case _:
                raise BadMessage("unexpected")
        outbox: Outbox = []
        while self._waiting and self._waiting[0].frame <= self._ticked:
            outbox.append((FUSION, self._estimate(self._waiting.popleft())))
        return outbox

    def _estimate(self, task: Task) -> Estimated:
        pulse()
        if task.push is not None:
            self._adopt(task.push)
        (plan, estimators), mode = self._plans[task.plan], self._modes[task.mode]
        estimator = estimators[plan.allocation_of(mode)]

        def noise_score() -> float:
            if task.noise_score is None:
                raise _NoNoiseScore
            return task.noise_score

        received = list(map(read_contribution, task.received))
        try:
            found = estimator.estimate(mode, task.frame, received, task.threshold, noise_score)
        except _NoNoiseScore:
            return Estimated(task.frame, task.mode, "")
        packed = pack_estimates(found.estimates)
        return Estimated(task.frame, task.mode, found.status, packed, found.capped, found.fits)

    def _adopt(self, push: PlanPush) -> None:
        geometry, targets = self._brief.deployment, self._brief.settings.max_targets
        if (known := self._plans.pop(push.version, None)) is None:
            plan = NodePlan.unpack(push, geometry.ofdm.shape, len(geometry.tx_m))
            known = (
                plan,
                [Estimator(geometry, one, targets, self._brief.seed) for one in plan.pilots],
            )
        self._plans = dict([*self._plans.items(), (push.version, known)][-_PLANS_KEPT:])
