"""Bistatic geometry, in a type that has no target in it.

A state is (x, y, vx, vy) in m and m/s. Link `q * P + p` runs from transmitter p to receiver q.
A link's coordinates are (delay, Doppler) in bins; an approaching target has positive Doppler.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from isacnet_model.arrays import Complexes, Floats, Ints
from isacnet_model.scenario import Ofdm, Scenario
from isacnet_model.units import SPEED_OF_LIGHT_MPS, watts


@dataclass(frozen=True)
class Deployment:
    """All that an estimator may know of the world."""

    ofdm: Ofdm
    tx_m: Floats  # (P, 2)
    rx_m: Floats  # (Q, 2)
    noise_w: float  # per RE
    area_m: Floats  # (2, 2): x and y, by lower and upper limit
    max_speed_mps: float

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        return cls(
            scenario.ofdm,
            np.array([tx.position_m for tx in scenario.tx], float),
            np.array([rx.position_m for rx in scenario.rx], float),
            watts(scenario.sensing.noise_dbm),
            np.array(scenario.sensing.area_m, float),
            scenario.sensing.max_speed_mps,
        )

    @property
    def link_count(self) -> int:
        return len(self.tx_m) * len(self.rx_m)

    @cached_property
    def link_tx(self) -> Ints:
        """(L,) each link's transmitter."""
        return np.tile(np.arange(len(self.tx_m)), len(self.rx_m))

    @cached_property
    def link_rx(self) -> Ints:
        """(L,) each link's receiver."""
        return np.repeat(np.arange(len(self.rx_m)), len(self.tx_m))

    def links_of(self, receiver: int) -> Ints:
        return np.arange(len(self.tx_m)) + receiver * len(self.tx_m)

    @cached_property
    def bin_sizes(self) -> Floats:
        """(2,) path length per delay bin in m, and its rate per Doppler bin in m/s."""
        ofdm = self.ofdm
        return np.array(
            [SPEED_OF_LIGHT_MPS * ofdm.delay_bin_s, ofdm.wavelength_m * ofdm.doppler_bin_hz]
        )

    @cached_property
    def baselines_m(self) -> Floats:
        """(L,) the length of each link's direct path."""
        return np.asarray(np.hypot(*(self.tx_m[self.link_tx] - self.rx_m[self.link_rx]).T))

    def distances_m(self, position_m: Floats) -> tuple[Floats, Floats]:
        """Positions (..., 2) to their distances (..., L) from each link's Tx, and from its Rx."""
        distance = np.abs(_as_points(position_m) - self.stations)
        return distance[..., self.link_tx], distance[..., len(self.tx_m) + self.link_rx]

    def coordinates(self, state: Floats) -> Floats:
        """States (..., 4) to link coordinates (..., L, 2)."""
        return self.linearise(state)[0]

    def linearise(self, state: Floats) -> tuple[Floats, Floats]:
        """States (..., 4) to link coordinates (..., L, 2) and their Jacobians (..., L, 2, 4)."""
        # Plane vectors are complex numbers here, which keeps the count of array calls low.
        offset = _as_points(state[..., :2]) - self.stations
        distance = np.maximum(np.abs(offset), 1e-9)
        direction = offset / distance
        relative = _as_points(state[..., 2:]) * direction.conj()  # radial + j tangential
        path_m, rate_mps = self.bin_sizes
        # Per station: both coordinates, then the Jacobian's rows as (position, velocity).
        parts = np.zeros((*offset.shape, 5), complex)
        parts[..., 0].real = distance / path_m
        parts[..., 0].imag = relative.real / -rate_mps
        parts[..., 1] = direction / path_m
        parts[..., 3] = direction * (relative.imag / distance) * (-1j / rate_mps)
        parts[..., 4] = direction / -rate_mps
        sums = self._station_sums @ parts.view(float)
        return sums[..., :2], sums[..., 2:].reshape(*sums.shape[:-1], 2, 4)

    @cached_property
    def stations(self) -> Complexes:
        """(P + Q,) transmitters and then receivers, as x + jy."""
        return _as_points(np.concatenate([self.tx_m, self.rx_m]))[:, 0]

    @cached_property
    def _station_sums(self) -> Floats:
        """(L, P + Q) adds up the two legs of each link."""
        one_hot = np.eye(len(self.stations))
        sums: Floats = one_hot[self.link_tx] + one_hot[len(self.tx_m) + self.link_rx]
        return sums


def _as_points(pairs: Floats) -> Complexes:
    """(..., 2) real to (..., 1) complex."""
    return np.ascontiguousarray(pairs, float).view(complex)
