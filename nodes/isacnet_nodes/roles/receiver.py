"""A receive base station: it hears each frame, and sends it on once for every mode."""

from typing import TYPE_CHECKING

import numpy as np

from isacnet_model.arrays import Bools, Complexes
from isacnet_model.channel.antenna import Antenna
from isacnet_model.channel.ray_traced import scene_of
from isacnet_model.geometry import Deployment
from isacnet_model.modes import AUTO, Format, parse_format
from isacnet_nodes.job import Job
from isacnet_nodes.roles.encoder import Encoder
from isacnet_nodes.roles.gather import Frame, Gatherer
from isacnet_nodes.wire.encoding import BadMessage
from isacnet_nodes.wire.messages import DRIVER, FUSION, Air, Echo, Message, Outbox, Uplink
from isacnet_nodes.wire.payloads import pack_samples, read_samples
from isacnet_nodes.wire.schedule import NodePlan

if TYPE_CHECKING:
    from isacnet_signal.front_end import FrontEnd

Parts = tuple[bytes, ...]  # one sender's samples, per allocation


class Receiver:
    def __init__(self, job: Job, index: int) -> None:
        scenario = job.scenario
        self._index, self._record, self._whole_grid = index, job.record, job.needs_whole_grid
        self._modes, self._max_targets = scenario.fusion.modes, scenario.fusion.max_targets
        self._tx_names, self._deployment = scenario.tx_names, Deployment.of(scenario)
        self._antenna: Antenna | None = None
        if job.replayed_pilots is None:
            self._antenna = Antenna(scenario, scene_of(scenario, job.traced), index)
        wanted = [(name, 0) for name in (self._tx_names if self._antenna else [DRIVER])]
        self._gatherer = Gatherer[Parts](scenario.ofdm.shape, len(scenario.tx), lambda _: wanted)
        self._front_end: FrontEnd | None = None
        # Numba is slow to load, and a receiver that only sends echoes has no use for it.
        learns = scenario.sensing.learns_static_paths
        if learns or any(m == AUTO or not parse_format(m).sends_echoes for m in self._modes):
            from isacnet_signal.loading import load_extraction

            load_extraction(several_paths=learns or self._max_targets > 1)
        if learns:
            from isacnet_signal import front_end

            direct_m = self._deployment.baselines_m[self._deployment.links_of(index)]
            direct_bins = direct_m / self._deployment.bin_sizes[0]
            self._front_end = front_end.FrontEnd(
                (len(scenario.tx), scenario.ofdm.subcarriers),
                scenario.warmup_frames,
                self._max_targets,
                direct_bins if scenario.sensing.calibration else None,
            )
        self._plan: NodePlan | None = None
        self._encoders: list[Encoder] = []

    def handle(self, message: Message, size_bytes: int) -> Outbox:
        match message:
            case Air() if message.transmitter < len(self._tx_names):
                sender = self._tx_names[message.transmitter]
                self._gatherer.hold(message.frame, message.plan, (sender, 0), message.samples)
            case Echo():
                self._gatherer.hold(message.frame, 0, (DRIVER, 0), (message.samples,))
            case _:
                self._gatherer.control(message)
        return [sent for frame in self._gatherer.complete_frames() for sent in self._send(frame)]

    def _send(self, frame: Frame[Parts]) -> Outbox:
        plan, number = frame.plan, frame.tick.frame
        if plan is not self._plan:
            self._plan = plan
            self._encoders = [
                Encoder(self._deployment, pilots, self._index, self._max_targets)
                for pilots in plan.pilots
            ]
        outbox: Outbox = []
        for allocation, encoder in enumerate(self._encoders):
            forms = {
                index: form
                for index, mode in enumerate(self._modes)
                if plan.allocation_of(mode) == allocation
                and (form := plan.format_of(mode, self._index)) is not None
            }
            recording = self._record and allocation == 0
            if not forms and not recording:
                continue
            samples, grid, on_air = self._hear(frame, allocation)
            if recording and grid is not None:
                outbox.append((DRIVER, Echo(self._index, number, pack_samples(grid))))
            packed, heard = self._encode(encoder, list(forms.values()), samples, grid, on_air)
            missing = ~heard & (encoder.pilots.counts > 0) & heard.any()
            unheard = tuple(np.flatnonzero(missing).tolist())
            outbox += [
                (FUSION, Uplink(self._index, number, plan.version, index, unheard, payload))
                for index, payload in zip(forms, packed, strict=True)
            ]
        return outbox

    def _hear(
        self, frame: Frame[Parts], allocation: int
    ) -> tuple[Complexes, Complexes | None, Bools]:
        """The sensing REs (R,), the grid (N, M) if it is needed, and who was on the air (P,)."""
        pilots, ofdm = frame.plan.pilots[allocation], self._deployment.ofdm
        if self._antenna is None:
            grid = read_samples(frame.parts[DRIVER, 0][0], ofdm.res)
            samples = grid[pilots.indices]
            # Not even noise on a transmitter's REs means that they were not recorded.
            recorded = (pilots.sum_by_tx(np.abs(samples)) > 0) | (pilots.counts == 0)
            return samples, grid.reshape(ofdm.shape), recorded
        sent, on_air = [], np.ones(len(self._tx_names), bool)
        for p, name in enumerate(self._tx_names):
            count = ofdm.res if self._whole_grid else int(pilots.counts[p])
            try:
                sent.append(read_samples(frame.parts[name, 0][allocation], count))
            except (LookupError, BadMessage):
                sent.append(np.zeros(count, np.complex64))
                on_air[p] = False
        if not self._whole_grid:
            samples = self._antenna.hear_pilots(frame.tick.frame, pilots, np.concatenate(sent))
            return samples, None, on_air
        grid = self._antenna.hear_grid(
            frame.tick.frame, pilots, np.reshape(sent, (-1, *ofdm.shape))
        )
        # So that a recording shows which transmitters were down.
        grid.flat[pilots.indices[~on_air[pilots.tx]]] = 0
        return grid.ravel()[pilots.indices], grid, on_air

    def _encode(
        self,
        encoder: Encoder,
        forms: list[Format],
        samples: Complexes,
        grid: Complexes | None,
        on_air: Bools,
    ) -> tuple[list[bytes], Bools]:
        """A payload per format, and the transmitters (P,) that they tell of."""
        pilots = encoder.pilots
        heard = on_air & (pilots.counts > 0)
        if self._front_end is not None:
            cleaned, heard = self._front_end.clean(encoder.echoes(samples), heard)
            samples = (cleaned[0] * encoder.noise_amplitude).astype(np.complex64)
            if grid is not None:
                grid = grid.copy()
                grid[pilots.subcarrier, pilots.symbol] = samples
        if not heard.any():
            return [b""] * len(forms), heard
        return encoder.payloads(forms, samples, grid, heard), heard
