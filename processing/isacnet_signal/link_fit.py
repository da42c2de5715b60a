"""The likelihood of several paths on a link, from its tables and at a cost that no mask changes.

With c the correlation at each path and G_tu = A(p_t - p_u), the best amplitudes are G^-1 c, and
the log-likelihood ratio against noise is c^H G^-1 c.
"""

from typing import NamedTuple

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_signal.compiled import inner
from isacnet_signal.interpolation import TAPS, interpolate
from isacnet_signal.profiles import (
    Profiles,
    coordinate_count,
    correlate_profiles,
    times_array_factor,
)
from isacnet_signal.tables import RIDGE, Tables
from isacnet_signal.window import CELLS_PER_BIN

_NO_ROOM = np.empty((0, 0))


class LinkFit(NamedTuple):
    """Up to T paths on one link, with the amplitudes that fit best, and room to work them out."""

    coordinates: Floats  # (T, C), which the caller sets
    amplitude: Complexes  # (T,)
    own: Floats  # (T,) how much less would be explained without this path
    gradient: Floats  # (CT,) by each path's coordinates in turn
    information: Floats  # (CT, CT) on those, with the amplitudes eliminated
    terms: Complexes  # (T + 1, T + 1, n) A(p_t - p_u) with its derivatives, and last c(p_t)
    inverse: Complexes  # (T + 1, T) G^-1, and one more row
    taps: Floats
    room: Floats

    @classmethod
    def room_for(cls, paths: int, tables: Tables) -> "LinkFit":
        axes = tables.coordinate_count
        return cls(
            np.zeros((paths, axes)),
            np.zeros(paths, complex),
            np.zeros(paths),
            np.zeros(axes * paths),
            np.zeros((axes * paths, axes * paths)),
            np.zeros((paths + 1, paths + 1, (axes + 1) * (axes + 2) // 2), complex),
            np.zeros((paths + 1, paths), complex),
            np.zeros((2, 3, TAPS)),
            _NO_ROOM if tables.profiles is None else tables.profiles.room(),
        )


@inner
def fit_link(tables: Tables, link: int, paths: int, fit: LinkFit) -> float:
    """Fill in `fit` for its first `paths` coordinates. Returns the log-likelihood ratio.

    With B the derivatives of G by its first argument, and H minus its second derivatives, the
    information on paths t and u, of amplitudes a, is 2 Re(a_t* a_u (H - B G^-1 B^H)).
    """
    at, terms, inverse, amplitude = fit.coordinates, fit.terms, fit.inverse, fit.amplitude
    axes = coordinate_count(tables.profiles)
    for t in range(paths):
        _correlate(tables, tables.profiles, link, at[t], fit, terms[t, paths])
        for entry in range(6):
            terms[t, t, entry] = tables.at_zero[tables.tx[link], entry]
        times_array_factor(tables.profiles, link, at[t], at[t], terms[t, t])
        for u in range(t):
            _overlap(tables, link, at[t], at[u], fit.taps, terms[t, u])
            for entry in range((axes + 1) * (axes + 2) // 2):  # A(-p) is the conjugate of A(p)
                mirrored = terms[t, u, entry].conjugate()
                terms[u, t, entry] = -mirrored if 1 <= entry <= axes else mirrored
    _invert(terms, inverse, paths)

    explained = 0.0
    for t in range(paths):
        amplitude[t] = 0j
        for u in range(paths):
            amplitude[t] += inverse[t, u] * terms[u, paths, 0]
        explained += (terms[t, paths, 0].conjugate() * amplitude[t]).real
        fit.own[t] = (amplitude[t].conjugate() * amplitude[t]).real / inverse[t, t].real
    coupling = inverse[paths]  # one row of B G^-1
    for a in range(axes * paths):
        t, i = a // axes, a % axes
        slope = terms[t, paths, 1 + i]
        for u in range(paths):
            slope -= terms[t, u, 1 + i] * amplitude[u]
            coupling[u] = 0j
            for v in range(paths):
                coupling[u] += terms[t, v, 1 + i] * inverse[v, u]
        fit.gradient[a] = 2 * (amplitude[t].conjugate() * slope).real
        for b in range(a + 1):
            u, j = b // axes, b % axes
            bend = -terms[t, u, 1 + axes + max(i, j) * (max(i, j) + 1) // 2 + min(i, j)]
            for v in range(paths):
                bend -= coupling[v] * terms[u, v, 1 + j].conjugate()
            bend *= amplitude[t].conjugate() * amplitude[u]
            fit.information[a, b] = fit.information[b, a] = 2 * bend.real
    return explained


@inner
def _correlate(
    tables: Tables, profiles: Profiles | None, link: int, at: Floats, fit: LinkFit, out: Complexes
) -> None:
    """`out` gets c at the coordinates `at` (C,), and its first derivatives."""
    origin = tables.origin[link]
    if profiles is None:
        row, column = (at[0] - origin[0]) * CELLS_PER_BIN, (at[1] - origin[1]) * CELLS_PER_BIN
        interpolate(tables.correlation[link], row, column, fit.taps, out)
    else:
        weights, delays = profiles.weights[tables.tx[link]], tables.correlation.shape[1]
        correlate_profiles(profiles, link, weights, delays, origin, at, fit.taps, fit.room, out)
        shared = fit.terms[-1, 0]
        for t in range(profiles.taken.shape[1]):
            if profiles.amplitude[link, t] != 0:
                _overlap(tables, link, at, profiles.taken[link, t], fit.taps, shared)
                for entry in range(5):
                    out[entry] -= profiles.amplitude[link, t] * shared[entry]


@inner
def _overlap(
    tables: Tables, link: int, one: Floats, other: Floats, taps: Floats, out: Complexes
) -> None:
    """`out` gets A(one - other) and its derivatives."""
    ambiguity = tables.ambiguity[tables.tx[link]]
    row = (one[0] - other[0]) * CELLS_PER_BIN + ambiguity.shape[0] // 2
    column = (one[1] - other[1]) * CELLS_PER_BIN + ambiguity.shape[1] // 4
    interpolate(ambiguity, row, column, taps, out)
    times_array_factor(tables.profiles, link, one, other, out)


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
