"""A versioned plan, as the planner decides it and as each node is told it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_model.errors import InputError
from isacnet_model.pilots import Pilots
from isacnet_model.plan import Plan
from isacnet_model.scenario import Scenario
from isacnet_nodes.modes.base import Mode
from isacnet_nodes.modes.catalogue import built_in
from isacnet_nodes.wire.encoding import BadMessage
from isacnet_nodes.wire.messages import PackedPilots, PackedPlan, Planned, PlanPush, Sparse
from isacnet_nodes.wire.payloads import pack_samples, read_samples


@dataclass(frozen=True, eq=False)
class NodePlan:
    """What a station or the fusion center knows of a plan.

    There is a second allocation only where `auto` has asked for fewer sensing REs. The two are
    emulated side by side, so that `auto` changes no other mode's results.
    """

    version: int
    pilots: tuple[Pilots, ...]
    auto_formats: tuple[Mode | None, ...]
    data_amplitudes: tuple[Floats, ...] = ()  # (N, M) per allocation; transmitters only
    push: PlanPush | None = None  # what it was unpacked from

    @classmethod
    def unpack(cls, push: PlanPush, shape: tuple[int, int], tx_count: int) -> Self:
        if not push.pilots:
            raise BadMessage("malformed")
        try:
            formats = tuple(None if f is None else built_in(f) for f in push.auto_formats)
        except InputError as error:
            raise BadMessage("malformed") from error
        if any(one and (one.is_steered or one.needs_grid) for one in formats):
            raise BadMessage("malformed")
        return cls(
            push.version,
            tuple(_unpack_pilots(packed, shape, tx_count) for packed in push.pilots),
            formats,
            tuple(_unpack_sparse(packed, "<f4", shape) for packed in push.data_amplitudes),
            push,
        )

    def allocation_of(self, mode: Mode) -> int:
        return len(self.pilots) - 1 if mode.is_steered else 0

    def format_of(self, mode: Mode, receiver: int) -> Mode | None:
        """What a receiver sends for a mode, if anything."""
        if not mode.is_steered:
            return mode
        return self.auto_formats[receiver] if receiver < len(self.auto_formats) else None


@dataclass(frozen=True, eq=False)
class Schedule:
    """The whole of a plan. A replayed recording has pilots, and no allocations."""

    version: int
    from_frame: int
    allocations: tuple[Plan, ...]
    pilots: tuple[Pilots, ...]
    auto_formats: tuple[str | None, ...] = ()
    planned_for: tuple[float, ...] = ()

    @classmethod
    def unpack(cls, planned: Planned, channel_gain: Floats, seed: int) -> Self:
        per_tx = (len(channel_gain), *channel_gain.shape[2:])
        plans = tuple(
            Plan(
                _unpack_sparse(packed.sensing_power_w, "<f8", per_tx),
                _unpack_sparse(packed.data_power_w, "<f8", channel_gain.shape),
                channel_gain,
                packed.scheme,
                packed.crb_lower_bound,
                packed.seconds,
                packed.notes,
            )
            for packed in planned.allocations
        )
        pilots = tuple(Pilots.from_powers(plan.sensing_power_w, seed) for plan in plans)
        return cls(
            planned.version,
            planned.from_frame,
            plans,
            pilots,
            planned.auto_formats,
            planned.planned_for,
        )

    def pack(self) -> Planned:
        allocations = tuple(
            PackedPlan(
                _pack_sparse(plan.sensing_power_w, "<f8"),
                _pack_sparse(plan.data_power_w, "<f8"),
                plan.scheme,
                plan.crb_lower_bound and float(plan.crb_lower_bound),
                float(plan.seconds),
                tuple(plan.notes),
            )
            for plan in self.allocations
        )
        return Planned(
            self.version, self.from_frame, allocations, self.auto_formats, self.planned_for
        )

    def push_for(self, scenario: Scenario, node: str) -> PlanPush:
        data: tuple[Sparse, ...] = ()
        if node in scenario.tx_names:
            tx = scenario.tx_names.index(node)
            data = tuple(
                _pack_sparse(np.sqrt(plan.data_power_w[tx].sum(0)), "<f4")
                for plan in self.allocations
            )
        pilots = tuple(map(_pack_pilots, self.pilots))
        return PlanPush(self.version, self.from_frame, pilots, data, self.auto_formats)

    @cached_property
    def as_nodes_see_it(self) -> NodePlan:
        formats = tuple(None if name is None else built_in(name) for name in self.auto_formats)
        return NodePlan(self.version, self.pilots, formats)


def _pack_pilots(pilots: Pilots) -> PackedPilots:
    indices = pilots.indices.astype("<u4").tobytes()
    return PackedPilots(tuple(pilots.counts.tolist()), indices, pack_samples(pilots.values))


def _unpack_pilots(packed: PackedPilots, shape: tuple[int, int], tx_count: int) -> Pilots:
    count = sum(packed.counts)
    if len(packed.counts) != tx_count or count == 0 or len(packed.indices) != 4 * count:
        raise BadMessage("malformed")
    indices = np.frombuffer(packed.indices, "<u4").astype(int)
    values = read_samples(packed.values, count)
    if indices.max() >= math.prod(shape) or not values.all():
        raise BadMessage("malformed")
    return Pilots(shape, np.array(packed.counts), indices, values)


def _pack_sparse(array: Floats, dtype: str) -> Sparse:
    indices = np.flatnonzero(array)
    return Sparse(indices.astype("<u4").tobytes(), array.ravel()[indices].astype(dtype).tobytes())


def _unpack_sparse(packed: Sparse, dtype: str, shape: tuple[int, ...]) -> Floats:
    array = np.zeros(math.prod(shape), dtype)
    try:
        array[np.frombuffer(packed.indices, "<u4")] = np.frombuffer(packed.values, dtype)
    except (ValueError, IndexError) as error:
        raise BadMessage("malformed") from error
    return array.reshape(shape)
