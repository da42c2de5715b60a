"""A link's correlation at any delay, Doppler and angles, for a receiver with an array.

A table over all four coordinates would be too large. The samples are instead reduced to a delay
profile for each of the K elements and each of J tones that span the Dopplers of the search:

    c(l, v, angles) = sum over j and k of profile_jk(l) weight_j(v) conj(steering_k(angles)) / √K

Profiles and weights are interpolated. The ambiguity function is that of the mask times the array's.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats, Ints
from isacnet_signal.compiled import inner
from isacnet_signal.interpolation import TAPS, set_taps
from isacnet_signal.window import CELLS_PER_BIN


class Profiles(NamedTuple):
    cells: Floats  # each link's (D, J, K) in turn, with real and imaginary parts side by side
    start: Ints  # (l,) where in `cells`
    shape: Ints  # (l, 2) the array's columns and rows
    weights: Complexes  # (P, V, J) on the Dopplers of the padded window
    # Paths that are taken from the samples only as a value is asked for.
    taken: Floats  # (l, T, 4)
    amplitude: Complexes  # (l, T)
    # The highest peaks that the last scan found, strongest first. A place may be empty.
    peaks: Floats  # (l, n, 4)
    strength: Floats  # (l, n)

    def only(self, links: Bools) -> "Profiles":
        return self._replace(**{name: getattr(self, name)[links] for name in _BY_LINK})

    @classmethod
    def joined(cls, parts: "list[Profiles]") -> "Profiles":
        offsets = np.cumsum([0, *(len(one.cells) for one in parts)])
        parts = [one._replace(start=one.start + n) for one, n in zip(parts, offsets, strict=False)]
        return parts[0]._replace(
            **{
                name: np.concatenate([getattr(one, name) for one in parts])
                for name in ("cells", *_BY_LINK)
            }
        )

    def room(self) -> Floats:
        """What `correlate_profiles` works in."""
        return np.empty((5, 2 * self.weights.shape[2] * self.shape.prod(1).max(initial=1)))


_BY_LINK = ("start", "shape", "taken", "amplitude", "peaks", "strength")


@inner
def coordinate_count(of_arrays: object) -> int:
    """C, from something that is None unless there are arrays. Kernels are compiled for each."""
    return 2 if of_arrays is None else 4


@inner
def correlate_profiles(
    profiles: Profiles,
    link: int,
    weights: Complexes,
    delays: int,
    origin: Floats,
    at: Floats,
    taps: Floats,
    room: Floats,
    out: Complexes,
) -> None:
    """`out` (5,) gets c at the coordinates `at` (4,), and its derivatives per bin.

    The link has these `weights` (V, J) and `delays` cells. No path is taken out here.
    """
    columns, rows, tones = profiles.shape[link, 0], profiles.shape[link, 1], weights.shape[1]
    width = 2 * columns * rows
    top = set_taps((at[0] - origin[0]) * CELLS_PER_BIN, delays, taps[0])
    left = set_taps((at[1] - origin[1]) * CELLS_PER_BIN, len(weights), taps[1])
    for n in range(tones * width):
        room[0, n] = room[1, n] = 0.0
    for tap in range(TAPS):
        first = profiles.start[link] + (top + tap) * tones * width
        line, value, slope = profiles.cells[first:], taps[0, 0, tap], taps[0, 1, tap]
        for n in range(tones * width):
            room[0, n] += value * line[n]
            room[1, n] += slope * line[n]

    # Rows 2 to 4 become each element's c, and its derivatives by delay and by Doppler.
    for n in range(width):
        room[2, n] = room[3, n] = room[4, n] = 0.0
    for tone in range(tones):
        weight = turning = 0j
        for tap in range(TAPS):
            weight += taps[1, 0, tap] * weights[left + tap, tone]
            turning += taps[1, 1, tap] * weights[left + tap, tone]
        for entry in range(3):
            factor, line = turning if entry == 2 else weight, room[entry & 1, tone * width :]
            _add_multiple(line, factor, room[2 + entry, :width])

    for entry in range(5):
        out[entry] = 0j
    across, up = 2 * math.pi / columns, -2 * math.pi / rows  # per bin, from element to element
    next_column, next_row = cmath.exp(-1j * across * at[2]), cmath.exp(-1j * up * at[3])
    corner = across * at[2] * (columns - 1) / 2 + up * at[3] * (rows - 1) / 2
    of_column = cmath.exp(1j * corner) / math.sqrt(columns * rows)
    for column in range(columns):
        steering = of_column
        for row in range(rows):
            n = 2 * (row + rows * column)
            term = steering * complex(room[2, n], room[2, n + 1])
            out[0] += term
            out[1] += steering * complex(room[3, n], room[3, n + 1])
            out[2] += steering * complex(room[4, n], room[4, n + 1])
            out[3] -= 1j * across * (column - (columns - 1) / 2) * term
            out[4] -= 1j * up * (row - (rows - 1) / 2) * term
            steering *= next_row
        of_column *= next_column


@inner
def _add_multiple(line: Floats, factor: complex, out: Floats) -> None:
    for k in range(len(out) // 2):
        out[2 * k] += factor.real * line[2 * k] - factor.imag * line[2 * k + 1]
        out[2 * k + 1] += factor.real * line[2 * k + 1] + factor.imag * line[2 * k]


@inner
def times_array_factor(
    profiles: Profiles | None, link: int, one: Floats, other: Floats, terms: Complexes
) -> None:
    """From the six terms of a mask's ambiguity function to all 15, at coordinates `one - other`.

    They are the value, the C first derivatives, and the second ones: (0, 0), (1, 0), (1, 1), ...
    """
    if profiles is not None:
        f, df, ddf = _line_factor(profiles.shape[link, 0], one[2] - other[2])
        g, dg, ddg = _line_factor(profiles.shape[link, 1], one[3] - other[3])
        value, by_delay, by_doppler, both = terms[0], terms[1], terms[2], f * g
        terms[7], terms[6], terms[5] = terms[5] * both, terms[4] * both, terms[3] * both
        terms[0], terms[1], terms[2] = value * both, by_delay * both, by_doppler * both
        terms[3], terms[8], terms[9] = value * (df * g), by_delay * (df * g), by_doppler * (df * g)
        terms[4], terms[11] = value * (f * dg), by_delay * (f * dg)
        terms[12], terms[13] = by_doppler * (f * dg), value * (df * dg)
        terms[10], terms[14] = value * (ddf * g), value * (f * ddg)


@inner
def _line_factor(elements: int, offset_bins: float) -> tuple[float, float, float]:
    """The mean of cos(turn x offset) over a line of elements, and its first two derivatives."""
    step = 2 * math.pi / elements
    turn = -step * (elements - 1) / 2
    phasor, onward = cmath.exp(1j * turn * offset_bins), cmath.exp(1j * step * offset_bins)
    value = slope = bend = 0.0
    for _ in range(elements):
        value, slope = value + phasor.real, slope - turn * phasor.imag
        bend -= turn * turn * phasor.real
        turn, phasor = turn + step, phasor * onward
    return value / elements, slope / elements, bend / elements
