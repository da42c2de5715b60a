"""From a start to the nearest maximum of the likelihood: Fisher scoring in a trust region."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from isacnet_fusion.likelihood import Fit, Scratch, evaluate
from isacnet_fusion.peak_lists import PeakLists
from isacnet_fusion.space import Frame
from isacnet_model.arrays import Floats, Ints
from isacnet_signal.compiled import compiled, inner
from isacnet_signal.link_fit import LinkFit
from isacnet_signal.newton import MOST_STEPS, is_settled, solve_step
from isacnet_signal.tables import Tables, blank_tables

# Lengths are in the fit's metric. In it a main lobe ends at 1.4 to 2.6, and the next peak is at
# 2.8 or more.
_LONGEST_STEP = 0.7
_SAME_LOBE, _SAME_TOP = 1.6, 0.1
# On a main lobe, a step promises just what one target has left to gain. Several can gain more by
# making room for each other. A climb is given up if this many times the promise would not do.
_HOPE_ALONE, _HOPE_TOGETHER = 1.5, 3.0
_PATIENCE = 100
_REMEMBERED_TOPS = 64
_CLEARANCE_BINS = 1e-3  # from every station


class Starts(NamedTuple):
    """C sets of states to climb from, in order. The first is always tried."""

    states: Floats  # (C, T, 2d); each becomes its top
    ceiling: Floats  # (C,) the most that it can reach; it becomes its value, or -inf
    promise: Floats  # (C,)
    # Whether maxima may be sharper and closer together than main lobes. Then no climb is cut short.
    fine: bool = False


class _Room(NamedTuple):
    matrix: Floats  # (2dT, 2dT)
    gradient: Floats  # (2dT,)
    step: Floats  # (2dT,)
    known: Ints  # the starts that led to distinct tops
    metrics: Floats  # at those tops


def climb(
    frame: Frame,
    tables: Tables,
    reports: PeakLists,
    starts: Starts,
    at_least: float,
    margin: float = 0.0,
    most: int = 1,
) -> Fit:
    """The best fit. It is only refined if it can reach `at_least`.

    A start is given up once it cannot come within `margin` of the best top so far, or is on the
    slope of a known one. After `most` climbs, only those that promise to beat the best are tried.
    """
    (_, targets, size), axes = starts.states.shape, tables.coordinate_count
    fit = Fit.room_for(len(frame.ends), targets, size, axes)
    scratch, room = _workspace(targets, size, axes, reports.strength.shape[1])
    if tables.profiles is not None:
        scratch = scratch._replace(link=LinkFit.room_for(targets, tables))
    _climb(frame, tables, reports, starts, float(at_least), float(margin), most, fit, scratch, room)
    return fit


@lru_cache(64)
def _workspace(targets: int, size: int, axes: int, peaks: int) -> tuple[Scratch, _Room]:
    """One serves every climb of its size: a kernel holds the GIL, and leaves nothing in there."""
    scratch = Scratch(
        LinkFit.room_for(targets, blank_tables(0)),
        np.empty((axes * targets, size)),
        np.empty((targets, peaks, 2)),
    )
    room = _Room(
        np.empty((targets * size, targets * size)),
        np.empty(targets * size),
        np.empty(targets * size),
        np.empty(_REMEMBERED_TOPS, int),
        np.empty((_REMEMBERED_TOPS, size, size)),
    )
    return scratch, room


@compiled
def _climb(
    frame: Frame,
    tables: Tables,
    reports: PeakLists,
    starts: Starts,
    at_least: float,
    margin: float,
    most: int,
    fit: Fit,
    scratch: Scratch,
    room: _Room,
) -> None:
    hope = _HOPE_ALONE if len(fit.states) == 1 else _HOPE_TOGETHER
    best, best_value, known, fit_holds = 0, -np.inf, np.int64(0), -1
    for start in range(len(starts.ceiling)):
        needed, ceiling = max(at_least, best_value - margin), starts.ceiling[start]
        here, starts.ceiling[start] = starts.states[start], -np.inf
        promising = most > 0 or starts.promise[start] >= max(at_least, best_value)
        if start and not (ceiling >= needed and promising):
            continue
        _copy(here, fit.states)
        value, radius, length, was_last = -np.inf, _LONGEST_STEP, 0.0, False
        for turn in range(MOST_STEPS * len(here)):
            if _is_on_known_slope(frame, fit.states[0], starts.promise[start], starts, room, known):
                value, fit_holds = -np.inf, -1
                break
            most -= turn == 0
            trial, fit_holds = evaluate(frame, tables, reports, fit, scratch), start
            if trial >= value:
                value, radius = trial, min(4 * radius, _LONGEST_STEP)
                _copy(fit.states, here)
            else:  # look at the last point again, and take a step a quarter as long from there
                radius, fit_holds = length / 16, -1
                _copy(here, fit.states)
                if not was_last:
                    continue
            if was_last:
                break
            full_gain, gain, length = _step(frame, fit, value, radius, room)
            if value + hope * full_gain < needed and not starts.fine:
                break
            # In a narrow, bent valley a short step gains little although much is left.
            was_last = is_settled(value, min(full_gain, _PATIENCE * gain))
            _move(frame, fit.states, room.step)
            fit_holds = -1
        starts.ceiling[start] = value
        if value > best_value:
            best, best_value = start, value
        if was_last and value > -np.inf and known < len(room.known):
            room.known[known] = start
            _copy(fit.metric[0], room.metrics[known])
            known += 1
    if fit_holds != best:
        _copy(starts.states[best], fit.states)
        evaluate(frame, tables, reports, fit, scratch)


@inner
def _copy(source: Floats, out: Floats) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            out[i, j] = source[i, j]


@inner
def _is_on_known_slope(
    frame: Frame, state: Floats, promise: float, starts: Starts, room: _Room, known: np.int64
) -> bool:
    move = room.step[: len(state)]
    for top in range(known):
        for a in range(len(state)):
            move[a] = state[a] - starts.states[room.known[top], 0, a]
        # The metric is the mean link's. A top that is lower than this start promises may have
        # one link on a sidelobe, and then lies close to the true one without being it.
        fine = starts.fine or promise > starts.ceiling[room.known[top]]
        if _length(frame, room.metrics[top], move) < (_SAME_TOP if fine else _SAME_LOBE):
            return True
    return False


@inner
def _step(
    frame: Frame, fit: Fit, value: float, radius: float, room: _Room
) -> tuple[float, float, float]:
    """Solve (F + damping x metric) step = gradient, with the least damping that fits the radius.

    Returns the gain of the undamped step, and the gain and the length of this one.
    """
    targets, size = fit.states.shape
    matrix, gradient, step = room.matrix, room.gradient, room.step
    damping = 1e-12 * abs(value)
    full_gain = gain = length = 0.0
    for attempt in range(12):
        _copy(fit.information, matrix)
        for t in range(targets):
            for a in range(size):
                gradient[t * size + a] = fit.gradient[t * size + a]
                matrix[t * size + a, t * size + a] += damping / _stride(frame, a) ** 2
                for b in range(a + 1):
                    matrix[t * size + a, t * size + b] += damping * fit.metric[t, a, b]
            _hold_at_limits(frame, fit.states[t], t * size, matrix, gradient)
        gain, length = solve_step(matrix, gradient, step, targets * size), 0.0
        for t in range(targets):
            length = max(length, _length(frame, fit.metric[t], step[t * size : (t + 1) * size]))
        full_gain = full_gain if attempt else gain
        if not length > 1.2 * radius:
            break
        damping += 2 * gain / length**2 * (length / radius - 1)  # exact in one dimension
    return full_gain, gain, length


@inner
def _hold_at_limits(
    frame: Frame, state: Floats, first: int, matrix: Floats, gradient: Floats
) -> None:
    """A state that presses against a limit stays on it, and slides along it."""
    axes = len(state) // 2
    speed_squared = outward = stiffness = 0.0
    for a in range(axes):
        low_m, high_m = frame.area_m[a, 0] - frame.margins[0], frame.area_m[a, 1] + frame.margins[0]
        if state[a] >= high_m if gradient[first + a] > 0 else state[a] <= low_m:
            matrix[first + a, first + a] *= 1e9
            gradient[first + a] = 0
        speed_squared += state[axes + a] ** 2
        outward += state[axes + a] * gradient[first + axes + a]
        stiffness += 1e6 * matrix[first + axes + a, first + axes + a]
    if outward > 0 and speed_squared > (1 - 1e-9) * (frame.max_speed_mps + frame.margins[1]) ** 2:
        for a in range(axes, 2 * axes):
            gradient[first + a] -= outward * state[a] / speed_squared
            for b in range(axes, a + 1):
                matrix[first + a, first + b] += stiffness * state[a] * state[b] / speed_squared


@inner
def _move(frame: Frame, states: Floats, step: Floats) -> None:
    """Take a step with states (T, 2d), and bring them back within the limits."""
    targets, axes = states.shape[0], states.shape[1] // 2
    for t in range(targets):
        speed_squared = 0.0
        for a in range(axes):
            position_m = states[t, a] + step[2 * axes * t + a]
            position_m = max(position_m, frame.area_m[a, 0] - frame.margins[0])
            states[t, a] = min(position_m, frame.area_m[a, 1] + frame.margins[0])
            states[t, axes + a] = states[t, axes + a] + step[2 * axes * t + axes + a]
            speed_squared += states[t, axes + a] ** 2
        excess = math.sqrt(speed_squared) / (frame.max_speed_mps + frame.margins[1])
        for a in range(axes * (excess > 1)):
            states[t, axes + a] /= excess
        _clear_stations(frame, states[t])


@inner
def _clear_stations(frame: Frame, state: Floats) -> None:
    """On a station a state has any direction from it, and so fits any Doppler: a false top."""
    axes, clearance_m = len(state) // 2, _CLEARANCE_BINS * frame.bin_sizes[0]
    for station in range(len(frame.stations_m)):
        squared_m2 = frame.stations_m[station, 2] ** 2 * (axes == 2)
        for a in range(axes):
            squared_m2 += (state[a] - frame.stations_m[station, a]) ** 2
        for a in range(axes * (0 < squared_m2 < clearance_m**2)):
            offset_m = state[a] - frame.stations_m[station, a]
            state[a] += offset_m * (clearance_m / math.sqrt(squared_m2) - 1)


@inner
def _length(frame: Frame, metric: Floats, move: Floats) -> float:
    squared = 0.0
    for a in range(len(move)):
        squared += (move[a] / _stride(frame, a)) ** 2
        for b in range(len(move)):
            squared += move[a] * metric[a, b] * move[b]
    return math.sqrt(max(squared, 0.0))


@inner
def _stride(frame: Frame, entry: int) -> float:
    """Half of the search: a move that far has length 1, even if the links barely see it."""
    if entry < len(frame.area_m):
        return float(frame.area_m[entry, 1] - frame.area_m[entry, 0]) / 2
    return frame.max_speed_mps
