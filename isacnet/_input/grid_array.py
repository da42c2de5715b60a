"""An array of resource grids, from a file's axes and order of subcarriers to ours."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from isacnet._input.array_file import ArrayFile
from isacnet._input.array_stores import Array
from isacnet_model.arrays import Complexes
from isacnet_model.errors import InputError
from isacnet_model.scenario import Recording, Scenario

_OURS = Recording().axes  # for pilots, "receivers" stands for the transmitters


class GridArray:
    def __init__(self, file: ArrayFile, name: str, scenario: Scenario, of_pilots: bool) -> None:
        """Pilots may be real, and may keep to the usual axes whatever `recording.axes` says."""
        self._file, self._name, self._settings = file, name, scenario.recording
        self._stations = "transmitters" if of_pilots else "receivers"
        subcarriers, symbols = scenario.ofdm.shape
        stations = len(scenario.tx if of_pilots else scenario.rx)
        self._sizes = {"receivers": stations, "subcarriers": subcarriers, "symbols": symbols}
        antennas = 1 if of_pilots else scenario.most_elements
        self._sizes |= {"antennas": antennas, "iq": 2}
        header, given = file.header(name), self._settings.axes
        self._shape, is_real = header.shape, header.dtype.kind != "c"
        orders = [given] if antennas > 1 else [_without(given, "antennas"), given]
        orders += [_without(_OURS, "antennas")] * of_pilots
        options = [reading for order in orders for reading in _readings(order, is_real)]
        fitting = [axes for axes in options if self._fits(axes)]
        if not fitting:
            raise self._misfit(orders[0])
        self._axes = fitting[0]
        if is_real and "iq" not in self._axes and not of_pilots:
            raise file.error(
                f"`{name}` must be complex, or have a last axis of I and Q, not {header.dtype.name}"
            )
        sizes = self._sizes_by(self._axes)
        self.frames = sizes.get("frames", 1)
        self.subcarriers = sizes["subcarriers"] + self._settings.dc_left_out
        if not self.frames:
            raise file.error(f"`{name}` holds no frames")

    def read(self, frames: int) -> Iterator[Complexes]:
        """The first frames, each (stations, antennas, N, M) with its subcarriers ascending."""
        stored = self._axes[: len(self._shape)]
        if "frames" in stored:
            entries = self._file.slices(self._name, stored.index("frames"), frames)
        else:
            entries = iter([self._file.read(self._name)])
        return (self._arranged(one, [a for a in stored if a != "frames"]) for one in entries)

    def _arranged(self, values: Array, axes: list[str]) -> Complexes:
        wanted = [*_OURS[1:], "iq"]
        axes = axes + [axis for axis in wanted if axis not in axes]
        values = np.expand_dims(values, tuple(range(values.ndim, len(axes))))
        values = values.transpose([axes.index(axis) for axis in wanted])
        if values.shape[-1] == 2:
            middle = (np.iinfo(values.dtype).max + 1) / 2 if values.dtype.kind == "u" else 0.0
            grids = (values[..., 0] - middle) + 1j * (values[..., 1] - middle)
        else:
            grids = values[..., 0].astype(np.result_type(values, np.complex64), copy=False)
        below_dc = (grids.shape[2] + self._settings.dc_left_out) // 2
        if self._settings.subcarrier_order == "fft":
            grids = np.roll(grids, below_dc, 2)
        return np.insert(grids, below_dc, 0, 2) if self._settings.dc_left_out else grids

    def _sizes_by(self, axes: tuple[str, ...]) -> dict[str, int]:
        """MATLAB drops the last axes if their size is 1."""
        return dict(zip(axes, self._shape + (1,) * len(axes), strict=False))

    def _fits(self, axes: tuple[str, ...]) -> bool:
        found = {"receivers": 1, "antennas": 1, "iq": 2} | self._sizes_by(axes)
        if self._settings.dc_left_out and found["subcarriers"] + 1 == self._sizes["subcarriers"]:
            found["subcarriers"] += 1  # ofdm.subcarriers may count DC or not
        return len(self._shape) <= len(axes) and all(found[a] == n for a, n in self._sizes.items())

    def _misfit(self, axes: tuple[str, ...]) -> InputError:
        names = ", ".join(axes).replace("receivers", self._stations)
        sizes = ", ".join(str(self._sizes.get(axis, "...")) for axis in axes)
        hint = ""
        if "receivers" not in axes and self._sizes["receivers"] > 1:
            hint = f" for each of {self._sizes['receivers']} {self._stations}; see recording.axes"
        elif "antennas" not in axes and self._sizes["antennas"] > 1:
            hint = f" for each of {self._sizes['antennas']} antennas; see recording.axes"
        elif "antennas" not in axes and len(self._shape) > len(axes) and self._shape[-1] != 2:
            hint = "; an axis of antennas needs an rx.array of that size"
        elif not Counter(self._sizes[a] for a in axes if a in _OURS[1:]) - Counter(self._shape):
            hint = "; its axes seem to be swapped, and recording.axes gives their order"
        return self._file.error(
            f"`{self._name}` has shape {self._shape}, but the scenario needs "
            f"({names}) = ({sizes}){hint}"
        )


def _without(axes: tuple[str, ...], *some: str) -> tuple[str, ...]:
    return tuple(axis for axis in axes if axis not in some)


def _readings(axes: tuple[str, ...], is_real: bool) -> list[tuple[str, ...]]:
    """A lone frame or station needs no axis, and real numbers may end in an axis of I and Q."""
    left_out = ((), ("frames",), ("frames", "receivers"))
    plain = [_without(axes, *some, "iq") for some in left_out]
    if not is_real:
        return plain
    paired = axes if "iq" in axes else (*axes, "iq")
    return [_without(paired, *some) for some in left_out] + plain
