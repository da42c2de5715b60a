"""A scene gives each frame's true states and paths, as a pure function of seed and frame."""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_model.channel.motion import is_empty, true_states
from isacnet_model.channel.paths import Paths
from isacnet_model.channel.static_paths import static_paths
from isacnet_model.cross_sections import fluctuation
from isacnet_model.geometry import Deployment, position_of
from isacnet_model.link_budget import LinkBudget
from isacnet_model.scenario import Scenario
from isacnet_model.streams import Stream

_BLOCK_FRAMES = 32  # the scene is worked out for this many frames at once, for speed alone


@dataclass(frozen=True)
class Truth:
    states: Floats  # (T, 6) in space, whatever is searched
    gain: Floats | None  # (T, L) the echoes' power gains per element, where they are known


class Scene(Protocol):
    def truth(self, frame: int) -> Truth | None: ...

    def paths(self, frame: int, receiver: int) -> Paths: ...


class PointScene:
    """The scenario's targets, each with a new uniform phase per link and frame, and its clutter."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._deployment, self._budget = Deployment.of(scenario), LinkBudget(scenario)
        self._static = static_paths(scenario)
        self._phases = [Stream(scenario.seed, "phase", q) for q in range(len(scenario.rx))]
        self._block = -1
        self._paths: dict[int, list[Paths]] = {}  # in this block, by receiver

    def truth(self, frame: int) -> Truth:
        row = self._load(frame)
        there = slice(0 if self._empty[row] else None)
        return Truth(self._states[row, there], self._gain[row, there])

    def paths(self, frame: int, receiver: int) -> Paths:
        row = self._load(frame)
        if receiver not in self._paths:
            self._paths[receiver] = self._paths_in_block(receiver)
        return self._paths[receiver][row]

    def _paths_in_block(self, receiver: int) -> list[Paths]:
        links, static = self._deployment.links_of(receiver), self._static[receiver]
        magnitude = np.sqrt(self._gain[:, :, links].swapaxes(1, 2))  # (frames, P, T)
        phases = self._phases[receiver]
        turns = np.array([phases.at(f).random(magnitude.shape[1:]) for f in self._frames.tolist()])
        coordinates = np.ascontiguousarray(self._coordinates[:, :, links].swapaxes(1, 2))
        arriving = partial(Paths.arriving, self._deployment.apertures[receiver])
        echoes = map(arriving, magnitude * np.exp(2j * np.pi * turns), coordinates)
        return [one.joined(static) for one in echoes] if static.amplitude.size else list(echoes)

    def _load(self, frame: int) -> int:
        block, row = divmod(frame, _BLOCK_FRAMES)
        if block != self._block:
            self._paths = {}
            self._frames = frames = block * _BLOCK_FRAMES + np.arange(_BLOCK_FRAMES)
            self._block, self._states = block, true_states(self._scenario, frames)
            self._coordinates = self._deployment.coordinates(self._states)
            position_m = position_of(self._states)
            self._gain = np.empty(self._coordinates.shape[:-1])
            for t in range(len(self._scenario.target)):
                self._gain[:, t] = self._target_gain(t, position_m[:, t])
            self._gain *= self._budget.scale(position_m[:, :1])
            self._empty = is_empty(self._scenario, frames)
            self._gain[self._empty] = 0
        return row

    def _target_gain(self, number: int, position_m: Floats) -> Floats:
        """(frames, L) in this block. A cross section is drawn anew for each link and frame."""
        target = self._scenario.target[number]
        gain = self._budget.target_gain(target, position_m)
        if target.rcs_model == "constant":
            return gain
        draws = Stream(self._scenario.seed, "cross section", number)
        normal = [draws.at(f).standard_normal(gain.shape[1]) for f in self._frames.tolist()]
        return gain * fluctuation(target, np.array(normal))
