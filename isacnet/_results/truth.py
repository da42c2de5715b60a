"""Where the scoring gets each frame's truth from."""

from collections.abc import Callable

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_model.channel.ray_traced import scene_of
from isacnet_model.channel.scene import Truth
from isacnet_model.geometry import Deployment
from isacnet_nodes.conductor import FrameOutcome
from isacnet_nodes.job import Job
from isacnet_signal.correlator import Correlator, Echoes
from isacnet_signal.multipath import fit_paths
from isacnet_signal.window import Window

_NOISE_MISMATCH = 3.0  # in power, either way


def truth_source(
    job: Job, recorded: Floats | None, warn: Callable[[str], None]
) -> Callable[[FrameOutcome], Truth | None]:
    """`recorded` (frames, T, 6) is the truth in the echo file, if the job replays one."""
    scenario, pilots = job.scenario, job.replayed_pilots
    if pilots is None:
        scene = scene_of(scenario, job.traced)
        return lambda outcome: scene.truth(outcome.frame)
    deployment = Deployment.of(scenario)
    correlator = Correlator(pilots, Window.of_search(deployment))

    def from_recording(outcome: FrameOutcome) -> Truth | None:
        if recorded is None or outcome.replayed is None:
            return None
        states = recorded[outcome.frame]
        if scenario.sensing.learns_static_paths or not len(states):
            return Truth(states, None)
        gain = _measured_gain(deployment, correlator, outcome.replayed, states)
        if gain is None:
            warn(
                "there are no bounds: once the true targets are fitted, what is left of the echoes "
                "is not noise at sensing.noise_dbm; look for a wrong unit, clutter or offsets"
            )
        return Truth(states, gain)

    return from_recording


def _measured_gain(
    deployment: Deployment, correlator: Correlator, grids: Complexes, states: Floats
) -> Floats | None:
    """(T, L) a recording does not say how strong its echoes are: measure them where they must be.

    None if the rest is not the noise that the scenario states, since a bound would then mislead.
    """
    pilots = correlator.pilots
    samples = grids[:, pilots.subcarrier, pilots.symbol] / np.sqrt(deployment.noise_w)
    echoes = Echoes(correlator, samples, np.arange(len(grids)))
    fit = fit_paths(echoes, deployment.coordinates(states).swapaxes(0, 1))
    free = np.count_nonzero(samples) - np.count_nonzero(fit.amplitude)
    left = np.sum(np.abs(fit.residual) ** 2)
    if not free / _NOISE_MISMATCH <= left <= free * _NOISE_MISMATCH:
        return None
    snr = np.maximum(np.abs(fit.amplitude.T) ** 2 - 1, 0)
    power_w = np.maximum(pilots.total_power_w[deployment.link_tx], 1e-150)
    return np.asarray(snr * deployment.noise_w / power_w)
