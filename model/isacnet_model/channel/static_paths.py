"""The direct path and the scenario's clutter."""

import numpy as np

from isacnet_model.channel.paths import Paths
from isacnet_model.geometry import Deployment, at_rest, position_of, spatial
from isacnet_model.link_budget import LinkBudget, nominal_state
from isacnet_model.scenario import Scenario
from isacnet_model.units import power_ratio


def static_paths(scenario: Scenario) -> list[Paths]:
    """For each receiver, the paths that are the same in every frame."""
    deployment, budget = Deployment.of(scenario), LinkBudget(scenario)
    position_m = spatial(point.position_m for point in scenario.clutter)
    rcs_m2 = np.array([power_ratio(point.rcs_dbsm) for point in scenario.clutter])
    gain = budget.radar_gain(position_m, rcs_m2[:, None])
    length_m = np.add(*deployment.distances_m(position_m))
    coordinates = deployment.coordinates(at_rest(position_m))
    if scenario.channel.direct_path:
        gain = np.vstack([gain, budget.direct_gain()])
        length_m = np.vstack([length_m, deployment.baselines_m])
        coordinates = np.vstack([coordinates, deployment.direct_coordinates()[None]])
    gain = gain * budget.scale(position_of(nominal_state(scenario)))
    amplitude = np.sqrt(gain) * np.exp(-2j * np.pi * length_m / scenario.ofdm.wavelength_m)
    links = map(deployment.links_of, range(len(scenario.rx)))
    return [
        Paths.arriving(aperture, amplitude.T[own], coordinates.swapaxes(0, 1)[own])
        for aperture, own in zip(deployment.apertures, links, strict=True)
    ]
