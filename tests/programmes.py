"""The planner's CRB and sidelobe limit in CVXPY, written out from the model alone."""

import cvxpy as cp
import numpy as np

from isacnet_model.geometry import Deployment
from isacnet_model.link_budget import LinkBudget, nominal_state, power_budgets_w


def crb_of(scenario, power, unit):
    """The CRB over `unit`, with each link's phase as a nuisance. Powers are in budgets per RE."""
    deployment, state = Deployment.of(scenario), nominal_state(scenario)
    n, m = np.indices(scenario.ofdm.shape).reshape(2, -1)
    place = 2 * np.pi * np.stack([0.5 - n / (n.max() + 1), m / (m.max() + 1) - 0.5])
    entries = len(state)
    snr = LinkBudget(scenario).echo_gain(state[: entries // 2]) / deployment.noise_w / len(n)
    snr = snr * deployment.link_elements * power_budgets_w(scenario)[deployment.link_tx]
    size, fim = entries + len(snr), 0
    for link, jacobian in enumerate(deployment.linearise(state)[1]):
        score = np.zeros((size, len(n)))
        score[:entries] = jacobian[:2].T @ place * np.sqrt(2 * snr[link] * unit)
        score[entries + link] = len(n) ** -0.5
        outer = np.einsum("ir,jr->ijr", score, score).reshape(size**2, -1)
        if deployment.has_arrays:
            angles = deployment.apertures[deployment.link_rx[link]].unit_information
            by_angles = np.pad(jacobian[2:].T @ angles @ jacobian[2:], (0, len(snr)))
            outer += by_angles.reshape(-1, 1) * snr[link] * unit
        fim += cp.reshape(outer @ power[deployment.link_tx[link]], (size, size), order="C")
    weights = np.repeat(
        [scenario.planner.position_weight, scenario.planner.velocity_weight], entries // 2
    )
    return cp.matrix_frac(np.eye(size, entries) * np.sqrt(weights), fim)


def sidelobe_limits(scenario, power):
    planner, fine = scenario.planner, scenario.planner.sidelobe_oversampling
    n, m = np.indices(scenario.ofdm.shape).reshape(2, -1)
    delays, dopplers = scenario.sidelobe_window_bins
    rows = np.array(
        [
            np.exp(2j * np.pi * (v * m / (m.max() + 1) - d * n / (n.max() + 1))) / len(n)
            for d in np.arange(-delays * fine, delays * fine + 1) / fine
            for v in np.arange(dopplers * fine + 1) / fine
            if max(abs(d), v) >= 1
        ]
    )
    for one, budget_w in zip(power, power_budgets_w(scenario), strict=True):
        absolute = planner.sidelobe_form == "absolute"
        reference = 1e-3 * len(n) / budget_w if absolute else cp.sum(one) / len(n)
        peak = cp.norm(cp.vstack([rows.real @ one, rows.imag @ one]), axis=0)
        yield peak <= 10 ** (planner.sidelobe_db / 20) * reference
