"""Bistatic geometry, in a type that has no target in it.

A state is a position in m followed by a velocity in m/s. Its length tells where it lives:
(x, y, z, vx, vy, vz) anywhere in space, or (x, y, vx, vy) in the level plane that is searched.
Link `q * P + p` runs from transmitter p to receiver q. Its coordinates are (delay, Doppler) in
bins; an approaching target has positive Doppler. If any receiver has an array, every link has
two more: the angles at its receiver (`aperture`), which are 0 where that cannot measure them.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Floats, Ints
from isacnet_model.scenario import Ofdm, Scenario
from isacnet_model.units import SPEED_OF_LIGHT_MPS, watts

NEAREST_M = 1e-9  # stands in for a distance of 0, at which a direction has no meaning
LEVEL_ENTRIES = (0, 1, 3, 4)  # x, y, vx and vy, in a state of six entries


def spatial(vectors: Iterable[Sequence[float]]) -> Floats:
    """A scenario's vectors as rows (n, 3). One that is written [x, y] has z = 0."""
    return np.array([(*vector, 0)[:3] for vector in vectors], float).reshape(-1, 3)


def position_of(state: Floats) -> Floats:
    """(..., 2d) to (..., d)."""
    return state[..., : state.shape[-1] // 2]


def velocity_of(state: Floats) -> Floats:
    """(..., 2d) to (..., d)."""
    return state[..., state.shape[-1] // 2 :]


def at_rest(position_m: Floats) -> Floats:
    """Positions (..., d) to states (..., 2d) that do not move."""
    return np.concatenate([position_m, np.zeros_like(position_m)], -1)


def wrapped(values: Floats, period: Floats | float) -> Floats:
    """What repeats after `period`, brought to within half of that from 0."""
    return np.asarray((values + period / 2) % period - period / 2)


@dataclass(frozen=True)
class Deployment:
    """All that an estimator may know of the world."""

    ofdm: Ofdm
    tx_m: Floats  # (P, 3)
    rx_m: Floats  # (Q, 3)
    noise_w: float  # per RE
    area_m: Floats  # (d, 2): each axis of the search, by lower and upper limit
    max_speed_mps: float
    plane_height_m: float = 0.0  # of positions that have no z
    antennas: tuple[Aperture, ...] = ()  # as `stations_m`; none stands for single isotropic ones

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        return cls(
            scenario.ofdm,
            spatial(tx.position_m for tx in scenario.tx),
            spatial(rx.position_m for rx in scenario.rx),
            watts(scenario.sensing.noise_dbm),
            np.array(scenario.sensing.area_m, float),
            scenario.sensing.max_speed_mps,
            scenario.sensing.target_height_m,
            tuple(
                map(
                    Aperture.of,
                    [tx.antenna for tx in scenario.tx] + [rx.array for rx in scenario.rx],
                )
            ),
        )

    @property
    def dimensions(self) -> int:
        """d: 2 if the target's height is known, and 3 if it is searched for."""
        return len(self.area_m)

    @property
    def link_count(self) -> int:
        return len(self.tx_m) * len(self.rx_m)

    @cached_property
    def stations_m(self) -> Floats:
        """(P + Q, 3) the transmitters, and then the receivers."""
        return np.concatenate([self.tx_m, self.rx_m])

    @cached_property
    def link_tx(self) -> Ints:
        """(L,) each link's transmitter."""
        return np.tile(np.arange(len(self.tx_m)), len(self.rx_m))

    @cached_property
    def link_rx(self) -> Ints:
        """(L,) each link's receiver."""
        return np.repeat(np.arange(len(self.rx_m)), len(self.tx_m))

    @cached_property
    def link_ends(self) -> Ints:
        """(L, 2) each link's two rows of `stations_m`."""
        return np.column_stack([self.link_tx, len(self.tx_m) + self.link_rx])

    @cached_property
    def apertures(self) -> tuple[Aperture, ...]:
        """Each receiver's."""
        return self.antennas[len(self.tx_m) :] or (Aperture(),) * len(self.rx_m)

    @cached_property
    def link_elements(self) -> Ints:
        """(L,) at each link's receiver."""
        return np.array([one.elements for one in self.apertures])[self.link_rx]

    @cached_property
    def has_arrays(self) -> bool:
        return any(one.elements > 1 for one in self.apertures)

    @property
    def coordinate_count(self) -> int:
        """C"""
        return 4 if self.has_arrays else 2

    @cached_property
    def angle_axes(self) -> Floats:
        """(Q, 2, 3) from a unit direction to each receiver's angle coordinates."""
        return np.array([one.angle_axes for one in self.apertures])

    @cached_property
    def position_measures(self) -> Ints:
        """(L,) how many of a link's coordinates tell of the position: delay, and its angles."""
        return np.asarray(1 + self.angle_axes.any(-1).sum(-1)[self.link_rx])

    @cached_property
    def periods(self) -> Floats:
        """(L, C) after how many bins each coordinate repeats."""
        by_rx = [(*self.ofdm.shape, *one.shape) for one in self.apertures]
        return np.array(by_rx, float)[self.link_rx, : self.coordinate_count]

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
        return np.asarray(np.linalg.norm(self.tx_m[self.link_tx] - self.rx_m[self.link_rx], axis=1))

    def as_searched(self, state: Floats) -> Floats:
        """States (..., 4 or 6) with the search's axes, (..., 2d): z and vz are dropped or added."""
        if self.dimensions == 3:
            return self.in_space(state)
        return state if state.shape[-1] == 4 else state[..., LEVEL_ENTRIES]

    def in_space(self, state: Floats) -> Floats:
        """States (..., 4 or 6) as (..., 6). One of four entries moves in the searched plane."""
        if state.shape[-1] == 6:
            return state
        return np.insert(state, (2, 4), (self.plane_height_m, 0), axis=-1)

    def lattice_m(self, points_per_axis: int) -> Floats:
        """(n, d) positions spread evenly over the area, its corners among them."""
        axes_m = [np.linspace(low, high, points_per_axis) for low, high in self.area_m]
        return np.stack(np.meshgrid(*axes_m), -1).reshape(-1, self.dimensions)

    def distances_m(self, position_m: Floats) -> tuple[Floats, Floats]:
        """Positions (..., d) to their distances (..., L) from each link's Tx, and from its Rx."""
        distance_m = self._legs(position_m)[1][..., 0]
        return distance_m[..., self.link_ends[:, 0]], distance_m[..., self.link_ends[:, 1]]

    def directions(self, position_m: Floats) -> Floats:
        """Positions (..., d) to the unit vectors (..., P + Q, 3) from each station towards them."""
        if position_m.shape[-1] == 2:
            position_m = np.insert(position_m, 2, self.plane_height_m, axis=-1)
        return np.asarray(np.divide(*self._legs(position_m)))

    def pattern_gain(self, position_m: Floats) -> Floats:
        """Positions (..., d) to the power gain (..., L or 1) of each link's two elements."""
        if all(one.pattern == "iso" for one in self.antennas):
            return np.ones((*position_m.shape[:-1], 1))
        directions = np.moveaxis(self.directions(position_m), -2, 0)
        gain = np.stack(list(map(Aperture.gain, self.antennas, directions)), -1)
        return np.asarray(gain[..., self.link_ends].prod(-1))

    def coordinates(self, state: Floats) -> Floats:
        """States (..., 2d) to link coordinates (..., L, C)."""
        return self.linearise(state)[0]

    def direct_coordinates(self) -> Floats:
        """(L, C) of each direct path. It arrives as the echo of a point at its transmitter."""
        return self.coordinates(at_rest(self.tx_m))[self.link_tx, np.arange(self.link_count)]

    def linearise(self, state: Floats) -> tuple[Floats, Floats]:
        """States (..., 2d) to link coordinates (..., L, C) and their Jacobians (..., L, C, 2d).

        A station at distance r, from which the target lies along the unit vector u, adds r to
        the path and -u.v to its rate of shrinking. By position these change as u and as
        -(v - (u.v) u) / r, and the rate changes by velocity as -u. A link adds its two stations.
        An angle is b.u, for its axis b, and changes by position as (b - (b.u) u) / r.
        """
        size = state.shape[-1] // 2
        offset_m, distance_m = self._legs(position_of(state))
        direction, velocity = offset_m / distance_m, velocity_of(state)[..., None, :]
        radial = np.vecdot(direction, velocity)[..., None]
        # For each station and coordinate: its value, and then its row of the Jacobian.
        legs = np.zeros((*offset_m.shape[:-1], 2, 1 + 2 * size))
        legs[..., 0, :1], legs[..., 0, 1 : 1 + size] = distance_m, direction
        legs[..., 1, :1], legs[..., 1, 1 + size :] = -radial, -direction
        legs[..., 1, 1 : 1 + size] = (radial * direction - velocity) / distance_m
        legs /= self.bin_sizes[:, None]
        links = legs.take(self.link_ends[:, 0], -3) + legs.take(self.link_ends[:, 1], -3)
        if self.has_arrays:
            receivers = slice(len(self.tx_m), None)
            towards = self.directions(position_of(state))[..., receivers, None, :]
            angles = np.zeros((*towards.shape[:-2], 2, 1 + 2 * size))
            angles[..., 0] = np.vecdot(self.angle_axes, towards)
            across = (self.angle_axes - angles[..., :1] * towards)[..., :size]
            angles[..., 1 : 1 + size] = across / distance_m[..., receivers, None, :]
            links = np.concatenate([links, angles.take(self.link_rx, -3)], -2)
        return links[..., 0], links[..., 1:]

    @cached_property
    def _stations_by_dimensions(self) -> dict[int, tuple[Floats, Floats]]:
        """The stations (P + Q, d) on d axes, and the squared height (P + Q,) that those omit."""
        above_m = self.stations_m[:, 2] - self.plane_height_m
        return {2: (self.stations_m[:, :2].copy(), above_m**2), 3: (self.stations_m, 0 * above_m)}

    def _legs(self, position_m: Floats) -> tuple[Floats, Floats]:
        """From each station to positions (..., d): offsets (..., P + Q, d), distances (..., 1)."""
        stations_m, omitted_m2 = self._stations_by_dimensions[position_m.shape[-1]]
        offset_m = position_m[..., None, :] - stations_m
        distance_m = np.sqrt(np.vecdot(offset_m, offset_m) + omitted_m2)
        return offset_m, np.maximum(distance_m, NEAREST_M)[..., None]
