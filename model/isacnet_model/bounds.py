"""Cramér-Rao and two-stage bounds. Link quantities are in bins, states in m and m/s."""

import numpy as np

from isacnet_model.arrays import Bools, Floats
from isacnet_model.geometry import Deployment, position_of, velocity_of
from isacnet_model.link_budget import LinkBudget
from isacnet_model.scenario import Scenario

# Of a FIM scaled to a unit diagonal: below it, rounding leaves its inverse under five digits.
_SMALLEST_EIGENVALUE = 1e-11


def unit_information(power_w: Floats) -> Floats:
    """Sensing powers (..., N, M) to the information (..., 2, 2) on (delay, Doppler) at SNR 1.

    With the reflection coefficient eliminated it is 8 pi^2 times the power-weighted scatter of
    (-n / N, m / M). A link's SNR is its gain times its summed sensing power, over the noise.
    """
    subcarriers, symbols = power_w.shape[-2:]
    share = power_w / np.maximum(power_w.sum((-2, -1), keepdims=True), np.finfo(float).tiny)
    by_n, by_m = share.sum(-1), share.sum(-2)
    n, m = -np.arange(subcarriers) / subcarriers, np.arange(symbols) / symbols
    n, m = n - (by_n @ n)[..., None], m - (by_m @ m)[..., None]
    cross = np.einsum("...n,...nm,...m->...", n, share, m)
    rows = [
        np.stack([(by_n * n**2).sum(-1), cross], -1),
        np.stack([cross, (by_m * m**2).sum(-1)], -1),
    ]
    return np.asarray(8 * np.pi**2 * np.stack(rows, -2))


def link_information(deployment: Deployment, power_w: Floats, gain: Floats) -> Floats:
    """Sensing powers (P, N, M) and echo gains (..., L) to information (..., L, 2, 2)."""
    tx = deployment.link_tx
    snr = gain * power_w.sum((1, 2))[tx] / deployment.noise_w
    information: Floats = snr[..., None, None] * unit_information(power_w)[tx]
    return information


def state_information(jacobian: Floats, information: Floats) -> Floats:
    """Jacobians (..., L, 2, 2d) and link information (..., L, 2, 2) to the FIM (..., 2d, 2d).

    It is the sum over the links of J^T F J: each has its own noise and reflection coefficient.
    """
    size = jacobian.shape[-1]
    rows = jacobian.reshape(*jacobian.shape[:-3], -1, size)
    weighted = information @ jacobian
    return rows.swapaxes(-1, -2) @ weighted.reshape(*weighted.shape[:-3], -1, size)


def is_observable(fim: Floats) -> Bools:
    """Whether each FIM (..., D, D) fixes every coordinate, whatever their units."""
    scale = np.sqrt(np.maximum(np.diagonal(fim, axis1=-2, axis2=-1), 1e-150))
    correlation = fim / (scale[..., :, None] * scale[..., None, :])
    return np.asarray(np.linalg.eigvalsh(correlation)[..., 0] > _SMALLEST_EIGENVALUE)


def covariance_of(fim: Floats) -> Floats:
    """The inverse of each FIM (..., D, D), or infinity where it is singular."""
    observable = is_observable(fim)[..., None, None]
    inverse = np.linalg.inv(np.where(observable, fim, np.eye(fim.shape[-1])))
    return np.where(observable, inverse, np.inf)


def lattice_covariance(shape: tuple[int, int], fft_points: int) -> Floats:
    """(2, 2) what rounding to an FFT's cells adds to a report: step^2 / 12 on each axis."""
    return np.diag((np.array(shape) / fft_points) ** 2 / 12)


def unweighted_covariance(deployment: Deployment, jacobian: Floats, information: Floats) -> Floats:
    """(..., 2d, 2d) of least squares on path lengths in m and their rates in m/s."""
    weight = np.diag(deployment.bin_sizes**2)
    normal = state_information(jacobian, weight)
    known = is_observable(information)
    noise = np.linalg.inv(np.where(known[..., None, None], information, np.eye(2)))
    spread = state_information(jacobian, weight @ noise @ weight)
    solvable = (is_observable(normal) & known.all(-1))[..., None, None]
    inverse = np.linalg.inv(np.where(solvable, normal, np.eye(normal.shape[-1])))
    return np.where(solvable, inverse @ spread @ inverse, np.inf)


def fused_covariance(jacobian: Floats, information: Floats) -> Floats:
    """(..., 2d, 2d) the CRB, or the two-stage bound if `information` is that of reports."""
    return covariance_of(state_information(jacobian, information))


def linearised_links(scenario: Scenario, power_w: Floats, state: Floats) -> tuple[Floats, Floats]:
    """Jacobians (..., L, 2, 2d) and information (..., L, 2, 2) of the first target at states.

    The states are (..., 2d), and the sensing powers (P, N, M).
    """
    deployment = Deployment.of(scenario)
    gain = LinkBudget(scenario).echo_gain(position_of(state))
    return deployment.linearise(state)[1], link_information(deployment, power_w, gain)


def state_bound(scenario: Scenario, power_w: Floats, state: Floats) -> Floats:
    """(..., 2d, 2d) the CRB of the raw samples, with every link present."""
    return fused_covariance(*linearised_links(scenario, power_w, state))


def block_variances(covariance: Floats) -> tuple[Floats, Floats]:
    """(..., 2d, 2d) to the traces (...) of the position block, m^2, and the velocity block."""
    variances = np.diagonal(covariance, axis1=-2, axis2=-1)
    return position_of(variances).sum(-1), velocity_of(variances).sum(-1)


def weighted_crb(scenario: Scenario, covariance: Floats) -> float:
    """The paper's objective, tr(W C), of one (2d, 2d) covariance."""
    if not np.isfinite(covariance).all():
        return np.inf
    position, velocity = block_variances(covariance)
    planner = scenario.planner
    return float(planner.position_weight * position + planner.velocity_weight * velocity)
