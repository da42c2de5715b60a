"""`isacnet.bounds`: the Cramér-Rao bound of any sensing powers, with no plan or run."""

import logging
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from isacnet._input.scenario_file import ScenarioSource, load_scenario
from isacnet_model import bounds as model
from isacnet_model.arrays import Floats
from isacnet_model.errors import InputError
from isacnet_model.geometry import Deployment, position_of
from isacnet_model.link_budget import LinkBudget, nominal_state, power_budgets_w
from isacnet_model.scenario import Scenario

logger = logging.getLogger("isacnet")
_LINK_STATES_AT_ONCE = 2**15  # each takes under 1 kB while it is worked on
_ROUNDING = 1e-6  # of powers that were saved in single precision


@dataclass(frozen=True, eq=False)
class Bounds:
    """Floats for one state, and arrays (...) for stacked ones. Infinite where there is no fix."""

    crb: Floats  # tr(W C), with the planner's weights
    position_bound_m: Floats  # the root of the trace of that block of C
    velocity_bound_mps: Floats
    covariance: Floats  # C, (..., 2d, 2d), in m and m/s

    def __repr__(self) -> str:
        names = ("crb", "position_bound_m", "velocity_bound_mps")
        shown = (
            f"{name}={np.array2string(np.asarray(getattr(self, name)), precision=6, threshold=6)}"
            for name in names
        )
        return f"Bounds({', '.join(shown)})"


def bounds(
    scenario: ScenarioSource,
    sensing_power_w: ArrayLike,
    state: ArrayLike | None = None,
    *,
    link_snr_db: ArrayLike | None = None,
) -> Bounds:
    """The bound on the first target from the raw samples of every link, as `slf` can reach it.

    `sensing_power_w` is (P, N, M), in W on each RE. `state` is (..., 4) for (x, y, vx, vy), or
    (..., 6) where heights are searched; the default is the planned-for state. `link_snr_db`, one
    value or (Q, P), sets each link's SNR per element, over all its sensing REs, in place of the
    link budget.
    """
    loaded = load_scenario(scenario)
    deployment, budget = Deployment.of(loaded), LinkBudget(loaded)
    power_w = _checked_powers(loaded, sensing_power_w)
    states = nominal_state(loaded) if state is None else _checked_states(deployment, state)
    given_snr = None if link_snr_db is None else _checked_snr(loaded, link_snr_db)
    if given_snr is None:
        _warn_of_excess(loaded, power_w)

    unit_information = model.link_unit_information(deployment, model.unit_information(power_w))
    unit_information *= deployment.link_elements[:, None, None]
    snr_per_gain = power_w.sum((1, 2))[deployment.link_tx] / deployment.noise_w
    size = states.shape[-1]
    rows = states.reshape(-1, size)
    covariance = np.empty((len(rows), size, size))
    step = max(_LINK_STATES_AT_ONCE // deployment.link_count, 1)
    for start in range(0, len(rows), step):
        some = rows[start : start + step]
        snr = snr_per_gain * budget.echo_gain(position_of(some)) if given_snr is None else given_snr
        information = snr[..., None, None] * unit_information
        jacobian = deployment.linearise(some)[1]
        covariance[start : start + step] = model.fused_covariance(jacobian, information)
    covariance = covariance.reshape(*states.shape, size)

    variances = model.block_variances(covariance)
    weights = loaded.planner.position_weight, loaded.planner.velocity_weight
    crb = np.sum([w * variance for w, variance in zip(weights, variances, strict=True) if w], 0)
    return Bounds(crb, np.sqrt(variances[0]), np.sqrt(variances[1]), covariance)


def _real_array(name: str, value: ArrayLike) -> Floats:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name}: its rows differ in length") from None
    if array.dtype.kind not in "iuf":
        held = {"b": "booleans", "c": "complex numbers"}.get(array.dtype.kind, type(value).__name__)
        raise InputError(f"{name}: must be an array of real numbers, not {held}")
    if not np.isfinite(array).all():
        raise InputError(f"{name}: holds NaN or infinity")
    return np.asarray(array, float)


def _checked_powers(scenario: Scenario, given: ArrayLike) -> Floats:
    if getattr(given, "dtype", None) == np.bool_:
        raise InputError(
            "sensing_power_w: a mask of booleans holds no powers; multiply it by the watts on "
            "each RE, or let isacnet.plan(scenario, mask=...) choose them"
        )
    power_w, shape = _real_array("sensing_power_w", given), (len(scenario.tx), *scenario.ofdm.shape)
    if power_w.shape != shape:
        raise InputError(
            f"sensing_power_w: its shape is {power_w.shape}, and the scenario's "
            f"(transmitters, subcarriers, symbols) are {shape}"
        )
    if (power_w < 0).any():
        raise InputError("sensing_power_w: holds negative values; powers are in W, not in dB")
    if shared := np.count_nonzero(np.count_nonzero(power_w, axis=0) > 1):
        logger.warning(
            f"sensing_power_w: transmitters share {shared:,} REs; the bound leaves out their "
            "interference, and a plan allows none"
        )
    return power_w


def _warn_of_excess(scenario: Scenario, power_w: Floats) -> None:
    spent_w, budget_w = power_w.sum((1, 2)), power_budgets_w(scenario)
    if spent_w[p := np.argmax(spent_w / budget_w)] > budget_w[p] * (1 + _ROUNDING):
        logger.warning(
            f"sensing_power_w: tx{p + 1} spends {spent_w[p]:.4g} W over the frame, and its budget "
            f"is {budget_w[p]:.4g} W; no plan of this scenario reaches this bound"
        )


def _checked_states(deployment: Deployment, given: ArrayLike) -> Floats:
    states, axes = _real_array("state", given), "xyz"[: deployment.dimensions]
    if states.shape[-1:] != (2 * len(axes),):
        entries = ", ".join([*axes, *(f"v{axis}" for axis in axes)])
        raise InputError(
            f"state: its shape is {states.shape}; with {len(axes)} pairs in sensing.area_m, "
            f"its last axis must hold ({entries})"
        )
    return states


def _checked_snr(scenario: Scenario, given: ArrayLike) -> Floats:
    """(L,) as power ratios."""
    snr_db, shape = _real_array("link_snr_db", given), (len(scenario.rx), len(scenario.tx))
    if snr_db.shape not in ((), shape) or np.abs(snr_db).max() > 200:
        raise InputError(
            f"link_snr_db: must be within 200 dB of 0, and one value or (receivers, transmitters) "
            f"= {shape}; its shape is {snr_db.shape}"
        )
    return np.broadcast_to(10 ** (snr_db / 10), shape).ravel()
