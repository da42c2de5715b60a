"""A plan: which transmitter uses which RE, for what, and at what power."""

from dataclasses import dataclass

import numpy as np

from isacnet_model import ambiguity, bounds
from isacnet_model.arrays import Floats
from isacnet_model.downlink import sum_rate_bps_hz
from isacnet_model.link_budget import nominal_state, power_budgets_w
from isacnet_model.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Plan:
    sensing_power_w: Floats  # (P, N, M)
    data_power_w: Floats  # (P, K, N, M)
    channel_gain: Floats  # (P, K, N, M), the downlink's squared magnitude
    scheme: str
    crb_lower_bound: float | None = None  # no plan that meets the same constraints does better
    seconds: float = 0.0  # wall time of planning
    notes: tuple[str, ...] = ()  # what the user should be told, such as a missed limit

    def __repr__(self) -> str:
        return (
            f"<Plan {self.scheme!r}: sensing_power_w {self.sensing_power_w.shape} on "
            f"{np.count_nonzero(self.sensing_power_w):,} REs, data_power_w and channel_gain "
            f"{self.data_power_w.shape}>"
        )


@dataclass(frozen=True)
class PlanSummary:
    """The `plan` table of `summary.json`. Bounds hold at the planned-for state."""

    scheme: str
    crb: float | None  # like the bounds and the rate, unknown for a recording
    crb_lower_bound: float | None
    gap: float | None  # crb / crb_lower_bound - 1
    position_bound_m: float | None
    velocity_bound_mps: float | None
    rate_bps_hz: float | None
    sidelobe_db: float
    sidelobe_off_lattice_db: float
    sensing_res: list[int]
    sensing_power_w: list[float]
    boost_db: float  # the strongest RE over its transmitter's budget per RE
    seconds: float
    notes: list[str]


def summarise_plan(scenario: Scenario, plan: Plan) -> PlanSummary:
    power_w = plan.sensing_power_w
    covariance = bounds.state_bound(scenario, power_w, nominal_state(scenario))
    position_m2, velocity_m2ps2 = bounds.block_variances(covariance)
    crb = bounds.weighted_crb(scenario, covariance)
    return PlanSummary(
        scheme=plan.scheme,
        crb=crb,
        crb_lower_bound=plan.crb_lower_bound,
        gap=crb / plan.crb_lower_bound - 1 if plan.crb_lower_bound else None,
        position_bound_m=float(np.sqrt(position_m2)),
        velocity_bound_mps=float(np.sqrt(velocity_m2ps2)) if velocity_m2ps2 < np.inf else None,
        rate_bps_hz=sum_rate_bps_hz(scenario, plan.data_power_w, plan.channel_gain),
        sidelobe_db=ambiguity.sidelobe_db(scenario, power_w),
        sidelobe_off_lattice_db=ambiguity.sidelobe_db(
            scenario, power_w, ambiguity.OFF_LATTICE_OVERSAMPLING
        ),
        sensing_res=np.count_nonzero(power_w, axis=(1, 2)).tolist(),
        sensing_power_w=power_w.sum((1, 2)).tolist(),
        boost_db=boost_db(scenario, plan),
        seconds=plan.seconds,
        notes=list(plan.notes),
    )


def boost_db(scenario: Scenario, plan: Plan) -> float:
    """The strongest RE, sensing or data, over its transmitter's budget per RE."""
    peak_w = (plan.sensing_power_w + plan.data_power_w.sum(1)).max((1, 2))
    return float(10 * np.log10(np.max(peak_w * scenario.ofdm.res / power_budgets_w(scenario))))
