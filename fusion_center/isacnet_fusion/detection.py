"""The score that noise alone exceeds at a given rate, anywhere in the search."""

import math

import numpy as np

from isacnet_model.arrays import Floats, Ints
from isacnet_model.bounds import state_information
from isacnet_model.geometry import Deployment

_SAMPLES = 512


def detection_threshold(
    deployment: Deployment, links: Ints, unit_information: Floats, false_alarm: float
) -> float:
    """The threshold on the summed strengths of the links, whose information is (l, 2, 2).

    At one state the sum of l strengths of noise is Gamma(l). Its maxima above u number
    about P(sum > u) times the integral of sqrt(det H) / (2 pi)^2 over the states, where H, the
    curvature of a peak, is the FIM with the excess u - l shared among the links at random.
    """
    generator = np.random.default_rng(0)  # quadrature points, not noise
    position_m = generator.uniform(deployment.area_m[:, 0], deployment.area_m[:, 1], (_SAMPLES, 2))
    speed_mps = deployment.max_speed_mps * np.sqrt(generator.random(_SAMPLES))
    velocity = speed_mps * np.exp(2j * np.pi * generator.random(_SAMPLES))
    states = np.column_stack([position_m, velocity.real, velocity.imag])
    shares = generator.dirichlet(np.ones(len(links)), _SAMPLES)
    jacobian = deployment.linearise(states)[1][:, links]
    curvature = state_information(jacobian, shares[..., None, None] * unit_information)
    volume = np.diff(deployment.area_m).prod() * np.pi * deployment.max_speed_mps**2
    density = np.sqrt(np.maximum(np.linalg.det(curvature), 0)).mean() / (2 * np.pi) ** 2

    terms = np.arange(len(links))
    log_factorials = np.array([math.lgamma(k + 1) for k in terms])
    levels = len(links) + np.linspace(0, 60 + 12 * math.sqrt(len(links)), 2000)
    log_tail = np.logaddexp.reduce(terms * np.log(levels)[:, None] - log_factorials, 1) - levels
    log_rate = log_tail + np.log1p(volume * density * (levels - len(links)) ** 2)
    return float(levels[np.argmax(log_rate < math.log(false_alarm))])
