"""What the stations' radios do to a frame: offsets, timing jitter, gain drift and phase noise."""

import numpy as np

from isacnet_model.arrays import Complexes
from isacnet_model.channel.paths import Paths
from isacnet_model.offsets import LinkOffsets
from isacnet_model.scenario import Scenario, Station
from isacnet_model.streams import Stream

_DRIFT_FRAMES = 16  # after which a gain has nothing in common with what it was


class Radio:
    """One station's errors, the same for all its links, as a pure function of seed and frame."""

    def __init__(self, scenario: Scenario, station: Station, node: int) -> None:
        self._station, self._symbols = station, scenario.ofdm.symbols
        self._timing = Stream(scenario.seed, "timing jitter", node)
        self._gain = Stream(scenario.seed, "gain drift", node)
        self._phase = Stream(scenario.seed, "phase noise", node)

    def clock_ahead_s(self, frame: int) -> float:
        jitter_s = self._station.timing_jitter_s
        return jitter_s and jitter_s * self._timing.at(frame).standard_normal()

    def gain(self, frame: int) -> float:
        """On the amplitude. Draws are blended so that the spread is the same in every frame."""
        if not self._station.gain_drift_db:
            return 1.0
        draw, since = divmod(frame, _DRIFT_FRAMES)
        last, coming = (self._gain.at(k).standard_normal() for k in (draw, draw + 1))
        angle = np.pi / 2 * since / _DRIFT_FRAMES
        gain_db = self._station.gain_drift_db * (last * np.cos(angle) + coming * np.sin(angle))
        return float(10 ** (gain_db / 20))

    def carrier(self, frame: int) -> Complexes:
        """(M,) a random walk of the phase, which the pause before the frame has left anywhere."""
        if not self._station.phase_noise_deg:
            return np.ones(self._symbols, complex)
        draws = self._phase.at(frame)
        steps = np.radians(self._station.phase_noise_deg) * draws.standard_normal(self._symbols)
        return np.asarray(np.exp(1j * (2 * np.pi * draws.random() + steps.cumsum())))


class Radios:
    """Those of one receiver's links."""

    def __init__(self, scenario: Scenario, receiver: int) -> None:
        # Transmitters are the even nodes, so that adding a station moves no other's draws.
        self._tx = [Radio(scenario, tx, 2 * p) for p, tx in enumerate(scenario.tx)]
        self._rx = Radio(scenario, scenario.rx[receiver], 2 * receiver + 1)
        self._offsets, self._bin_s = LinkOffsets(scenario, receiver), scenario.ofdm.delay_bin_s
        stations = (*scenario.tx, scenario.rx[receiver])
        self._shifts = self._offsets.any or any(one.timing_jitter_s for one in stations)
        self.wander = any(one.gain_drift_db or one.phase_noise_deg for one in stations)

    def shifted(self, paths: Paths, frame: int) -> Paths:
        """As the clocks and carriers make them seem."""
        if not self._shifts:
            return paths
        shift, ahead_s = self._offsets.bins.copy(), self._rx.clock_ahead_s(frame)
        shift[:, 0] += [(ahead_s - tx.clock_ahead_s(frame)) / self._bin_s for tx in self._tx]
        drift = self._offsets.drift(frame)
        return Paths(paths.amplitude * drift[:, None], paths.coordinates + shift[:, None])

    def on_sent(self, frame: int) -> Complexes:
        """(P, M) the factor on each transmitter's symbols."""
        return np.array([tx.gain(frame) * tx.carrier(frame) for tx in self._tx])

    def on_received(self, frame: int) -> Complexes:
        """(M,) the factor on each received symbol, with its noise."""
        return self._rx.gain(frame) * self._rx.carrier(frame).conj()
