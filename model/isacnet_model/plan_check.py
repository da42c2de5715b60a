"""The one check that every plan passes before use. It shares no code with the optimisers."""

import numpy as np

from isacnet_model import ambiguity, bounds
from isacnet_model.arrays import Floats
from isacnet_model.downlink import sum_rate_bps_hz
from isacnet_model.errors import InputError
from isacnet_model.geometry import Deployment
from isacnet_model.link_budget import nominal_state, power_budgets_w
from isacnet_model.observability import (
    KNOWN_HEIGHT,
    lacks_only_height,
    require_observable,
)
from isacnet_model.plan import Plan, boost_db
from isacnet_model.scenario import Scenario

# Room for rounding only: planners aim inside the limits.
_RELATIVE_TOLERANCE = 1e-9
_NAMED_LOBES = 4
_NO_LOBE_DB = -250  # lower levels are the rounding of doubles


def check_plan(
    scenario: Scenario, plan: Plan, meets_limit: bool, state: Floats | None = None
) -> list[str]:
    """Raise InputError for a broken constraint. Returns a missed sidelobe limit.

    That is refused too, if the plan claims that it `meets_limit`.
    """
    _check_arrays(scenario, plan)
    _check_resources(scenario, plan)
    state = nominal_state(scenario) if state is None else state
    covariance = bounds.state_bound(scenario, plan.sensing_power_w, state)
    if bounds.weighted_crb(scenario, covariance) == np.inf:
        raise _blindness(scenario, plan, state)
    planner = scenario.planner
    level_db = ambiguity.sidelobe_db(
        scenario,
        plan.sensing_power_w,
        planner.sidelobe_oversampling,
        absolute=planner.sidelobe_form == "absolute",
    )
    if level_db <= planner.sidelobe_db + ambiguity.TOLERANCE_DB:
        return []
    miss = (
        f"the {plan.scheme} plan misses planner.sidelobe_db = {planner.sidelobe_db:g}: "
        f"its sidelobes reach {level_db:z.2f} dB {_where_it_misses(scenario, plan)}"
    )
    if meets_limit:
        raise InputError(miss)
    return [miss]


def _where_it_misses(scenario: Scenario, plan: Plan) -> str:
    offsets_bins, _, others_db = ambiguity.lobes_over_limit(scenario, plan.sensing_power_w)
    places = [f"({delay:zg}, {doppler:zg})" for delay, doppler in offsets_bins[:_NAMED_LOBES]]
    more = len(offsets_bins) - len(places)
    return (
        f"at (delay, Doppler) = ±{', ±'.join(places)} bins{f' and {more} more' * bool(more)}"
        + f", and {others_db:.2f} dB elsewhere" * (others_db > _NO_LOBE_DB)
    )


def _blindness(scenario: Scenario, plan: Plan, state: Floats) -> InputError:
    """Why the plan cannot fix the state. Where no plan could, the stations are blamed."""
    deployment = Deployment.of(scenario)
    require_observable(deployment, bounds.geometric_information(deployment, state), state)
    gain = np.ones(deployment.link_count)
    information = bounds.link_information(deployment, plan.sensing_power_w, gain)
    if lacks_only_height(bounds.state_information(deployment.linearise(state)[1], information)):
        return InputError(
            "the plan's sensing REs cannot fix the target's height; let more transmitters sense, "
            f"or {KNOWN_HEIGHT}"
        )
    return InputError("the plan's sensing REs cannot fix both position and velocity")


def _check_arrays(scenario: Scenario, plan: Plan) -> None:
    per_tx = (len(scenario.tx), *scenario.ofdm.shape)
    per_user = (len(scenario.tx), len(scenario.user), *scenario.ofdm.shape)
    shapes = {"sensing_power_w": per_tx, "data_power_w": per_user, "channel_gain": per_user}
    for name, shape in shapes.items():
        values = getattr(plan, name)
        if values.shape != shape:
            raise InputError(
                f"the plan's {name} has shape {values.shape}; the scenario needs {shape}"
            )
        if not np.isfinite(values).all() or (values < 0).any():
            raise InputError(f"the plan's {name} holds a negative, infinite or NaN value")


def _check_resources(scenario: Scenario, plan: Plan) -> None:
    sensing, data, planner = plan.sensing_power_w, plan.data_power_w, scenario.planner
    if not sensing.any():
        raise InputError("the plan has no sensing REs")
    uses = np.count_nonzero(sensing, axis=0) + np.count_nonzero(data, axis=(0, 1))
    if uses.max() > 1:
        raise InputError(f"the plan uses {np.count_nonzero(uses > 1)} REs more than once")
    spent_w = sensing.sum((1, 2)) + data.sum((1, 2, 3))
    for p, budget_w in enumerate(power_budgets_w(scenario)):
        if spent_w[p] > budget_w * (1 + _RELATIVE_TOLERANCE):
            raise InputError(
                f"the plan spends {spent_w[p]:.6g} W at tx{p + 1}; "
                f"tx.{p + 1}.{scenario.tx[p].given_key('power_dbm')} allows {budget_w:.6g} W"
            )
    rate = sum_rate_bps_hz(scenario, data, plan.channel_gain)
    if rate < scenario.required_rate_bps_hz * (1 - _RELATIVE_TOLERANCE):
        raise InputError(
            f"the plan carries {rate:.6g} bit/s/Hz, "
            f"below downlink.min_rate_bps_hz = {scenario.required_rate_bps_hz:g}"
        )
    sensing_res = np.count_nonzero(sensing)
    if planner.max_sensing_res is not None and sensing_res > planner.max_sensing_res:
        raise InputError(
            f"the plan has {sensing_res} sensing REs, "
            f"past planner.max_sensing_res = {planner.max_sensing_res}"
        )
    boost = boost_db(scenario, plan)
    if planner.max_boost_db is not None and boost > planner.max_boost_db + ambiguity.TOLERANCE_DB:
        raise InputError(
            f"the plan boosts an RE by {boost:.2f} dB, "
            f"past planner.max_boost_db = {planner.max_boost_db:g}"
        )
