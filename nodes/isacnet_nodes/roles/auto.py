"""The `auto` mode's choice: for each receiver, the most accurate format that its link can carry."""

import math
from dataclasses import dataclass

import numpy as np

from isacnet_model import bounds
from isacnet_model.arrays import Floats
from isacnet_model.geometry import Deployment, position_of
from isacnet_model.link_budget import LinkBudget
from isacnet_model.pilots import Pilots
from isacnet_model.scenario import Fronthaul, Scenario
from isacnet_nodes.modes import block_floats
from isacnet_nodes.modes.built_in import BuiltIn, Prospect
from isacnet_nodes.modes.catalogue import built_in, kinds
from isacnet_nodes.wire import bfp
from isacnet_nodes.wire.encoding import encode, wire_bytes
from isacnet_nodes.wire.messages import Load, Uplink
from isacnet_signal.window import search_limits

_FORMATS = [built_in(name) for kind in kinds() for name in kind.for_auto]


@dataclass(frozen=True)
class Choice:
    formats: tuple[str | None, ...]
    cost: float  # the weighted CRB, raised by what the formats are expected to lose


class FormatChooser:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._deployment = scenario, Deployment.of(scenario)
        self._budget = LinkBudget(scenario)
        self.room_bytes = [_room_bytes(link, scenario) for link in scenario.links]
        low, high = search_limits(self._deployment)
        self._searched_bins2 = float((high - low).prod(-1).mean())
        self._gain_correction = 1.0

    def learn(
        self, loads: tuple[Load, ...], score: float | None, pilots: Pilots, state: Floats
    ) -> None:
        """Take in what the fusion center measured under the formats in force."""
        carried = np.array([load.messages > 0 for load in loads])[self._deployment.link_rx]
        for q, load in enumerate(loads):
            if load.congested:
                self.room_bytes[q] = min(self.room_bytes[q], load.wire_bytes / load.messages - 1)
        if score is not None and carried.any():
            expected = self._link_snr(pilots, state)[carried].sum() / self._gain_correction
            self._gain_correction = max(score - int(carried.sum()), 1.0) / float(expected)

    def choose(self, pilots: Pilots, state: Floats) -> Choice:
        snr = self._link_snr(pilots, state).reshape(len(self.room_bytes), -1)
        formats = []
        for q, room in enumerate(self.room_bytes):
            fitting = [form for form in _FORMATS if self.message_bytes(form, pilots, q) <= room]
            losses = {form.name: self._loss(form, pilots, snr, q) for form in fitting}
            formats.append(min(losses, key=losses.__getitem__, default=None))
        return self.assess(tuple(formats), pilots, state)

    def assess(self, formats: tuple[str | None, ...], pilots: Pilots, state: Floats) -> Choice:
        """The cost of these formats; infinite if one of them no longer fits."""
        snr = self._link_snr(pilots, state).reshape(len(formats), -1)
        kept = np.zeros(len(formats))
        for q, name in enumerate(formats):
            if name is not None:
                if self.message_bytes(built_in(name), pilots, q) > self.room_bytes[q]:
                    return Choice(formats, math.inf)
                kept[q] = 1 / (1 + self._loss(built_in(name), pilots, snr, q))
        return Choice(formats, self._crb(kept, pilots, state))

    def lossless_cost(
        self, formats: tuple[str | None, ...], pilots: Pilots, state: Floats
    ) -> float:
        """The cost, were every receiver that has a format to send raw samples."""
        return self._crb(np.array([name is not None for name in formats], float), pilots, state)

    def _crb(self, kept: Floats, pilots: Pilots, state: Floats) -> float:
        """The weighted CRB when each receiver keeps a share (Q,) of its information."""
        deployment = self._deployment
        weight = self._link_snr(pilots, state) * kept[deployment.link_rx]
        information = weight[:, None, None] * bounds.link_unit_information(
            deployment, pilots.unit_information
        )
        covariance = bounds.fused_covariance(deployment.linearise(state)[1], information)
        return bounds.weighted_crb(self._scenario, covariance)

    def message_bytes(self, form: BuiltIn, pilots: Pilots, receiver: int) -> int:
        links = int(np.count_nonzero(pilots.counts))
        return self._on_the_wire(
            form.payload_bytes(pilots, links, self._deployment.apertures[receiver]) or 0
        )

    def sensing_res_that_fit(self, width: int, receiver: int) -> int:
        """The most sensing REs that `slf-bfpW` can carry on that receiver's link."""
        room_bytes = self.room_bytes[receiver]
        fixed_bytes = block_floats.bytes_for(0, width)
        blocks = int(room_bytes // bfp.block_bytes(width))
        while (
            blocks and self._on_the_wire(fixed_bytes + blocks * bfp.block_bytes(width)) > room_bytes
        ):
            blocks -= 1
        return blocks * bfp.BLOCK_VALUES // (2 * self._deployment.apertures[receiver].elements)

    def why_nothing_fits(self, receiver: int, pilots: Pilots) -> str:
        scenario = self._scenario
        link, name = scenario.links[receiver], scenario.rx_names[receiver]
        least_bytes = min(self.message_bytes(form, pilots, receiver) for form in _FORMATS)
        if (time_s := _time_to_send_s(link, scenario)) <= 0:
            return (
                f"fronthaul.deadline_s: no capacity is enough for auto at {name}, whose latency "
                f"and jitter alone take {link.latency_s + link.jitter_s:g} s"
            )
        needed_bps = math.ceil(8 * least_bytes / time_s)
        return (
            f"fronthaul.capacity_bps: no format of auto fits the link of {name}; the smallest "
            f"takes {least_bytes} bytes a frame and needs {needed_bps} bit/s"
        )

    def _on_the_wire(self, payload_size: int) -> int:
        """With the longest envelope that this run's frame and plan numbers can need."""
        scenario = self._scenario
        plans = scenario.frames // (scenario.planner.replan_every or scenario.frames)
        last = Uplink(0, scenario.frames - 1, plans, 0, (), bytes(payload_size))
        return wire_bytes(len(encode(last)))

    def _link_snr(self, pilots: Pilots, state: Floats) -> Floats:
        deployment = self._deployment
        gain = self._budget.echo_gain(position_of(state))
        power_w = gain * deployment.link_elements * pilots.total_power_w[deployment.link_tx]
        return np.asarray(self._gain_correction * power_w / deployment.noise_w)

    def _loss(self, form: BuiltIn, pilots: Pilots, snr: Floats, receiver: int) -> float:
        targets, aperture = self._scenario.fusion.max_targets, self._deployment.apertures[receiver]
        return form.expected_loss(
            Prospect(pilots, snr[receiver], self._searched_bins2, targets, aperture)
        )


def _time_to_send_s(link: Fronthaul, scenario: Scenario) -> float:
    """How long a message may hold the link without building a queue or missing the deadline."""
    deadline_s = math.inf if link.deadline_s is None else link.deadline_s
    return min(scenario.ofdm.frame_period_s, deadline_s - link.latency_s - link.jitter_s)


def _room_bytes(link: Fronthaul, scenario: Scenario) -> float:
    time_s = _time_to_send_s(link, scenario)
    if link.capacity_bps is None:
        return math.inf if time_s >= 0 else 0
    return max(time_s * link.capacity_bps / 8 * (1 + 1e-12), 0)
