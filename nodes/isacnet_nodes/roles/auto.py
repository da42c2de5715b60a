"""The `auto` mode's choice: for each receiver, the most accurate format that its link can carry."""

import math
from dataclasses import dataclass

import numpy as np

from isacnet_model import bounds
from isacnet_model.arrays import Floats
from isacnet_model.geometry import Deployment, position_of
from isacnet_model.link_budget import LinkBudget
from isacnet_model.modes import AUTO, Format, parse_format
from isacnet_model.pilots import Pilots
from isacnet_model.scenario import Fronthaul, Scenario
from isacnet_nodes.wire import bfp
from isacnet_nodes.wire.encoding import encode, wire_bytes
from isacnet_nodes.wire.messages import Load, Uplink
from isacnet_nodes.wire.payloads import payload_bytes
from isacnet_signal.correlator import noise_peak_count
from isacnet_signal.window import search_limits

_FORMATS = [
    parse_format(name)
    for name in (
        "slf",
        *(f"slf-bfp{width}" for width in range(16, 1, -1)),
        *(f"plf-top{count}" for count in (16, 12, 8, 6, 5, 4, 3, 2, 1)),
        "plf",
    )
]
# Quantisation noise over the samples' power is about this, over 4^W.
_BFP_NOISE = 4.0
# What a link's unreported echo costs, in multiples of the variance: its information is lost,
# and now and then the whole estimate.
_MISS_COST = 2.0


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
            fitting = [form for form in _FORMATS if self.message_bytes(form, pilots) <= room]
            losses = {form.name: self._loss(form, pilots, snr[q]) for form in fitting}
            formats.append(min(losses, key=losses.__getitem__, default=None))
        return self.assess(tuple(formats), pilots, state)

    def assess(self, formats: tuple[str | None, ...], pilots: Pilots, state: Floats) -> Choice:
        """The cost of these formats; infinite if one of them no longer fits."""
        snr = self._link_snr(pilots, state).reshape(len(formats), -1)
        kept = np.zeros(len(formats))
        for q, name in enumerate(formats):
            if name is not None:
                if self.message_bytes(parse_format(name), pilots) > self.room_bytes[q]:
                    return Choice(formats, math.inf)
                kept[q] = 1 / (1 + self._loss(parse_format(name), pilots, snr[q]))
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
        information = weight[:, None, None] * pilots.unit_information[deployment.link_tx]
        covariance = bounds.fused_covariance(
            deployment, deployment.linearise(state)[1], information
        )
        return bounds.weighted_crb(self._scenario, covariance)

    def message_bytes(self, form: Format, pilots: Pilots) -> int:
        links = int(np.count_nonzero(pilots.counts))
        return self._on_the_wire(payload_bytes(form, self._scenario.ofdm, len(pilots.tx), links))

    def sensing_res_that_fit(self, width: int, room_bytes: float) -> int:
        """The most sensing REs that `slf-bfpW` can carry in this room."""
        fixed_bytes = payload_bytes(parse_format(f"slf-bfp{width}"), self._scenario.ofdm, 0, 0)
        blocks = int(room_bytes // bfp.block_bytes(width))
        while (
            blocks and self._on_the_wire(fixed_bytes + blocks * bfp.block_bytes(width)) > room_bytes
        ):
            blocks -= 1
        return blocks * bfp.BLOCK_VALUES // 2

    def why_nothing_fits(self, receiver: int, pilots: Pilots) -> str:
        scenario = self._scenario
        link, name = scenario.links[receiver], scenario.rx_names[receiver]
        least_bytes = min(self.message_bytes(form, pilots) for form in _FORMATS)
        if (time_s := _time_to_send_s(link, scenario)) <= 0:
            return (
                f"fronthaul.deadline_s: no capacity is enough for {AUTO} at {name}, whose latency "
                f"and jitter alone take {link.latency_s + link.jitter_s:g} s"
            )
        needed_bps = math.ceil(8 * least_bytes / time_s)
        return (
            f"fronthaul.capacity_bps: no format of {AUTO} fits the link of {name}; the smallest "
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
        power_w = gain * pilots.total_power_w[deployment.link_tx]
        return np.asarray(self._gain_correction * power_w / deployment.noise_w)

    def _loss(self, form: Format, pilots: Pilots, snr: Floats) -> float:
        """By what share a format is expected to raise the variance, at link SNRs (P,)."""
        used = pilots.counts > 0
        if form.mantissa_bits is not None:
            peakiness = pilots.sum_by_tx(pilots.power_w**2)[used] / pilots.total_power_w[used] ** 2
            return float(_BFP_NOISE / 4**form.mantissa_bits * np.mean(1 + snr[used] * peakiness))
        if form.sends_echoes:
            return 0.0
        rivals = noise_peak_count(self._searched_bins2, pilots.unit_information[used])
        peaks = form.peaks or 1
        unreported = max(self._scenario.fusion.max_targets - peaks, 0)
        missed = _miss_probability(snr[used], rivals, peaks).mean()
        # The last term ranks reports below echoes, and few peaks below many, when none is missed.
        return float(_MISS_COST * missed + unreported + 1e-3 / (peaks - 0.5 * (form.peaks is None)))


def _miss_probability(snr: Floats, rivals: Floats, peaks: int) -> Floats:
    """(P,) the chance that `peaks` or more peaks of noise top the echo's."""
    spread, weights = np.polynomial.hermite.hermgauss(15)
    strength = np.maximum((np.sqrt(snr[:, None] + 0.5) + spread) ** 2, 1)
    higher = rivals[:, None] * strength * np.exp(-strength)  # the mean of a Poisson count
    fewer = np.exp(-higher) * sum(higher**k / math.factorial(k) for k in range(peaks))
    return np.asarray(np.maximum(1 - fewer, 0) @ weights / weights.sum())


def _time_to_send_s(link: Fronthaul, scenario: Scenario) -> float:
    """How long a message may hold the link without building a queue or missing the deadline."""
    deadline_s = math.inf if link.deadline_s is None else link.deadline_s
    return min(scenario.ofdm.frame_period_s, deadline_s - link.latency_s - link.jitter_s)


def _room_bytes(link: Fronthaul, scenario: Scenario) -> float:
    time_s = _time_to_send_s(link, scenario)
    if link.capacity_bps is None:
        return math.inf if time_s >= 0 else 0
    return max(time_s * link.capacity_bps / 8 * (1 + 1e-12), 0)
