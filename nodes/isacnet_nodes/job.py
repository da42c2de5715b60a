"""All that a run needs, in a form that travels to the nodes: none of them reads a file."""

from dataclasses import dataclass
from typing import NamedTuple

from isacnet_model.arrays import Complexes, Floats
from isacnet_model.channel.ray_traced import TracedPaths
from isacnet_model.downlink import channel_gain
from isacnet_model.pilots import Pilots
from isacnet_model.plan import Plan
from isacnet_model.scenario import Scenario
from isacnet_nodes.modes.base import Mode
from isacnet_nodes.modes.catalogue import modes_of
from isacnet_nodes.wire.messages import FUSION, worker_names

FIRST_NOISE_FRAMES, _NOISE_EVERY_FRAMES = 4, 64


class Replayed(NamedTuple):
    """One frame of a recording."""

    grids: list[Complexes]  # each receiver's ([K,] N, M), exactly 0 where a sample was lost
    pilots: Pilots  # the same object for as long as they hold


@dataclass(frozen=True, eq=False)
class Job:
    scenario: Scenario
    first_plan: Plan | None = None  # already checked; without it the planner makes one
    traced: TracedPaths | None = None
    replayed_pilots: Pilots | None = None  # the first frame's, if a recording has the echoes
    record: bool = False
    realtime: bool = False
    modes: tuple[Mode, ...] = ()  # the scenario's; they are never used, only copied

    def __post_init__(self) -> None:
        if tuple(mode.name for mode in self.modes) != self.scenario.fusion.modes:
            object.__setattr__(self, "modes", modes_of(self.scenario))

    @property
    def node_names(self) -> list[str]:
        """A replay has no transmitters and no planner."""
        if self.replayed_pilots is not None:
            return [*self.scenario.rx_names, FUSION, *self.worker_names]
        return [*self.scenario.node_names, *self.worker_names]

    @property
    def worker_names(self) -> list[str]:
        return worker_names(self.scenario.fusion.workers)

    def channel_gain(self) -> Floats:
        """(P, K, N, M) the downlink: a given plan brings its own draw."""
        return self.first_plan.channel_gain if self.first_plan else channel_gain(self.scenario)

    @property
    def needs_whole_grid(self) -> bool:
        """Otherwise only the sensing REs are ever sent or computed."""
        return (
            self.record
            or self.scenario.channel.waveform == "time"
            or any(mode.needs_grid for mode in self.modes)
        )

    @property
    def steered_mode(self) -> int | None:
        """The place of the mode whose formats the planner picks, if there is one."""
        return next((index for index, mode in enumerate(self.modes) if mode.is_steered), None)

    def tells_noise(self, frame: int) -> bool:
        """Whether receivers measure their noise in this frame, and tell the driver."""
        counted = frame - self.scenario.warmup_frames
        return counted >= 0 and (counted < FIRST_NOISE_FRAMES or counted % _NOISE_EVERY_FRAMES == 0)
