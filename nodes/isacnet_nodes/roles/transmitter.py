"""A transmit base station: on each tick it sends its OFDM frame to every receiver."""

import numpy as np

from isacnet_model.arrays import Complexes
from isacnet_model.streams import Stream, qpsk
from isacnet_nodes.job import Job
from isacnet_nodes.roles.gather import Gatherer
from isacnet_nodes.schedule import NodePlan
from isacnet_nodes.wire.messages import Air, Message, Outbox
from isacnet_nodes.wire.payloads import pack_samples


class Transmitter:
    def __init__(self, job: Job, index: int) -> None:
        scenario = job.scenario
        self._index, self._receivers = index, scenario.rx_names
        self._whole_grid = job.needs_whole_grid
        self._data = Stream(scenario.seed, "data", index)
        self._gatherer = Gatherer[None](scenario.ofdm.shape, len(scenario.tx), lambda plan: [])
        self._plan: NodePlan | None = None
        self._samples: tuple[bytes, ...] = ()

    def handle(self, message: Message, size_bytes: int) -> Outbox:
        self._gatherer.control(message)
        outbox: Outbox = []
        while frame := self._gatherer.next_frame():
            tick, plan = frame.tick, frame.plan
            if self._whole_grid or plan is not self._plan:  # pilots alone do not change
                waveforms = (self._waveform(tick.frame, plan, a) for a in range(len(plan.pilots)))
                self._plan, self._samples = plan, tuple(map(pack_samples, waveforms))
            air = Air(self._index, tick.frame, tick.plan, self._samples)
            outbox += [(name, air) for name in self._receivers if name not in tick.absent]
        return outbox

    def _waveform(self, frame: int, plan: NodePlan, allocation: int) -> Complexes:
        """Its pilots alone, or its whole grid, flattened, with fresh QPSK data."""
        pilots = plan.pilots[allocation]
        own = pilots.span(self._index)
        if not self._whole_grid:
            return pilots.values[own]
        amplitude = plan.data_amplitudes[allocation].ravel()
        grid = np.asarray(amplitude * qpsk(self._data.at(frame), amplitude.size))
        grid[pilots.indices[own]] = pilots.values[own]
        return grid
