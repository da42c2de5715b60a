"""The likelihood of several paths on a link, from two tables and at a cost that no mask changes.

A path at coordinates p has the samples a(p), of norm 1. All that the samples y tell of any set of
paths is in the correlation c(p) = a(p)^H y and the ambiguity function A(p - q) = a(p)^H a(q).
With G_tu = A(p_t - p_u), the best amplitudes are G^-1 c, and the log-likelihood ratio against
noise is c^H G^-1 c.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats, Ints
from isacnet_signal.compiled import compiled, inner
from isacnet_signal.correlator import Echoes
from isacnet_signal.interpolation import TAPS, interpolate, set_taps
from isacnet_signal.window import CELLS_PER_BIN, PADDING_CELLS

# Added to G's diagonal, since two paths may fall on one point. It outweighs the tables' own error.
RIDGE = 1e-7


class Tables(NamedTuple):
    """Maps are complex, with real and imaginary parts side by side."""

    correlation: Floats  # (l, D, 2V) on the search's window, padded
    origin: Floats  # (l, 2) the coordinates of each map's first cell
    tx: Ints  # (l,)
    ambiguity: Floats  # (P, D', 2V') with no offset at the middle cell
    at_zero: Complexes  # (P, 6) its value and derivatives there, in the order of `interpolate`

    def only(self, links: Bools) -> "Tables":
        if links.all():
            return self
        return self._replace(
            correlation=self.correlation[links], origin=self.origin[links], tx=self.tx[links]
        )


class LinkFit(NamedTuple):
    """Up to T paths on one link, with the amplitudes that fit best, and room to work them out."""

    coordinates: Floats  # (T, 2), which the caller sets
    amplitude: Complexes  # (T,)
    own: Floats  # (T,) how much less would be explained without this path
    gradient: Floats  # (2T,) by the paths' (delay, Doppler) pairs
    information: Floats  # (2T, 2T) on those, with the amplitudes eliminated
    terms: Complexes  # (T, T + 1, 6) A(p_t - p_u) with its derivatives, and last c(p_t)
    inverse: Complexes  # (T + 1, T) G^-1, and one more row
    taps: Floats

    @classmethod
    def room_for(cls, paths: int) -> "LinkFit":
        return cls(
            np.zeros((paths, 2)),
            np.zeros(paths, complex),
            np.zeros(paths),
            np.zeros(2 * paths),
            np.zeros((2 * paths, 2 * paths)),
            np.zeros((paths, paths + 1, 6), complex),
            np.zeros((paths + 1, paths), complex),
            np.zeros((2, 3, TAPS)),
        )


@lru_cache(1)  # a receiver's modes ask for the same frame's in turn
def tables_of(echoes: Echoes) -> Tables:
    padded = Echoes(echoes.correlator.padded, echoes.samples, echoes.receivers)
    ambiguity, at_zero = echoes.correlator.ambiguity
    return Tables(
        padded.correlation.view(float), padded.origin, echoes.tx, ambiguity.view(float), at_zero
    )


def blank_tables(links: int) -> Tables:
    """The smallest there are, with nothing in them."""
    cells = 2 * PADDING_CELLS + 1
    return Tables(
        np.zeros((links, cells, 2 * cells)),
        np.zeros((links, 2)),
        np.zeros(links, int),
        np.zeros((1, 3 * cells, 6 * cells)),
        np.zeros((1, 6), complex),
    )


@inner
def fit_link(tables: Tables, link: int, paths: int, fit: LinkFit) -> float:
    """Fill in `fit` for its first `paths` coordinates. Returns the log-likelihood ratio.

    With B the derivatives of G by its first argument, and H minus its second derivatives, the
    information on paths t and u, of amplitudes a, is 2 Re(a_t* a_u (H - B G^-1 B^H)).
    """
    at, terms, inverse, amplitude = fit.coordinates, fit.terms, fit.inverse, fit.amplitude
    ambiguity = tables.ambiguity[tables.tx[link]]
    for t in range(paths):
        row = (at[t, 0] - tables.origin[link, 0]) * CELLS_PER_BIN
        column = (at[t, 1] - tables.origin[link, 1]) * CELLS_PER_BIN
        interpolate(tables.correlation[link], row, column, fit.taps, terms[t, paths])
        for entry in range(6):
            terms[t, t, entry] = tables.at_zero[tables.tx[link], entry]
        for u in range(t):
            row = (at[t, 0] - at[u, 0]) * CELLS_PER_BIN + ambiguity.shape[0] // 2
            column = (at[t, 1] - at[u, 1]) * CELLS_PER_BIN + ambiguity.shape[1] // 4
            interpolate(ambiguity, row, column, fit.taps, terms[t, u])
            for entry in range(6):  # A(-p) is the conjugate of A(p)
                mirrored = terms[t, u, entry].conjugate()
                terms[u, t, entry] = -mirrored if 1 <= entry <= 2 else mirrored
    _invert(terms, inverse, paths)

    explained = 0.0
    for t in range(paths):
        amplitude[t] = 0j
        for u in range(paths):
            amplitude[t] += inverse[t, u] * terms[u, paths, 0]
        explained += (terms[t, paths, 0].conjugate() * amplitude[t]).real
        fit.own[t] = (amplitude[t].conjugate() * amplitude[t]).real / inverse[t, t].real
    coupling = inverse[paths]  # one row of B G^-1
    for a in range(2 * paths):
        t, i = a >> 1, a & 1
        slope = terms[t, paths, 1 + i]
        for u in range(paths):
            slope -= terms[t, u, 1 + i] * amplitude[u]
            coupling[u] = 0j
            for v in range(paths):
                coupling[u] += terms[t, v, 1 + i] * inverse[v, u]
        fit.gradient[a] = 2 * (amplitude[t].conjugate() * slope).real
        for b in range(a + 1):
            u, j = b >> 1, b & 1
            bend = -terms[t, u, 3 + i + j]
            for v in range(paths):
                bend -= coupling[v] * terms[u, v, 1 + j].conjugate()
            bend *= amplitude[t].conjugate() * amplitude[u]
            fit.information[a, b] = fit.information[b, a] = 2 * bend.real
    return explained


@inner
def _invert(terms: Complexes, inverse: Complexes, paths: int) -> None:
    """G^-1, by Gauss-Jordan elimination. G is positive definite, so it needs no pivoting."""
    for t in range(paths):
        for u in range(paths):
            inverse[t, u] = terms[t, u, 0]
        inverse[t, t] = 1 + RIDGE
    for pivot in range(paths):
        scale, inverse[pivot, pivot] = 1 / max(inverse[pivot, pivot].real, RIDGE), 1
        for u in range(paths):
            inverse[pivot, u] *= scale
        for t in range(paths):
            if t != pivot:
                factor, inverse[t, pivot] = inverse[t, pivot], 0
                for u in range(paths):
                    inverse[t, u] -= factor * inverse[pivot, u]


def without_paths(tables: Tables, coordinates: Floats, amplitude: Complexes) -> Tables:
    """What is left once paths at (l, T, 2), of amplitudes (l, T), are taken from the samples."""
    rest = tables._replace(correlation=tables.correlation.copy())
    lines = np.empty((2, rest.correlation.shape[2] + 2 * TAPS))
    paths = np.ascontiguousarray(coordinates), np.ascontiguousarray(amplitude)
    _subtract(rest, rest.ambiguity.ravel(), *paths, np.empty((2, 3, TAPS)), lines)
    return rest


@compiled
def _subtract(
    tables: Tables,
    ambiguity: Floats,
    coordinates: Floats,
    amplitude: Complexes,
    taps: Floats,
    lines: Floats,
) -> None:
    """A path's map is the ambiguity function, moved: by the same part of a cell in every cell.

    `ambiguity` is the table's, flattened.
    """
    links, rows, width = tables.correlation.shape
    between_rows, moved = lines[0], lines[1, :width]
    high, wide = tables.ambiguity.shape[1], tables.ambiguity.shape[2] // 2
    for link in range(links):
        for t in range(amplitude.shape[1]):
            real, imag = amplitude[link, t].real, amplitude[link, t].imag
            if real == 0 and imag == 0:
                continue
            row = high // 2 + (tables.origin[link, 0] - coordinates[link, t, 0]) * CELLS_PER_BIN
            column = wide // 2 + (tables.origin[link, 1] - coordinates[link, t, 1]) * CELLS_PER_BIN
            top = set_taps(row, high - rows, taps[0])
            left = 2 * set_taps(column, wide - width // 2, taps[1])
            for i in range(rows):
                first = (tables.tx[link] * high + top + i) * 2 * wide + left
                _filter(ambiguity, first, 2 * wide, taps[0, 0], between_rows)
                _filter(between_rows, 0, 2, taps[1, 0], moved)
                out = tables.correlation[link, i]
                for k in range(width // 2):
                    out[2 * k] -= real * moved[2 * k] - imag * moved[2 * k + 1]
                    out[2 * k + 1] -= real * moved[2 * k + 1] + imag * moved[2 * k]


@inner
def _filter(source: Floats, first: int, stride: int, taps: Floats, out: Floats) -> None:
    for k in range(len(out)):
        total = 0.0
        for tap in range(TAPS):
            total += taps[tap] * source[np.uint64(first + k + stride * tap)]
        out[k] = total
