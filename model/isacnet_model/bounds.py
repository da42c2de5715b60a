"""Cramér-Rao and two-stage bounds. Link quantities are in bins, states in m and m/s."""

import numpy as np

from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Bools, Floats
from isacnet_model.geometry import Deployment, at_rest, position_of, velocity_of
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


def unit_covariance(information: Floats) -> Floats:
    """The inverse of a link's information, huge but finite along an axis that it cannot see."""
    return np.asarray(np.linalg.inv(information + 1e-9 * np.eye(information.shape[-1])))


def with_angles(by_tx: Floats, aperture: Aperture) -> Floats:
    """From `unit_information` (P, 2, 2) to one receiver's (P, 4, 4), at SNR 1 over all elements.

    Elements are counted from their middle, which uncouples the angles from delay and Doppler.
    """
    information = np.zeros((len(by_tx), 4, 4))
    information[:, :2, :2], information[:, 2:, 2:] = by_tx, aperture.unit_information
    return information


def link_unit_information(deployment: Deployment, by_tx: Floats) -> Floats:
    """From `unit_information` (P, 2, 2) to every link's (L, C, C)."""
    if not deployment.has_arrays:
        return by_tx[deployment.link_tx]
    return np.concatenate([with_angles(by_tx, one) for one in deployment.apertures])


def link_information(deployment: Deployment, power_w: Floats, gain: Floats) -> Floats:
    """Sensing powers (P, N, M) and echo gains per element (..., L) to (..., L, C, C)."""
    unit = link_unit_information(deployment, unit_information(power_w))
    received_w = gain * deployment.link_elements * power_w.sum((1, 2))[deployment.link_tx]
    return np.asarray(received_w[..., None, None] / deployment.noise_w * unit)


def state_information(jacobian: Floats, information: Floats) -> Floats:
    """Jacobians (..., L, C, 2d) and link information (..., L, C, C) to the FIM (..., 2d, 2d).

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


def blind_velocities(fim: Floats) -> Floats:
    """(..., 2d, 2d) the projection on the velocities of which a FIM (..., 2d, 2d) tells nothing.

    One link with an array fixes a position, but shows only one component of the velocity.
    """
    axes, projection = fim.shape[-1] // 2, np.zeros_like(fim)
    strengths, directions = np.linalg.eigh(fim[..., axes:, axes:])
    blind = strengths <= _SMALLEST_EIGENVALUE * strengths[..., -1:]
    projection[..., axes:, axes:] = (directions * blind[..., None, :]) @ directions.mT
    return projection


def with_blind_velocities_known(fim: Floats) -> Floats:
    """A FIM (..., 2d, 2d) that is regular if the position is fixed, and bounds it just the same."""
    typical = velocity_of(np.diagonal(fim, axis1=-2, axis2=-1)).max(-1)[..., None, None]
    return np.asarray(fim + np.where(typical > 0, typical, 1) * blind_velocities(fim))


def covariance_of(fim: Floats) -> Floats:
    """The inverse of each FIM (..., 2d, 2d), and infinity where it is singular.

    If that is only for blind velocities, the position block is finite.
    """
    if (observable := is_observable(fim)).all():
        return np.asarray(np.linalg.inv(fim))
    size, fim = fim.shape[-1], with_blind_velocities_known(fim)
    located, is_position = is_observable(fim)[..., None, None], np.arange(size) < size // 2
    inverse = np.linalg.inv(np.where(located, fim, np.eye(size)))
    known = located & (observable[..., None, None] | (is_position & is_position[:, None]))
    return np.where(known, inverse, np.inf)


def lattice_covariance(shape: tuple[int, int], fft_points: int) -> Floats:
    """(2, 2) what rounding to an FFT's cells adds to a report: step^2 / 12 on each axis."""
    return np.diag((np.array(shape) / fft_points) ** 2 / 12)


def plain_weights(deployment: Deployment) -> Floats:
    """(C, C) that count path lengths in m, their rates in m/s and angles in bins alike."""
    return np.diag(np.append(deployment.bin_sizes, (1, 1))[: deployment.coordinate_count] ** 2)


def unweighted_covariance(deployment: Deployment, jacobian: Floats, information: Floats) -> Floats:
    """(..., 2d, 2d) of least squares with `plain_weights`."""
    weight, ones = plain_weights(deployment), np.eye(jacobian.shape[-2])
    information = information + ones * ~np.any(jacobian, -1, keepdims=True)  # an angle that is 0
    known = is_observable(information).reshape(*information.shape[:-2], 1, 1)
    noise = np.linalg.inv(np.where(known, information, ones))
    spread = state_information(jacobian, weight @ noise @ weight)
    normal = state_information(jacobian, weight)
    finite = np.asarray(np.isfinite(covariance_of(normal)) & np.all(known, -3))
    normal = np.where(
        finite[..., :1, :1], with_blind_velocities_known(normal), np.eye(len(normal.T))
    )
    inverse = np.linalg.inv(normal)
    return np.where(finite, inverse @ spread @ inverse, np.inf)


def fused_covariance(jacobian: Floats, information: Floats) -> Floats:
    """(..., 2d, 2d) the CRB, or the two-stage bound if `information` is that of reports."""
    return covariance_of(state_information(jacobian, information))


def probes(deployment: Deployment) -> Floats:
    """(n, 2d) states at rest. Blind places lie on surfaces, which a random place misses."""
    low_m, high_m = deployment.area_m.T
    places_m = np.random.default_rng(0).uniform(low_m, high_m, (8, deployment.dimensions))
    return at_rest(places_m)


def geometric_information(deployment: Deployment, state: Floats) -> Floats:
    """The FIM (..., 2d, 2d) at states (..., 2d), were every link to measure to one bin."""
    return state_information(deployment.linearise(state)[1], np.eye(deployment.coordinate_count))


def shows_velocity(deployment: Deployment) -> bool:
    """Whether the links see a target from enough directions. Without arrays they have to."""
    if not deployment.has_arrays:
        return True
    blind = blind_velocities(geometric_information(deployment, probes(deployment)))
    return not blind.any((1, 2)).all()


def linearised_links(scenario: Scenario, power_w: Floats, state: Floats) -> tuple[Floats, Floats]:
    """Jacobians (..., L, C, 2d) and information (..., L, C, C) of the first target at states.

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
    """The paper's objective, tr(W C), of one (2d, 2d) covariance.

    Where no plan could show the whole velocity, the position alone counts.
    """
    position, velocity = block_variances(covariance)
    if not position < np.inf:
        return np.inf
    planner = scenario.planner
    if not velocity < np.inf:
        return np.inf if shows_velocity(Deployment.of(scenario)) else float(position)
    return float(planner.position_weight * position + planner.velocity_weight * velocity)
