"""Scenario in, checked plan out."""

import time
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from isacnet_model.arrays import Bools, Floats
from isacnet_model.downlink import channel_gain
from isacnet_model.errors import InputError
from isacnet_model.link_budget import nominal_state, power_budgets_w
from isacnet_model.plan import Plan
from isacnet_model.plan_check import check_plan
from isacnet_model.scenario import Scenario
from isacnet_model.units import thermal_noise_dbm
from isacnet_planner.forced_lobes import place_in_search
from isacnet_planner.problem import Allocation, Problem
from isacnet_planner.schemes.base import Scheme
from isacnet_planner.schemes.catalogue import scheme_of
from isacnet_planner.waterfilling import Downlink

_REPLAN_SLACK = 0.01
_USUAL_GAP = 0.01  # for a pattern's plans, which carry no bound


def make_plan(
    scenario: Scenario,
    state: Floats | None = None,
    allowed: Bools | None = None,
    scheme: Scheme | None = None,
    *,
    last: Plan | None = None,
    first_gap: float | None = None,
) -> Plan:
    """Plan by `scheme`, or else the scenario's, or raise InputError saying what is possible.

    `state` (2d,) is the planned-for state, in m and m/s; by default the nominal one.
    `allowed` (P, N, M) marks the REs on which each transmitter may sense; by default all.
    An optimiser starts from the plan `last`. It keeps what a short search finds if that has a gap
    within a point of `first_gap`, the gap of a plan made from nothing, and else starts afresh.
    """
    started = time.perf_counter()
    scheme = scheme or scheme_of(scenario)
    state = nominal_state(scenario) if state is None else np.asarray(state, float)
    mask = np.asarray(scheme.mask(scenario), float) * (1 if allowed is None else allowed)
    with threadpool_limits(1):  # more threads would change the rounding, and so the plan
        gain = channel_gain(scenario)
        problem = Problem.of(scenario, state, gain, mask > 0)
        _require_rate(scenario, problem.downlink)
        _require_aperture(scheme, problem)
        budget_w = power_budgets_w(scenario)[:, None, None]
        if last is not None and last.scheme == scheme.name:
            data = (last.data_power_w.sum(1) / budget_w).reshape(len(mask), -1)
            start = Allocation(last.sensing_power_w / budget_w * problem.allowed, data)
            gap = _USUAL_GAP if first_gap is None else first_gap
            problem = replace(problem, last=start, enough_gap=gap + _REPLAN_SLACK)
        allocation, bound = scheme.allocate(problem, mask, scenario)
        data_w = allocation.data.reshape(mask.shape) * budget_w
        data_power_w = np.zeros_like(gain)
        if scenario.user:
            np.put_along_axis(data_power_w, gain.argmax(1)[:, None], data_w[:, None], axis=1)
        plan = Plan(allocation.sensing * budget_w, data_power_w, gain, scheme.name, bound)
        notes = [
            f"{miss}; {place_in_search(scenario, plan.sensing_power_w)}"
            for miss in check_plan(scenario, plan, scheme.meets_limit, state)
        ]
    notes += allocation.notes
    for name, power in zip(scenario.tx_names, allocation.sensing, strict=True):
        if not power.any():
            notes.append(f"{name} sends no sensing REs in this plan")
    return replace(plan, seconds=time.perf_counter() - started, notes=tuple(notes))


def highest_rate_bps_hz(scenario: Scenario) -> float:
    """The downlink's rate when every RE and all power carry data; 0 with no users."""
    with threadpool_limits(1):
        return Downlink(scenario, channel_gain(scenario)).highest_rate() if scenario.user else 0.0


def _require_rate(scenario: Scenario, downlink: Downlink) -> None:
    if downlink.needed and scenario.required_rate_bps_hz >= (highest := downlink.highest_rate()):
        raise InputError(
            f"downlink.min_rate_bps_hz: {scenario.required_rate_bps_hz:g} is out of reach; the "
            f"highest rate is {highest:.4g} bit/s/Hz, and that leaves nothing for sensing. "
            + _noise_as_a_cause(scenario)
        )


def _noise_as_a_cause(scenario: Scenario) -> str:
    downlink = scenario.downlink
    key = downlink.given_key("noise_dbm")
    figure_db = downlink.noise_dbm - thermal_noise_dbm(scenario.ofdm.spacing_hz)
    return (
        f"A likely cause is the users' noise: downlink.{key} = {getattr(downlink, key):g} is "
        f"{downlink.noise_dbm:.1f} dBm per RE, {figure_db:+.0f} dB on thermal noise"
    )


def _require_aperture(scheme: Scheme, problem: Problem) -> None:
    if not problem.observes(problem.may_sense):
        raise InputError(
            f'planner.scheme: the REs that "{scheme.name}" may sense on cannot fix '
            "both position and velocity; a transmitter needs two subcarriers and two symbols"
        )
