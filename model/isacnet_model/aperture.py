"""A station's antenna: a planar array of like elements, of which one element is the smallest.

Its boresight is local +x, and local to global is Rz(yaw) Ry(pitch) Rx(roll), so a positive pitch
points down. Element `row + rows * column` stands at local y = (column - (columns - 1) / 2) d_h and
z = ((rows - 1) / 2 - row) d_v. A path from the unit direction r turns it by exp(+2j pi e . r), for
its place e in wavelengths. These are the conventions of 3GPP TR 38.901 and Sionna.

A direction's two angle coordinates are in bins, as delay and Doppler are: columns d_h r_y across
and rows d_v r_z upwards, for local r. One bin is a beam's width, and the array sees them repeat
after `columns` and `rows` bins.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_model.scenario import Antenna, AntennaArray

# In power: an image that the antennas' patterns make this much weaker is not believed.
TOLD_BY_PATTERNS = 10
_PEAK_DBI, _BEAMWIDTH_DEG, _FLOOR_DB = 8, 65, 30  # TR 38.901, table 7.3-1


@dataclass(frozen=True)
class Aperture:
    rows: int = 1
    columns: int = 1
    spacing: tuple[float, float] = (0.5, 0.5)  # d_v and d_h, in wavelengths
    orientation_deg: tuple[float, float, float] = (0, 0, 0)
    pattern: str = "iso"

    @classmethod
    def of(cls, written: Antenna | AntennaArray | None) -> Self:
        return cls() if written is None else cls(**dict(written))

    @property
    def elements(self) -> int:
        return self.rows * self.columns

    @property
    def shape(self) -> tuple[int, int]:
        """Elements across and upwards, which are also the periods of the angles, in bins."""
        return self.columns, self.rows

    @property
    def element_axis(self) -> tuple[int, ...]:
        """The axis that its samples start with: (K,), and none for a single antenna."""
        return (self.elements,) if self.elements > 1 else ()

    @cached_property
    def axes(self) -> Floats:
        """(3, 3) the local x, y and z, each a row in global coordinates."""
        turned = np.eye(3)
        for angle, plane in zip(np.radians(self.orientation_deg), (0, 2, 1), strict=True):
            i, j, step = plane, (plane + 1) % 3, np.eye(3)
            step[i, i] = step[j, j] = np.cos(angle)
            step[j, i], step[i, j] = np.sin(angle), -np.sin(angle)
            turned = turned @ step
        return turned.T

    @cached_property
    def angle_axes(self) -> Floats:
        """(2, 3) from a unit direction to its angle coordinates; 0 along a single element."""
        counts = np.array(self.shape)
        return np.asarray(self.axes[1:] * (counts * self.spacing[::-1] * (counts > 1))[:, None])

    @cached_property
    def turn(self) -> Floats:
        """(K, 2) the radians by which a bin of each angle turns each element."""
        column, row = np.divmod(np.arange(self.elements), self.rows)
        places = np.column_stack([column - (self.columns - 1) / 2, (self.rows - 1) / 2 - row])
        return np.asarray(2 * np.pi * places / self.shape)

    @cached_property
    def unit_information(self) -> Floats:
        """(2, 2) on the angles, at an SNR of 1 over all elements together."""
        return np.diag(2 * (self.turn**2).mean(0))

    def steering(self, angles: Floats) -> Complexes:
        """Angle coordinates (..., 2) to the factor on each element, (..., K)."""
        return np.asarray(np.exp(1j * angles @ self.turn.T))

    def gain(self, direction: Floats) -> Floats:
        """Unit directions (..., 3) to one element's power gain (...) over an isotropic one."""
        if self.pattern == "iso":
            return np.ones(direction.shape[:-1])
        x, y, z = np.moveaxis(direction @ self.axes.T, -1, 0)
        off_deg = np.degrees([np.arcsin(np.clip(z, -1, 1)), np.arctan2(y, x)])
        loss_db = np.minimum(12 * ((off_deg / _BEAMWIDTH_DEG) ** 2).sum(0), _FLOOR_DB)
        return np.asarray(10 ** ((_PEAK_DBI - loss_db) / 10))
