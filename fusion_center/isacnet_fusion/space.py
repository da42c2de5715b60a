"""Where the search looks, and how the links that took part see that space."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from isacnet_model import bounds
from isacnet_model.arrays import Bools, Floats, Ints
from isacnet_model.consistency import NEAREST_STATION_M
from isacnet_model.geometry import Deployment, position_of, velocity_of
from isacnet_signal.correlator import Correlator

Rectangle = tuple[float, float, float, float]  # two coordinates in bins, each then its half-width
_FLAT = 0.3  # stations this thin, over their width, may give a near mirror image


class Frame(NamedTuple):
    """The same in plain arrays, for the kernels."""

    stations_m: Floats  # (S, 3); in a planar search, z counts from the plane
    ends: Ints  # (l, 2) each link's stations
    bin_sizes: Floats  # (2,) m per delay bin, and m/s per Doppler bin
    sharpness: Floats  # (l, C) a peak falls by (sharpness x offset in bins)^2 / 2 of its height
    area_m: Floats  # (d, 2)
    max_speed_mps: float
    margins: Floats  # (2,) how far an estimate may pass those two, in m and m/s
    angle_axes: Floats | None  # (l, 2, 3) from a direction to each link's angles, if it has any


class Space:
    def __init__(self, deployment: Deployment, correlator: Correlator, links: Ints) -> None:
        """`links` (l,) are the network's links that took part, in the evidence's order."""
        self.deployment, self.links, self._correlator = deployment, links, correlator
        self.pilots = pilots = correlator.pilots
        self.dimensions, self.tx = deployment.dimensions, deployment.link_tx[links]
        self._rx, self.periods = deployment.link_rx[links], deployment.periods[links]
        self.unit_information = bounds.link_unit_information(deployment, pilots.unit_information)[
            links
        ]
        self.unit_covariance = bounds.unit_covariance(self.unit_information)
        self.measures = deployment.position_measures[
            links
        ].tolist()  # (l,) d of them fix a position
        self._noise_levels: dict[float, Floats] = {}
        stations_m = deployment.stations_m.copy()
        stations_m[:, 2] -= deployment.plane_height_m * (self.dimensions == 2)
        # A state may leave the search a little, so that a target on its edge is not biased.
        extents = [np.diff(deployment.area_m).min(), deployment.max_speed_mps]
        self.frame = Frame(
            stations_m,
            deployment.link_ends[links],
            deployment.bin_sizes,
            np.sqrt(np.diagonal(self.unit_information, axis1=1, axis2=2)).copy(),
            deployment.area_m,
            float(deployment.max_speed_mps),
            np.minimum(deployment.bin_sizes, extents) / 4,
            deployment.angle_axes[self._rx] if deployment.has_arrays else None,
        )

    def holds(self, states: Floats) -> Bools:
        """Whether states (..., 2d) lie in the search proper, without its margins."""
        (low_m, high_m), position_m = self.deployment.area_m.T, position_of(states)
        slow = np.linalg.norm(velocity_of(states), axis=-1) <= self.deployment.max_speed_mps
        return np.asarray(slow & ((low_m <= position_m) & (position_m <= high_m)).all(-1))

    def clipped(self, states: Floats) -> Floats:
        """The nearest states (..., 2d) in the search proper."""
        speed_mps = np.linalg.norm(velocity_of(states), axis=-1, keepdims=True)
        velocity = velocity_of(states) / np.maximum(speed_mps / self.deployment.max_speed_mps, 1)
        return np.concatenate(
            [np.clip(position_of(states), *self.deployment.area_m.T), velocity], -1
        )

    def mirror_image(self, state: Floats) -> Floats | None:
        """A state (2d,) seen across the stations' plane or line, if there is one and it fits.

        Stations only near a plane give only a rough image, so one just outside is brought in.
        """
        if self._mirror is None:
            return None
        point_m, normal = self._mirror
        across = np.array([position_of(state) - point_m, velocity_of(state)]) @ normal
        image = state - 2 * np.outer(across, normal).ravel()
        inside = self.clipped(image)
        return (
            inside if np.abs(position_of(inside - image)).max() <= self.frame.margins[0] else None
        )

    def noise_level(self, chance: float) -> Floats:
        """(l,) the strength that a link's map of noise reaches with that chance."""
        if chance not in self._noise_levels:
            by_rx = [self._correlator.noise_level(chance, one) for one in self.deployment.apertures]
            self._noise_levels[chance] = np.array(by_rx)[self._rx, self.tx]
        return self._noise_levels[chance]

    def can_fix(self, links: Bools) -> bool:
        """Whether these links (l,) measure as many things about a position as it has axes."""
        return bool(np.dot(self.measures, links) >= self.dimensions)

    def antenna_gain(self, states: Floats) -> Floats:
        """(..., l) of the patterns and of the array, towards states (..., 2d)."""
        gain = self.deployment.pattern_gain(position_of(states)) * self.deployment.link_elements
        return np.asarray(gain[..., self.links])

    def relative_strength(self, state: Floats) -> Floats:
        """(l,) in proportion to the strengths that the radar equation gives a target there."""
        legs_m = np.maximum(self.deployment.distances_m(position_of(state)), NEAREST_STATION_M)
        power_w = self.pilots.total_power_w[self.tx] * self.antenna_gain(state)
        return np.asarray(power_w / legs_m.prod(0)[self.links] ** 2)

    @cached_property
    def _mirror(self) -> tuple[Floats, Floats] | None:
        """A point of the stations' best plane (or line, in a planar search), and its normal."""
        used_m = self.frame.stations_m[np.unique(self.frame.ends), : self.dimensions]
        spreads, axes = np.linalg.eigh(np.cov(used_m.T))
        return (used_m.mean(0), axes[:, 0]) if spreads[0] <= _FLAT**2 * spreads[-1] else None
