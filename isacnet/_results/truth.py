"""Where the scoring gets each frame's truth from."""

from collections.abc import Callable

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_model.channel.ray_traced import scene_of
from isacnet_model.channel.scene import Truth
from isacnet_model.geometry import Deployment
from isacnet_nodes.conductor import FrameOutcome
from isacnet_nodes.job import Job
from isacnet_nodes.modes.context import Site
from isacnet_signal.frames import Frames
from isacnet_signal.plane_waves import PlaneWaves

_NOISE_MISMATCH = 3.0  # in power, either way


def truth_source(
    job: Job, recorded: Floats | None, warn: Callable[[str], None]
) -> Callable[[FrameOutcome], Truth | None]:
    """`recorded` (frames, T, 6) is the truth in the echo file, if the job replays one."""
    if job.replayed_pilots is None:
        scene = scene_of(job.scenario, job.traced)
        return lambda outcome: scene.truth(outcome.frame)
    return (lambda outcome: None) if recorded is None else _RecordedTruth(job, recorded, warn)


class _RecordedTruth:
    """A recording does not say how strong its echoes are: measure them where they must be.

    That is done on what the receivers hand to the modes, so the samples go through their first
    stage once more, here, where the truth may be known. Each frame must come once, in order.
    """

    def __init__(self, job: Job, states: Floats, warn: Callable[[str], None]) -> None:
        from isacnet_nodes.roles.conditioning import Conditioner  # loads the receivers' code

        self._job, self._states, self._warn = job, states, warn
        self._deployment = Deployment.of(job.scenario)
        self._conditioners = [Conditioner(job, q) for q in range(len(job.scenario.rx))]
        self._sites: list[Site] = []

    def __call__(self, outcome: FrameOutcome) -> Truth | None:
        states, pilots = self._states[outcome.frame], outcome.schedule.pilots[0]
        if not len(states):
            return Truth(states, None)
        if not self._sites or self._sites[0].pilots is not pilots:
            targets, seed = self._job.scenario.fusion.max_targets, self._job.scenario.seed
            receivers = range(len(self._conditioners))
            self._sites = [Site(self._deployment, pilots, q, targets, seed) for q in receivers]
        is_known = bool(np.isfinite(states).all())
        measured = [
            self._measure(outcome, site, states[: len(states) * is_known]) for site in self._sites
        ]
        if not is_known:
            return None
        gains, left, free = zip(*measured, strict=True)
        if not sum(free) / _NOISE_MISMATCH <= sum(left) <= sum(free) * _NOISE_MISMATCH:
            self._warn(
                "there are no bounds: once the true targets are fitted, what is left of the "
                "echoes is not the receivers' noise, so the truth does not explain them"
            )
            return Truth(states, None)
        return Truth(states, np.concatenate(gains, axis=1))

    def _measure(
        self, outcome: FrameOutcome, site: Site, states: Floats
    ) -> tuple[Floats, float, int]:
        """The echoes' gains per element (T, P), the energy that they leave, and its samples."""
        assert outcome.replayed is not None
        pilots, conditioner = site.pilots, self._conditioners[site.receiver]
        raw = outcome.replayed[site.receiver][..., pilots.subcarrier, pilots.symbol]
        got = np.atleast_2d(raw != 0)
        received_w = pilots.sum_by_tx(pilots.power_w * got.mean(0))
        measures = self._job.tells_noise(outcome.frame) or conditioner.wants_to_measure
        samples, _, heard = conditioner.condition(
            site, outcome.frame, raw, None, received_w > 0, measures
        )
        if not heard.any() or not len(states):
            return np.zeros((len(states), len(heard))), 0.0, 0
        coordinates = self._deployment.coordinates(states)[:, site.links].swapaxes(0, 1)
        frames, used = Frames.of(site.echoes(samples), heard), heard[pilots.tx] & got
        everywhere, alike = np.ones(coordinates.shape[:2], bool), np.ones(frames.samples.shape)
        fit = PlaneWaves.none(frames, site.aperture)
        fit = fit.joined(coordinates, everywhere, frames.samples, alike)
        residual = site.correlator.by_row(frames.samples - fit.summed())
        snr = np.maximum(fit.strength.T - 1, 0) / len(got)
        # Lost REs were filled in, and add no information.
        gain = (
            snr
            * self._deployment.noise_w
            * received_w
            / np.maximum(pilots.total_power_w, 1e-150) ** 2
        )
        free = max(int(used.sum() - len(states) * heard.sum()), 0)
        return gain, float(np.sum(np.abs(residual[used]) ** 2)), free
