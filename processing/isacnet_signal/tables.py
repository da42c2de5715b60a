"""All that a link's samples y tell of any set of paths, in two tables.

A path at coordinates p has the samples a(p), of norm 1. The tables are the correlation
c(p) = a(p)^H y, and the ambiguity function A(p - q) = a(p)^H a(q).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats, Ints
from isacnet_signal.compiled import compiled, inner
from isacnet_signal.correlator import ArrayEchoes, Echoes
from isacnet_signal.interpolation import TAPS, set_taps
from isacnet_signal.profiles import Profiles
from isacnet_signal.window import CELLS_PER_BIN, PADDING_CELLS

# Added to the ambiguity of a path with itself, since two paths may fall on one point. It outweighs
# the tables' own error.
RIDGE = 1e-7


class Tables(NamedTuple):
    """Maps are complex, with real and imaginary parts side by side."""

    correlation: Floats  # (l, D, 2V) on the search's window, padded; with arrays, of no links
    origin: Floats  # (l, 2) the delay and Doppler of each map's first cell
    tx: Ints  # (l,)
    ambiguity: Floats  # (P, D', 2V') of the masks, with no offset at the middle cell
    rough_ambiguity: Floats  # the same in single precision, and flat
    at_zero: Complexes  # (P, 6) its value and derivatives there, in the order of `interpolate`
    profiles: Profiles | None = None  # with arrays, they hold the correlation

    @property
    def coordinate_count(self) -> int:
        return 2 if self.profiles is None else 4

    @property
    def of_array(self) -> Profiles:
        assert self.profiles is not None
        return self.profiles

    @property
    def shape(self) -> tuple[int, int]:
        """D and V"""
        return self.correlation.shape[1], self.correlation.shape[2] // 2

    def only(self, links: Bools) -> "Tables":
        if links.all():
            return self
        some = self._replace(origin=self.origin[links], tx=self.tx[links])
        if self.profiles is None:
            return some._replace(correlation=self.correlation[links])
        return some._replace(profiles=self.profiles.only(links))

    @classmethod
    def joined(cls, parts: "list[Tables]") -> "Tables":
        """The links of several receivers with arrays."""
        return parts[0]._replace(
            origin=np.concatenate([one.origin for one in parts]),
            tx=np.concatenate([one.tx for one in parts]),
            profiles=Profiles.joined([one.of_array for one in parts]),
        )


@lru_cache(1)  # a receiver's modes ask for the same frame's in turn
def tables_of(echoes: Echoes) -> Tables:
    correlator, (ambiguity, at_zero) = echoes.correlator.padded, echoes.correlator.ambiguity
    masks = echoes.tx, ambiguity.view(float), echoes.correlator.rough_ambiguity, at_zero
    if not isinstance(echoes, ArrayEchoes):
        padded = Echoes(correlator, echoes.samples, echoes.receivers)
        return Tables(padded.correlation.view(np.float32), padded.origin, *masks)
    cells, weights = correlator.profiles(echoes.samples, echoes.receiver)
    links, (delays, dopplers) = len(cells), correlator.window.shape
    start, shape = np.arange(links) * 2 * cells[0].size, np.tile(echoes.aperture.shape, (links, 1))
    profiles = Profiles(cells.view(np.float32).ravel(), start, shape, weights, *_nothing(links))
    origin = correlator.origin[echoes.receiver, :, 0]
    return Tables(np.empty((0, delays, 2 * dopplers), np.float32), origin, *masks, profiles)


def _nothing(links: int) -> tuple[Floats, Complexes, Floats, Floats]:
    """No taken paths, and no peaks."""
    places, numbers = np.zeros((links, 0, 4)), np.zeros((links, 0))
    return places, numbers.astype(complex), places, numbers


def blank_tables(links: int, has_arrays: bool = False) -> Tables:
    """The smallest there are, with nothing in them."""
    cells, profiles = 2 * PADDING_CELLS + 1, None
    if has_arrays:
        start, shape = np.zeros(links, int), np.ones((links, 2), int)
        weights = np.zeros((1, cells, 1), complex)
        profiles = Profiles(
            np.zeros(2 * cells, np.float32), start, shape, weights, *_nothing(links)
        )
    return Tables(
        np.zeros((links, cells, 2 * cells), np.float32),
        np.zeros((links, 2)),
        np.zeros(links, int),
        np.zeros((1, 3 * cells, 6 * cells)),
        np.zeros(18 * cells**2, np.float32),
        np.zeros((1, 6), complex),
        profiles,
    )


def without_paths(tables: Tables, coordinates: Floats, amplitude: Complexes) -> Tables:
    """What is left once paths at (l, T, C), of amplitudes (l, T), are taken from the samples."""
    if (profiles := tables.profiles) is not None:
        taken = np.concatenate([profiles.taken, coordinates], 1)
        amplitude = np.concatenate([profiles.amplitude, amplitude], 1)
        return tables._replace(profiles=profiles._replace(taken=taken, amplitude=amplitude))
    rest = tables._replace(correlation=tables.correlation.copy())
    lines = np.empty((4, rest.correlation.shape[2] + 2 * TAPS), np.float32)
    paths = np.ascontiguousarray(coordinates), np.ascontiguousarray(amplitude)
    _subtract(rest, *paths, np.empty((2, 3, TAPS)), lines)
    return rest


@compiled
def _subtract(
    tables: Tables,
    coordinates: Floats,
    amplitude: Complexes,
    taps: Floats,
    lines: Floats,
) -> None:
    """A path's map is the ambiguity function, moved: by the same part of a cell in every cell."""
    links, rows, width = tables.correlation.shape
    ambiguity, between_rows, moved = tables.rough_ambiguity, lines[0], lines[1, :width]
    high, wide = tables.ambiguity.shape[1], tables.ambiguity.shape[2] // 2
    for link in range(links):
        for t in range(amplitude.shape[1]):
            real, imag = np.float32(amplitude[link, t].real), np.float32(amplitude[link, t].imag)
            if real == 0 and imag == 0:
                continue
            row = high // 2 + (tables.origin[link, 0] - coordinates[link, t, 0]) * CELLS_PER_BIN
            column = wide // 2 + (tables.origin[link, 1] - coordinates[link, t, 1]) * CELLS_PER_BIN
            top = set_taps(row, high - rows, taps[0])
            left = 2 * set_taps(column, wide - width // 2, taps[1])
            for tap in range(TAPS):
                lines[2, tap], lines[3, tap] = taps[0, 0, tap], taps[1, 0, tap]
            for i in range(rows):
                first = (tables.tx[link] * high + top + i) * 2 * wide + left
                _filter(ambiguity, first, 2 * wide, lines[2], between_rows)
                _filter(between_rows, 0, 2, lines[3], moved)
                out = tables.correlation[link, i]
                for k in range(width // 2):
                    out[2 * k] -= real * moved[2 * k] - imag * moved[2 * k + 1]
                    out[2 * k + 1] -= real * moved[2 * k + 1] + imag * moved[2 * k]


@inner
def _filter(source: Floats, first: int, stride: int, taps: Floats, out: Floats) -> None:
    for k in range(len(out)):
        total = np.float32(0)
        for tap in range(TAPS):
            total += taps[tap] * source[np.uint64(first + k + stride * tap)]
        out[k] = total
