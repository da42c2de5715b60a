"""What a box of states can score at most, what it promises, and where to halve it.

A box reaches a rectangle of delays and Dopplers on each link, and one of angles. The sum over the
links of the highest score in there is the box's ceiling, which none of its states can beat.

Noise keeps every large box's ceiling high. Its promise is the ceiling, less on each link the
logarithm of the count of independent cells in the rectangle, which is near the logarithm of the
box's mean likelihood. Its rank is the promise with the links weighted.
"""

import math

import numpy as np

from isacnet_fusion.ceilings import Ceilings, highest_in_map
from isacnet_fusion.peak_lists import LEAST_SQUARES, PeakLists, highest_in_reports
from isacnet_fusion.space import Frame, Rectangle
from isacnet_model.arrays import Floats
from isacnet_signal.compiled import inner
from isacnet_signal.profiles import coordinate_count

# A box is a row: its centre (x, y, z, vx, vy, vz), its half-sides from HALF on, and then these.
HALF, CEILING, PROMISE, RANK, AXIS, COLUMNS = 6, 12, 13, 14, 15, 16
LEG_COLUMNS = 8
# Noise has sqrt(u / 2 pi) x sharpness peaks above u per bin. Per half-width, with u near 4:
_CELLS_PER_SHARPNESS = 1.6
_NARROW = 2.0  # the mean of (sharpness x half-width)^2 at which a corner is at a peak's foot
_SMALLEST_HALF_M = 0.05  # a box around a station never gets narrow


@inner
def assess(
    frame: Frame, ceilings: Ceilings, reports: PeakLists, weight: Floats, box: Floats, legs: Floats
) -> None:
    """Fill in a box's ceiling, promise and rank, and the axis to halve, or -1 if it is narrow."""
    if not _fill_legs(frame, box, legs):
        box[CEILING] = np.nan
        return
    echoes, per_m, per_mps = len(ceilings.highest), 1 / frame.bin_sizes[0], 1 / frame.bin_sizes[1]
    ceiling = promise = rank = width = say = listed = 0.0
    # How much of the rectangles' widths comes from a unit of each half-side.
    by_x = by_y = by_z = by_vx = by_vy = by_vz = bent = 0.0
    for link in range(len(frame.ends)):
        tx, rx = legs[np.uint64(frame.ends[link, 0])], legs[np.uint64(frame.ends[link, 1])]
        x, y, z = abs(tx[0] + rx[0]), abs(tx[1] + rx[1]), abs(tx[2] + rx[2])
        bulge_m, swing_mps = (tx[5] + rx[5]) / 2, tx[6] + rx[6]
        delay, doppler = (tx[3] + rx[3] + bulge_m) * per_m, -(tx[4] + rx[4]) * per_mps
        half_delay = (x * box[6] + y * box[7] + z * box[8] + bulge_m) * per_m
        half_doppler = (x * box[9] + y * box[10] + z * box[11] + swing_mps) * per_mps
        rectangle = delay, half_delay, doppler, half_doppler
        wide = frame.sharpness[link, 0] * half_delay, frame.sharpness[link, 1] * half_doppler
        cells = (1 + _CELLS_PER_SHARPNESS * wide[0]) * (1 + _CELLS_PER_SHARPNESS * wide[1])
        angles, width2 = _angles(frame.angle_axes, link, rx, box), wide[0] ** 2 + wide[1] ** 2
        turned = 0.0
        for a in range(2, coordinate_count(frame.angle_axes)):
            side = frame.sharpness[link, a] * angles[2 * a - 3]
            cells, width2, turned = (
                cells * (1 + _CELLS_PER_SHARPNESS * side),
                width2 + side * side,
                turned + side,
            )
        if link < echoes:
            heard = highest = highest_in_map(ceilings, link, rectangle)
            likely = highest - _rough_log(cells)
        else:
            heard = likely = highest = highest_in_reports(reports, link - echoes, rectangle, angles)
            if reports.rule == LEAST_SQUARES:
                heard = 1.0
            else:  # nearly log(1 + exp(highest) / cells), since the rest of the map scores 0
                likely -= _rough_log(cells)
                likely = min((likely + math.sqrt(likely * likely + 2)) / 2, highest)
            listed += highest
            if link < len(ceilings.unlisted):
                highest = max(highest + reports.floor[link], ceilings.unlisted[link])
        ceiling, promise, rank = ceiling + highest, promise + likely, rank + weight[link] * likely
        heard *= weight[link]
        say, width = say + heard, width + heard * width2
        per_path = heard * frame.sharpness[link, 0] * per_m
        per_rate = heard * frame.sharpness[link, 1] * per_mps
        by_x, by_y, by_z = by_x + per_path * x, by_y + per_path * y, by_z + per_path * z
        by_vx, by_vy, by_vz = by_vx + per_rate * x, by_vy + per_rate * y, by_vz + per_rate * z
        bent += per_path * bulge_m + per_rate * swing_mps + heard * turned

    bent /= math.sqrt(box[6] * box[6] + box[7] * box[7] + box[8] * box[8])
    costs, axis, most = (by_x + bent, by_y + bent, by_z + bent, by_vx, by_vy, by_vz), -1, 0.0
    for a in range(6):
        if costs[a] * box[HALF + a] > most:
            axis, most = a, costs[a] * box[HALF + a]
    if width <= _NARROW * say or (0 <= axis < 3 and box[HALF + axis] < _SMALLEST_HALF_M):
        axis = -1
    if len(ceilings.unlisted) and listed <= 0:  # nothing points to a state in this box
        ceiling = np.nan
    box[CEILING], box[PROMISE], box[RANK], box[AXIS] = ceiling, promise, rank, axis


@inner
def _angles(angle_axes: Floats | None, link: int, leg: Floats, box: Floats) -> Rectangle:
    """Those that a box reaches at the link's receiver, which has this row of `_fill_legs`."""
    if angle_axes is None:
        return 0.0, 0.0, 0.0, 0.0
    return (*_angle(angle_axes[link, 0], leg, box), *_angle(angle_axes[link, 1], leg, box))


@inner
def _angle(axis: Floats, leg: Floats, box: Floats) -> tuple[float, float]:
    """b.u and its half-width. It departs from linear by under 2 |b| c^2, and in all by |b| c."""
    centre = axis[0] * leg[0] + axis[1] * leg[1] + axis[2] * leg[2]
    length, chord, linear = math.sqrt(axis[0] ** 2 + axis[1] ** 2 + axis[2] ** 2), leg[7], 0.0
    for a in range(3):
        linear += abs(axis[a] - centre * leg[a]) * box[HALF + a]
    return centre, min(linear / leg[3] + 2 * length * chord * chord, length * min(chord, 2.0))


@inner
def _fill_legs(frame: Frame, box: Floats, legs: Floats) -> bool:
    """Each station's row: u, the distance, u.v, how far those two can depart from linear, and c.

    u points to the box's centre, at distance r. Over a box of half-diagonal h the distance
    departs from its tangent plane by at most min(2h, h^2 / 2r), and only upwards. The direction
    moves by a chord of at most c = (h / r)(1 + 0.42 (h / r)^2), or 2, and so u.v by at most
    c |v across| + c^2 |v along| / 2. Returns False if all of the box is too fast.
    """
    reach_m2 = speed2 = spread2 = slowest2 = 0.0
    for a in range(3):
        slowest_mps = max(abs(box[3 + a]) - box[HALF + 3 + a], 0.0)
        reach_m2 += box[HALF + a] * box[HALF + a]
        speed2 += box[3 + a] * box[3 + a]
        spread2 += box[HALF + 3 + a] * box[HALF + 3 + a]
        slowest2 += slowest_mps * slowest_mps
    reach_m, spread_mps = math.sqrt(reach_m2), math.sqrt(spread2)
    for s in range(len(legs)):
        station_m, leg = frame.stations_m[s], legs[s]
        x, y, z = box[0] - station_m[0], box[1] - station_m[1], box[2] - station_m[2]
        distance_m = math.sqrt(x * x + y * y + z * z + 1e-18)
        x, y, z, ratio = x / distance_m, y / distance_m, z / distance_m, reach_m / distance_m
        along = x * box[3] + y * box[4] + z * box[5]
        across = math.sqrt(max(speed2 - along * along, 0.0))
        chord = ratio * (1 + 0.42 * ratio * ratio) if ratio < 1 else 2.0
        leg[0], leg[1], leg[2], leg[3], leg[4] = x, y, z, distance_m, along
        leg[5], leg[7] = reach_m * min(2.0, ratio / 2), chord
        leg[6] = chord * (across + chord * abs(along) / 2 + spread_mps)
    return slowest2 <= frame.max_speed_mps * frame.max_speed_mps


@inner
def _rough_log(value: float) -> float:
    """To within 0.06, from the bits of a double, and several times quicker than `math.log`."""
    return float(np.float64(value).view(np.int64) - (1023 << 52)) * (math.log(2) / 2**52)
