"""One receiver's antenna: the channel and the noise, applied to what was really sent."""

import numpy as np

from isacnet_model.arrays import Complexes, Ints
from isacnet_model.channel.paths import Paths
from isacnet_model.channel.radios import Radios
from isacnet_model.channel.scene import Scene
from isacnet_model.channel.waveform import through_time_domain
from isacnet_model.pilots import Pilots
from isacnet_model.scenario import Scenario
from isacnet_model.streams import Stream, sample_noise
from isacnet_model.units import watts


class Antenna:
    """Samples are complex64, in square-root watts. At an array they start with its K elements.

    The sensing REs have a noise stream of their own, so they are the same to the bit whether or
    not the rest of the grid is asked for.
    """

    def __init__(self, scenario: Scenario, scene: Scene, receiver: int) -> None:
        self._scenario, self._scene, self._receiver = scenario, scene, receiver
        self._radios = Radios(scenario, receiver)
        self._noise_w = watts(scenario.sensing.noise_dbm)
        self._sensing_noise = Stream(scenario.seed, "sensing noise", receiver)
        self._grid_noise = Stream(scenario.seed, "grid noise", receiver)

    def hear_pilots(self, frame: int, pilots: Pilots, sent: Complexes) -> Complexes:
        """What was sent on the sensing REs (R,) to what is received there ([K,] R)."""
        if self._radios.wander:
            sent = sent * self._radios.on_sent(frame)[pilots.tx, pilots.symbol]
        echo = self._paths(frame).response_at(pilots) * sent
        return self._as_received(frame, self._with_sensing_noise(frame, echo), pilots.symbol)

    def hear_grid(self, frame: int, pilots: Pilots, sent: Complexes) -> Complexes:
        """Whole frames (P, N, M) to the received grid ([K,] N, M)."""
        paths, ofdm = self._paths(frame), self._scenario.ofdm
        if self._radios.wander:
            sent = sent * self._radios.on_sent(frame)[:, None]
        if self._scenario.channel.waveform == "time":
            grid = through_time_domain(sent, paths, ofdm.cp_ratio, ofdm.pause_ratio)
            echo = grid[..., pilots.subcarrier, pilots.symbol]
        else:
            grid = (paths.response(ofdm.shape) * sent).sum(-3)
            echo = paths.response_at(pilots) * sent[pilots.tx, pilots.subcarrier, pilots.symbol]
        grid += sample_noise(self._grid_noise.at(frame), grid.shape, self._noise_w)
        grid[..., pilots.subcarrier, pilots.symbol] = self._with_sensing_noise(frame, echo)
        return self._as_received(frame, np.asarray(grid, np.complex64), np.arange(ofdm.symbols))

    def _as_received(self, frame: int, samples: Complexes, symbol: Ints) -> Complexes:
        if not self._radios.wander:
            return samples
        return (samples * self._radios.on_received(frame)[symbol]).astype(np.complex64)

    def _paths(self, frame: int) -> Paths:
        return self._radios.shifted(self._scene.paths(frame, self._receiver), frame)

    def _with_sensing_noise(self, frame: int, echo: Complexes) -> Complexes:
        echo += sample_noise(self._sensing_noise.at(frame), echo.shape, self._noise_w)
        return echo.astype(np.complex64, copy=False)
