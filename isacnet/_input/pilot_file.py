"""A recording's pilots: one set, one for each frame, or sets that each hold from some frame on."""

from collections.abc import Iterable, Iterator
from itertools import repeat

import numpy as np

from isacnet._input.array_file import ArrayFile
from isacnet._input.grid_array import GridArray
from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Complexes, Ints
from isacnet_model.geometry import Deployment
from isacnet_model.pilots import Pilots
from isacnet_model.scenario import Scenario
from isacnet_nodes.job import Replayed

FROM_FRAME = "pilots_from_frame"
_PILOT_RANGE = (1e-15, 1e9)  # whose squares and sums stay within single precision
_SAME_SHARE = 1e-5  # of an amplitude: room for single precision


class PilotFile:
    def __init__(self, file: ArrayFile, scenario: Scenario) -> None:
        self._file, self._array = file, GridArray(file, "pilots", scenario, of_pilots=True)
        self.is_unfinished = file.is_unfinished
        self.subcarriers, sets = self._array.subcarriers, self._array.frames
        self.frames = None if sets == 1 or FROM_FRAME in file else sets  # None is any number
        self._terms = [1] * (sets - 1)  # in frames, of all sets but the last
        if FROM_FRAME in file:
            starts = file.finite(FROM_FRAME, "iuf").ravel().astype(int)
            self._terms = np.diff(starts).tolist()
            matches = len(starts) == sets or (file.is_unfinished and len(starts) == sets - 1)
            if not matches or starts[0] or min(self._terms, default=1) < 1:
                raise file.error(
                    f"`{FROM_FRAME}` must rise from 0, with an entry for each of the {sets} sets "
                    "in `pilots`"
                )

    def each_frame(self) -> Iterator[Complexes]:
        """(P, N, M), without end. It is the same array for as long as a set holds."""
        for index, stored in enumerate(self._array.read(len(self._terms) + 1)):
            grids = stored[:, 0]
            self._check(grids, f" of set {index}" * bool(self._terms))
            is_last = index == len(self._terms)
            yield from repeat(grids) if is_last else repeat(grids, self._terms[index])

    def _check(self, grids: Complexes, which: str) -> None:
        if not np.isfinite(grids).all():
            raise self._file.error(f"`pilots`{which} holds NaN or infinity")
        shared = np.argwhere(np.count_nonzero(grids, axis=0) > 1)
        if len(shared):
            raise self._file.error(
                f"`pilots`{which} overlap: {len(shared)} REs belong to more than one transmitter, "
                f"the first at subcarrier {shared[0, 0]}, symbol {shared[0, 1]}, counting from 0"
            )
        if not _PILOT_RANGE[0] < np.abs(grids).max() < _PILOT_RANGE[1]:
            raise self._file.error(
                f"`pilots`{which} are all 0, or their largest is not between "
                f"{_PILOT_RANGE[0]:g} and {_PILOT_RANGE[1]:g}"
            )


def as_replayed(
    frames: Iterable[tuple[Complexes, Complexes]], scenario: Scenario
) -> Iterator[Replayed]:
    """From each frame's echoes (Q, K, N, M) and pilots (P, N, M). What was lost becomes exactly 0.

    New pilots cost the nodes all their tables and thresholds. So where only the phases are new,
    the echoes are turned to what the pilots in force would have given, which loses nothing.
    """
    in_force: tuple[Complexes, Pilots] | None = None
    by_row = scenario.recording.element_order == "by-row"
    elements = [_stored_at(one, by_row) for one in Deployment.of(scenario).apertures]
    for echo, sent in frames:
        if in_force is None or not (sent is in_force[0] or _alike(sent, in_force[0])):
            in_force = sent, Pilots.from_grids(sent)
        if sent is not in_force[0]:
            echo = echo * np.exp(1j * (np.angle(in_force[0].sum(0)) - np.angle(sent.sum(0))))
        grids = np.ascontiguousarray(np.where(np.isfinite(echo), echo, 0), np.complex64)
        yield Replayed([grid[own] for grid, own in zip(grids, elements, strict=True)], in_force[1])


def _stored_at(aperture: Aperture, by_row: bool) -> Ints:
    """([K]) where each element stands among a file's antennas."""
    places: Ints = np.arange(aperture.elements)
    if by_row:
        places = places.reshape(aperture.rows, aperture.columns).T
    return places.reshape(aperture.element_axis)


def _alike(one: Complexes, other: Complexes) -> bool:
    return np.allclose(np.abs(one), np.abs(other), rtol=_SAME_SHARE, atol=0)
