"""Where the scoring gets each frame's truth from."""

from collections.abc import Callable

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_model.channel.paths import Paths
from isacnet_model.channel.ray_traced import scene_of
from isacnet_model.channel.scene import Truth
from isacnet_model.geometry import Deployment
from isacnet_model.pilots import Pilots
from isacnet_nodes.conductor import FrameOutcome
from isacnet_nodes.job import Job


def truth_source(job: Job, recorded: Floats | None) -> Callable[[FrameOutcome], Truth | None]:
    """`recorded` (frames, T, 4) is the truth in the echo file, if the job replays one."""
    scenario, pilots = job.scenario, job.replayed_pilots
    if pilots is None:
        scene = scene_of(scenario, job.traced)
        return lambda outcome: scene.truth(outcome.frame)
    deployment = Deployment.of(scenario)

    def from_recording(outcome: FrameOutcome) -> Truth | None:
        if recorded is None or outcome.replayed is None:
            return None
        states = recorded[outcome.frame]
        if scenario.sensing.learns_static_paths:  # they would swamp the measurement
            return Truth(states, None)
        gains = [_measured_gain(deployment, pilots, outcome.replayed, state) for state in states]
        return Truth(states, np.reshape(gains, (len(states), deployment.link_count)))

    return from_recording


def _measured_gain(
    deployment: Deployment, pilots: Pilots, grids: Complexes, state: Floats
) -> Floats:
    """(L,) a recording does not say how strong its echoes are: measure them where they must be."""
    transmitters, gains = len(pilots.counts), []
    power_w = np.maximum(pilots.total_power_w, 1e-150)
    coordinates = deployment.coordinates(state).reshape(len(grids), transmitters, 1, 2)
    for grid, own in zip(grids, coordinates, strict=True):
        unit = Paths(np.ones((transmitters, 1), complex), own)
        steering = unit.response_at(pilots)
        matched = (steering * pilots.values).conj() * grid[pilots.subcarrier, pilots.symbol]
        peak = pilots.sum_by_tx(matched.real) ** 2 + pilots.sum_by_tx(matched.imag) ** 2
        gains.append(np.maximum(peak / power_w - deployment.noise_w, 0) / power_w)
    return np.concatenate(gains)
