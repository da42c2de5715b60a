"""From what a receiver hears to what its modes get: targets, in the scenario's noise."""

import numpy as np

from isacnet_model.arrays import Bools, Complexes
from isacnet_model.geometry import Deployment
from isacnet_model.offsets import LinkOffsets
from isacnet_nodes.job import FIRST_NOISE_FRAMES, Job
from isacnet_nodes.modes.context import Site
from isacnet_signal.front_end import Clean, FrontEnd, mended
from isacnet_signal.noise import NoiseMeter

# Samples of no known unit start this far above the scenario's noise, so the meter only lowers them.
_UNKNOWN_UNIT_SNR = 1e10


class Conditioner:
    def __init__(self, job: Job, receiver: int) -> None:
        scenario, is_replay = job.scenario, job.replayed_pilots is not None
        deployment = Deployment.of(scenario)
        self._noise_w, self._max_targets = deployment.noise_w, scenario.fusion.max_targets
        self._declared = LinkOffsets(scenario, receiver) if is_replay else None
        self._front_end: FrontEnd | None = None
        if scenario.sensing.learns_static_paths:
            self._front_end = FrontEnd(
                scenario.ofdm.subcarriers,
                scenario.warmup_frames,
                self._max_targets,
                deployment.direct_coordinates()[deployment.links_of(receiver)],
                scenario.sensing.calibration,
                deployment.apertures[receiver],
            )
        self._has_unit = not (is_replay and scenario.recording.noise == "measured")
        self._unit = 1.0 if self._has_unit else 0.0  # the factor on what is heard, once it is known
        self._meter = NoiseMeter(self._max_targets)
        self._meter.trusts_scenario = self._has_unit

    @property
    def noise_w(self) -> float | None:
        """Per RE, as measured so far, in the unit of what is heard."""
        level = self._meter.level
        return None if level is None else level * self._noise_w / self._unit**2

    @property
    def noise_differs(self) -> bool:
        return self._has_unit and self._meter.differs

    @property
    def wants_to_measure(self) -> bool:
        return self._meter.looks < FIRST_NOISE_FRAMES or self._meter.wants_more

    def condition(
        self,
        site: Site,
        frame: int,
        samples: Complexes,
        grid: Complexes | None,
        on_air: Bools,
        measures: bool,
    ) -> tuple[Complexes, Complexes | None, Bools]:
        """The sensing REs ([K,] R), the grid ([K,] N, M) if any, and the links heard (P,)."""
        pilots, as_heard = site.pilots, samples
        clean = self._cleaned(site, frame, samples, on_air & (pilots.counts > 0))
        samples, heard = clean.samples, clean.links
        samples.flags.writeable = heard.flags.writeable = False  # every mode gets them
        if clean.rescaled:
            self._meter.trusts_scenario = False
        if measures and heard.any():
            self._meter.measure(site.echoes(samples), heard, clean.spent)
        gain = np.sqrt(self._meter.gain)
        if gain != 1 or samples.dtype != np.complex64:
            samples = (samples.astype(complex) * gain).astype(np.complex64)
            samples.flags.writeable = False
        if grid is not None and samples is not as_heard:
            grid = (grid.astype(complex) * self._unit * gain).astype(np.complex64)
            grid[..., pilots.subcarrier, pilots.symbol] = samples
        if grid is not None:
            grid.flags.writeable = False
        return samples, grid, heard

    def _cleaned(self, site: Site, frame: int, samples: Complexes, heard: Bools) -> Clean:
        """In √W, but for the level of the noise."""
        pilots = site.pilots
        if not self._unit and samples.any():
            mean_w = np.mean(np.abs(samples.astype(complex)) ** 2)
            self._unit = float(np.sqrt(_UNKNOWN_UNIT_SNR * self._noise_w / mean_w))
        if self._unit != 1:
            samples = samples.astype(complex) * self._unit
        if self._declared is not None and self._declared.any:
            samples = samples * self._declared.factors(pilots, frame).conj()
        if self._front_end is not None:
            clean = self._front_end.clean(site.echoes(samples), heard)
        elif not samples.all() and not samples[..., heard[pilots.tx]].all():
            clean = mended(site.echoes(samples), heard, self._max_targets)
        else:
            return Clean(samples, heard, np.zeros(len(heard)))
        return clean._replace(samples=clean.samples.reshape(site.shape) * np.sqrt(self._noise_w))
