"""The planner: it answers each request with a plan, pushed to every node, or with no change."""

import contextlib
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from isacnet_model.arrays import Bools, Floats
from isacnet_model.errors import InputError
from isacnet_model.geometry import position_of
from isacnet_model.link_budget import nominal_state
from isacnet_model.pilots import Pilots
from isacnet_model.plan import Plan, summarise_plan
from isacnet_nodes.guard import PluginFailure
from isacnet_nodes.job import Job
from isacnet_nodes.roles.auto import Choice, FormatChooser
from isacnet_nodes.schedule import Schedule
from isacnet_nodes.wire import messages
from isacnet_nodes.wire.encoding import BadMessage, encode, wire_bytes
from isacnet_nodes.wire.messages import DRIVER, Feedback, Message, Outbox, Planned, PlanRequest
from isacnet_planner.planning import make_plan
from isacnet_planner.schemes.catalogue import promises_limit

_WORTH_A_CHANGE = 1.03  # in cost
_WORTH_FEWER_RES = 1.25  # the formats' cost over that of raw samples


class Planner:
    def __init__(self, job: Job) -> None:
        self._job, self._scenario = job, job.scenario
        self._chooser = None if job.steered_mode is None else FormatChooser(job.scenario)
        self._schedules: dict[int, Schedule] = {}
        self._notes: list[str] = []

    def handle(self, message: Message, size_bytes: int) -> Outbox:
        self._notes = []
        match message:
            case PlanRequest():
                try:
                    return self._push(self._first_schedule(message))
                except InputError as refusal:
                    return [(DRIVER, messages.Refusal(str(refusal)))]
                except PluginFailure as failure:
                    return [(DRIVER, messages.Failure(0, str(failure)))]
            case Feedback():
                if (request := message.request) is None:
                    return []
                try:
                    if schedule := self._next_schedule(request, message):
                        return self._push(schedule)
                except PluginFailure as failure:
                    reason = f"in the plan for frame {request.from_frame}, {failure}"
                    return [(DRIVER, messages.Failure(request.from_frame, reason))]
                unchanged = Planned(request.version, request.from_frame, notes=tuple(self._notes))
                return [(DRIVER, unchanged)]
            case Planned():  # after a restart: the plan in force
                self._schedules[message.version] = Schedule.unpack(
                    message, self._job.channel_gain(), self._scenario.seed
                )
            case messages.Down():
                pass
            case _:
                raise BadMessage("unexpected")
        return []

    def _first_schedule(self, request: PlanRequest) -> Schedule:
        plan = self._job.first_plan or self._own_first_plan
        return self._schedule(request, plan, nominal_state(self._scenario))

    @cached_property
    def _own_first_plan(self) -> Plan:
        """After a restart it is made again, so that later plans are what they would have been."""
        return make_plan(self._scenario)

    @cached_property
    def _first_gap(self) -> float | None:
        """Not that of a plan from a file, which may have been made for another state or SNR."""
        if not promises_limit(self._scenario.planner.scheme):
            return None  # it has no certificate
        try:
            return summarise_plan(self._scenario, self._own_first_plan).gap
        except InputError:
            return None

    def _next_schedule(self, request: PlanRequest, feedback: Feedback) -> Schedule | None:
        if (current := self._schedules.get(request.current)) is None:
            return None
        self._schedules = {v: one for v, one in self._schedules.items() if v >= current.version}
        scenario, state = self._scenario, np.array(current.planned_for)
        if self._chooser is not None:
            loads = feedback.loads[self._job.steered_mode or 0]
            self._chooser.learn(loads, feedback.auto_score, current.pilots[-1], state)
        try:
            if scenario.planner.replan_every is not None and feedback.prediction:
                state = np.array(feedback.prediction)
                position_of(state)[:] = position_of(state).clip(
                    *np.transpose(scenario.sensing.area_m)
                )
                last, gap = current.allocations[0], self._first_gap
                plan = make_plan(scenario, state, self._allowed, last=last, first_gap=gap)
                return self._schedule(request, plan, state)
        except InputError as refusal:
            self._notes.append(f"plan {current.version} stays in force: {refusal}")
            return None
        if self._chooser is None:
            return None
        best = self._chooser.choose(current.pilots[-1], state)
        in_force = self._chooser.assess(current.auto_formats, current.pilots[-1], state)
        if in_force.cost <= _WORTH_A_CHANGE * best.cost:
            return None
        return replace(
            current,
            version=request.version,
            from_frame=request.from_frame,
            auto_formats=best.formats,
        )

    @cached_property
    def _allowed(self) -> Bools | None:
        """Receivers know the static paths only on subcarriers that they have heard."""
        if not self._scenario.sensing.learns_static_paths:
            return None
        power_w = (self._job.first_plan or self._own_first_plan).sensing_power_w
        return np.broadcast_to(power_w.any(2, keepdims=True), power_w.shape).copy()

    def _schedule(self, request: PlanRequest, plan: Plan, state: Floats) -> Schedule:
        plans: tuple[Plan, ...] = (plan,)
        formats: tuple[str | None, ...] = ()
        if self._chooser is not None:
            plans, formats = self._for_auto(self._chooser, plan, state)
        pilots = tuple(map(self._pilots, plans))
        return Schedule(
            request.version, request.from_frame, plans, pilots, formats, tuple(state.tolist())
        )

    def _for_auto(
        self, chooser: FormatChooser, plan: Plan, state: Floats
    ) -> tuple[tuple[Plan, ...], tuple[str | None, ...]]:
        """The allocations and formats: with a second, leaner allocation if that serves better."""
        plans: tuple[Plan, ...] = (plan,)
        choice = chooser.choose(self._pilots(plan), state)
        for lean in self._leaner_plans(chooser, plan, state, choice):
            lean_choice = chooser.choose(self._pilots(lean), state)
            if _WORTH_A_CHANGE * lean_choice.cost < choice.cost:
                plans, choice = (plan, lean), lean_choice
        unserved = [q for q, name in enumerate(choice.formats) if name is None]
        reasons = [chooser.why_nothing_fits(q, self._pilots(plans[-1])) for q in unserved]
        if reasons and math.isinf(choice.cost) and len(self._job.modes) == 1:
            raise InputError(reasons[0])
        self._notes += reasons
        return plans, choice.formats

    def _leaner_plans(
        self, chooser: FormatChooser, plan: Plan, state: Floats, choice: Choice
    ) -> list[Plan]:
        """Plans with so few sensing REs that the slowest link in use can carry coarse echoes."""
        scenario, pilots = self._scenario, self._pilots(plan)
        limited = [
            q for q, name in enumerate(choice.formats) if name and chooser.room_bytes[q] < math.inf
        ]
        # Static paths are learned under one allocation only.
        if scenario.sensing.learns_static_paths or not limited:
            return []
        if choice.cost < _WORTH_FEWER_RES * chooser.lossless_cost(choice.formats, pilots, state):
            return []
        plans = []
        for cap in {min(chooser.sensing_res_that_fit(bits, q) for q in limited) for bits in (2, 3)}:
            if 0 < cap < len(pilots.tx):
                capped = scenario.planner.model_copy(update={"max_sensing_res": cap})
                with contextlib.suppress(InputError):  # too few for the sidelobe limit
                    plans.append(make_plan(scenario.model_copy(update={"planner": capped}), state))
        return plans

    def _pilots(self, plan: Plan) -> Pilots:
        return Pilots.from_powers(plan.sensing_power_w, self._scenario.seed)

    def _push(self, schedule: Schedule) -> Outbox:
        self._schedules[schedule.version] = schedule
        scenario = self._scenario
        nodes = [*scenario.tx_names, *scenario.rx_names, messages.FUSION]
        outbox: Outbox = [(node, schedule.push_for(scenario, node)) for node in nodes]
        pushed_bytes = sum(wire_bytes(len(encode(push))) for _, push in outbox)
        planned = schedule.pack()._replace(pushed_bytes=pushed_bytes, notes=tuple(self._notes))
        return [*outbox, (DRIVER, planned)]
