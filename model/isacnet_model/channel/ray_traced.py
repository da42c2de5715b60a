"""A scene that replays ray-traced paths."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_model.channel.paths import Paths
from isacnet_model.channel.scene import PointScene, Scene, Truth
from isacnet_model.geometry import Deployment
from isacnet_model.scenario import Scenario
from isacnet_model.units import power_ratio

_SAME_PATH_BINS = 0.5


@dataclass(frozen=True, eq=False)
class TracedPaths:
    """A paths file. The first four are (frames, Q, P, paths); an unused slot has amplitude 0.

    With arrays the amplitude is (frames, Q, K, P, paths), and a smaller array takes the first.
    """

    amplitude: Complexes
    delay_s: Floats
    doppler_hz: Floats
    is_target: Bools  # for scoring only
    truth: Floats | None  # (frames, T, 6)

    @cached_property
    def by_antenna(self) -> Complexes:
        """(frames, Q, K, P, paths), even if K is 1."""
        return self.amplitude.reshape(*self.delay_s.shape[:2], -1, *self.delay_s.shape[2:])

    @cached_property
    def magnitude(self) -> Floats:
        """(frames, Q, P, paths) at each receiver's strongest antenna."""
        return np.asarray(np.abs(self.by_antenna).max(2))


class TracedScene:
    """The file's frames repeat for as long as the run lasts."""

    def __init__(self, scenario: Scenario, traced: TracedPaths) -> None:
        self._traced, self._deployment = traced, Deployment.of(scenario)
        self._amplitude_gain = np.sqrt(power_ratio(scenario.sensing.antenna_gain_db))
        self._bins = np.array([scenario.ofdm.delay_bin_s, scenario.ofdm.doppler_bin_hz])

    def truth(self, frame: int) -> Truth | None:
        """A target's gain on a link is that of the marked path nearest to where it should be."""
        if self._traced.truth is None:
            return None
        frame %= len(self._traced.amplitude)
        states, links = self._traced.truth[frame], self._deployment.link_count
        marked = self._traced.is_target[frame].reshape(links, -1)
        if not marked.any():
            return Truth(states, None)
        paths = [self.paths(frame, q) for q in range(len(self._deployment.rx_m))]
        offset = np.concatenate([one.coordinates for one in paths])
        offset = offset - self._deployment.coordinates(states)[:, :, None, :2]
        distance = np.where(marked, np.abs(offset).max(-1), np.inf)  # (T, L, paths)
        gain = np.concatenate([one.gain for one in paths])[np.arange(links), distance.argmin(-1)]
        return Truth(states, gain * (distance.min(-1) < _SAME_PATH_BINS))

    def paths(self, frame: int, receiver: int) -> Paths:
        traced, aperture = self._traced, self._deployment.apertures[receiver]
        at = frame % len(traced.amplitude), receiver
        coordinates = np.stack([traced.delay_s[at], traced.doppler_hz[at]], -1) / self._bins
        amplitude = traced.by_antenna[at][: aperture.elements]
        amplitude, used = amplitude * self._amplitude_gain, amplitude.any(0)[..., None]
        return Paths(amplitude if aperture.element_axis else amplitude[0], coordinates * used)


def scene_of(scenario: Scenario, traced: TracedPaths | None) -> Scene:
    return PointScene(scenario) if traced is None else TracedScene(scenario, traced)
