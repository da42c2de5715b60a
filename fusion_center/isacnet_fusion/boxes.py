"""Branch and bound over boxes of position and velocity.

Boxes whose ceiling is too low are dropped and the others are halved, until each is narrower than
a peak. Where noise keeps too many in the running, only a beam of the best ranked is followed.
"""

import numpy as np

from isacnet_fusion.box_scores import (
    AXIS,
    CEILING,
    COLUMNS,
    HALF,
    LEG_COLUMNS,
    PROMISE,
    RANK,
    assess,
)
from isacnet_fusion.ceilings import Ceilings
from isacnet_fusion.peak_lists import PeakLists
from isacnet_fusion.space import Frame
from isacnet_model.arrays import Floats
from isacnet_signal.compiled import compiled, inner

_CORE = 0.1  # of a box's sides


def descend(
    frame: Frame, ceilings: Ceilings, reports: PeakLists, weight: Floats, needed: float, beam: int
) -> tuple[Floats, float]:
    """The narrow boxes whose ceiling reaches `needed`, at most `beam` of them.

    `weight` (l,) is each link's say in the ranking. Also returns the highest promise of a box
    that the beam had no room for, which is -inf if the search was complete.
    """
    shelves, ranks = np.empty((2, 2 * beam, COLUMNS)), np.empty(2 * beam)
    legs = np.empty((len(frame.stations_m), LEG_COLUMNS))
    shelf, count, left_out = _descend(
        frame, ceilings, reports, weight, float(needed), shelves, ranks, legs
    )
    return shelves[shelf, :count], left_out


@compiled
def _descend(
    frame: Frame,
    ceilings: Ceilings,
    reports: PeakLists,
    weight: Floats,
    needed: float,
    shelves: Floats,
    ranks: Floats,
    legs: Floats,
) -> tuple[int, int, float]:
    """Each round takes the boxes on one shelf, and puts their halves on the other."""
    boxes = shelves[0]
    for entry in range(COLUMNS):
        boxes[0, entry] = 0
    for a in range(len(frame.area_m)):
        boxes[0, a] = (frame.area_m[a, 0] + frame.area_m[a, 1]) / 2
        boxes[0, HALF + a] = (frame.area_m[a, 1] - frame.area_m[a, 0]) / 2
        boxes[0, HALF + 3 + a] = frame.max_speed_mps
    shelf, count, made, left_out = 0, 0, 1, -np.inf
    while True:
        boxes, halves, all_narrow = shelves[shelf, :made], shelves[1 - shelf], made == count
        for b in range(made):
            ceiling, promise = boxes[b, CEILING], boxes[b, PROMISE]
            for a in range(6 * all_narrow):  # a climb starts at the centre, so that ranks it best
                boxes[b, HALF + a] *= _CORE
            if all_narrow or boxes[b, AXIS] >= 0:
                assess(frame, ceilings, reports, weight, boxes[b], legs)
            if all_narrow:
                boxes[b, CEILING], boxes[b, PROMISE] = ceiling, promise
        if all_narrow:
            return shelf, made, left_out
        lowest_rank, ties = _cut(boxes, needed, ranks)
        count, children = 0, 0
        for b in range(made):
            if not boxes[b, CEILING] >= needed:
                continue
            ties -= boxes[b, RANK] == lowest_rank
            if boxes[b, RANK] < lowest_rank or (boxes[b, RANK] == lowest_rank and ties < 0):
                left_out = max(left_out, boxes[b, PROMISE])
                continue
            axis, count = int(boxes[b, AXIS]), count + 1
            for side in range(2 if axis >= 0 else 1):
                for entry in range(COLUMNS):
                    halves[children, entry] = boxes[b, entry]
                if axis >= 0:
                    halves[children, HALF + axis] /= 2
                    halves[children, axis] += (2 * side - 1) * halves[children, HALF + axis]
                children += 1
        shelf, made = 1 - shelf, children


@inner
def _cut(boxes: Floats, needed: float, ranks: Floats) -> tuple[float, int]:
    """The rank of the last box that the beam holds, and how many of that rank it has room for."""
    beam, count = len(ranks) // 2, 0
    for b in range(len(boxes)):
        ranks[count] = boxes[b, RANK]
        count += boxes[b, CEILING] >= needed
    if count <= beam:
        return -np.inf, beam
    while True:  # quickselect, on the side of the pivot that holds the cut
        pivot, above, equal = ranks[count // 2], 0, 0
        for b in range(count):
            above += ranks[b] > pivot
            equal += ranks[b] == pivot
        if above < beam <= above + equal or not equal:
            return pivot, beam - above
        upper, kept = above >= beam, 0
        for b in range(count):
            ranks[kept] = ranks[b]
            kept += ranks[b] > pivot if upper else ranks[b] < pivot
        count, beam = kept, beam if upper else beam - above - equal
