"""A receive base station: it hears each frame, and sends it on once for every mode."""

import copy

import numpy as np

from isacnet_model.arrays import Bools, Complexes
from isacnet_model.channel.antenna import Antenna
from isacnet_model.channel.ray_traced import scene_of
from isacnet_model.geometry import Deployment
from isacnet_nodes.job import Job
from isacnet_nodes.modes.checked import blaming, encoded
from isacnet_nodes.modes.context import Context, Site
from isacnet_nodes.roles.conditioning import Conditioner
from isacnet_nodes.roles.gather import Frame, Gatherer, until_a_mode_fails
from isacnet_nodes.roles.kernels import load_kernels
from isacnet_nodes.schedule import NodePlan
from isacnet_nodes.wire.encoding import BadMessage
from isacnet_nodes.wire.messages import DRIVER, FUSION, Air, Echo, Message, Outbox, Uplink
from isacnet_nodes.wire.payloads import pack_samples, read_samples

Parts = tuple[bytes, ...]  # one sender's samples, per allocation


class Receiver:
    def __init__(self, job: Job, index: int) -> None:
        load_kernels(Deployment.of(job.scenario), job.modes, fuses=False)
        scenario = job.scenario
        self._job, self._index, self._whole_grid = job, index, job.needs_whole_grid
        self._modes, self._max_targets = copy.deepcopy(job.modes), scenario.fusion.max_targets
        self._tx_names, self._deployment = scenario.tx_names, Deployment.of(scenario)
        self._antenna: Antenna | None = None
        if job.replayed_pilots is None:
            self._antenna = Antenna(scenario, scene_of(scenario, job.traced), index)
        wanted = [(name, 0) for name in (self._tx_names if self._antenna else [DRIVER])]
        self._gatherer = Gatherer[Parts](scenario.ofdm.shape, len(scenario.tx), lambda _: wanted)
        self._conditioner = Conditioner(job, index)
        self._plan: NodePlan | None = None
        self._sites: list[Site] = []
        self._formats: list[dict[int, str]] = []  # by allocation, then by mode

    def handle(self, message: Message, size_bytes: int) -> Outbox:
        match message:
            case Air() if message.transmitter < len(self._tx_names):
                sender = self._tx_names[message.transmitter]
                self._gatherer.hold(message.frame, message.plan, (sender, 0), message.samples)
            case Echo():
                self._gatherer.hold(message.frame, 0, (DRIVER, 0), (message.samples,))
            case _:
                self._gatherer.control(message)
        return until_a_mode_fails(self._gatherer, self._send)

    def _send(self, frame: Frame[Parts]) -> Outbox:
        job, plan, number = self._job, frame.plan, frame.tick.frame
        if plan is not self._plan:
            self._plan = plan
            self._sites = [
                Site(self._deployment, pilots, self._index, self._max_targets, job.scenario.seed)
                for pilots in plan.pilots
            ]
            self._formats = [{} for _ in plan.pilots]
            for index, mode in enumerate(self._modes):
                if (form := plan.format_of(mode, self._index)) is not None:
                    self._formats[plan.allocation_of(mode)][index] = form.name
        outbox: Outbox = []
        recorded, conditioner = b"", self._conditioner
        for allocation, site in enumerate(self._sites):
            formats = self._formats[allocation]
            if allocation and not formats:
                continue
            samples, grid, on_air = self._hear(frame, allocation)
            if job.record and not allocation and grid is not None:
                recorded = pack_samples(grid)
            measures = not allocation and (job.tells_noise(number) or conditioner.wants_to_measure)
            samples, grid, heard = conditioner.condition(
                site, number, samples, grid, on_air, measures
            )
            links = list(zip(heard.tolist(), site.pilots.counts.tolist(), strict=True))
            has_any = any(is_heard for is_heard, _ in links)
            unheard = [
                p for p, (is_heard, res) in enumerate(links) if has_any and res and not is_heard
            ]
            for index, form_name in formats.items():
                mode, payload = self._modes[index], b""
                if has_any:
                    context = Context(
                        number, heard, site, form_name, grid if mode.needs_grid else None
                    )
                    with blaming(mode, f"in frame {number} at rx{self._index + 1}"):
                        payload = encoded(mode, samples, context)
                uplink = Uplink(self._index, number, plan.version, index, tuple(unheard), payload)
                outbox.append((FUSION, uplink))
        if job.record or job.tells_noise(number):
            noise = conditioner.noise_w, conditioner.noise_differs
            outbox.append((DRIVER, Echo(self._index, number, recorded, *noise)))
        return outbox

    def _hear(
        self, frame: Frame[Parts], allocation: int
    ) -> tuple[Complexes, Complexes | None, Bools]:
        """Sensing REs ([K,] R), the grid ([K,] N, M) if needed, and who was on the air (P,)."""
        pilots, ofdm = frame.plan.pilots[allocation], self._deployment.ofdm
        if self._antenna is None:
            elements = self._deployment.apertures[self._index].element_axis
            grid = read_samples(frame.parts[DRIVER, 0][0], *elements, *ofdm.shape)
            samples = grid.reshape(*elements, -1).take(pilots.indices, -1)
            # Not even noise on a transmitter's REs means that they were not recorded.
            recorded = np.array([samples[..., own].any() for own in pilots.spans])
            return samples, grid, recorded | (pilots.counts == 0)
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
        flat = grid.reshape(*grid.shape[:-2], -1)
        if not on_air.all():
            flat[..., pilots.indices[~on_air[pilots.tx]]] = 0
        return flat.take(pilots.indices, -1), grid, on_air
