"""The paper's Algorithm 1: alternate power and mask steps, make the masks binary, set the power."""

from dataclasses import replace

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_model.errors import InputError
from isacnet_planner.paper_steps import Iterate, mask_step, power_step
from isacnet_planner.problem import Allocation, Problem
from isacnet_planner.programme import INSIDE
from isacnet_planner.progress import report
from isacnet_planner.search import Search
from isacnet_planner.split import with_data
from isacnet_planner.waterfilling import Assignment

_PENALTIES = 0.01 * 3.0 ** np.arange(12)  # per RE, over the grid's size
_UNASSIGNED = 1e-3
_SILENT = 2e-4  # of the strongest transmitter's sensing power


def paper_algorithm(problem: Problem) -> tuple[Allocation, float]:
    """A plan and the lower bound on its CRB, or InputError."""
    if replanned := _replanned(problem):
        return replanned
    problem = replace(problem, last=None)
    now = _start(problem)
    last_crb, notes = np.inf, []
    for number, penalty in enumerate(_PENALTIES / now.power.shape[1], 1):
        report(f"power step {number} of at most {len(_PENALTIES)}")
        powered = power_step(problem, now)
        report(f"mask step {number} of at most {len(_PENALTIES)}")
        masked = powered and mask_step(problem, powered, penalty)
        if masked is None:
            now = powered or now
            notes.append(f'"paper" stopped early: a step of its round {number} found no optimum')
            break
        now = masked
        crb = now.value(problem)
        masks = np.concatenate([now.sensing_mask, now.data_mask])
        if abs(crb - last_crb) < 0.01 * crb and (masks * (1 - masks)).mean() < 0.002:
            break
        last_crb = crb
    # Rounding can cost a small grid the REs that held its sidelobes down; then sensing goes first.
    found = _last_power_step(problem, now, 1)
    sensed = _without_dust(problem, now.sensing(problem)).any((1, 2))
    if found is None or (sensed & ~found.senses).any():
        both = filter(None, (found, _last_power_step(problem, now, 1 / _UNASSIGNED)))
        found = min(both, key=problem.crb, default=None)
    if found is None:
        raise InputError(
            'planner.scheme: "paper" stopped at masks on which no powers meet every constraint; '
            'use "optimized", which also says what is possible'
        )
    return replace(found, notes=tuple(notes)), _lower_bound(problem)


def _replanned(problem: Problem) -> tuple[Allocation, float] | None:
    """The last step alone, on the last plan's masks; None unless its gap is small enough.

    The other steps would stay at those masks, which are binary.
    """
    if problem.last is None:
        return None
    sensing, data = problem.last.sensing.reshape(problem.last.data.shape), problem.last.data
    last = Iterate((sensing + data) * data.shape[1], np.sign(sensing), np.sign(data))
    if (found := _last_power_step(problem, last, 1)) is None:
        return None
    bound = _lower_bound(problem)
    return (found, bound) if problem.is_near(found, bound) else None


def _lower_bound(problem: Problem) -> float:
    return Search(problem, problem.most_power(problem.may_sense)).lower_bound()


def _start(problem: Problem) -> Iterate:
    """Positive everywhere, since a mask has no gradient where the power is 0, nor the reverse.

    Data starts on the fastest assignment, and sensing on half of what the rate leaves.
    """
    downlink = problem.downlink
    count, res = downlink.floor.shape
    spread, nats = downlink.fastest_on_all[0].fill(np.ones(count))
    spare = min((1 - downlink.needed / max(nats, 1e-300)) / 2, problem.max_res / res)
    sensing_mask = problem.allowed.reshape(count, res) * spare / count
    return Iterate(np.ones((count, res)), sensing_mask, (spread > 0) * (1 - spare))


def _last_power_step(problem: Problem, now: Iterate, favour: float) -> Allocation | None:
    """Each RE goes to its largest mask entry, if that is not tiny, and the powers are set anew.

    Sensing entries count `favour` times.
    """
    masks = np.concatenate([now.sensing_mask, now.data_mask])
    claims = np.concatenate([favour * now.sensing_mask, now.data_mask]) * (masks > _UNASSIGNED)
    binary = (claims.argmax(0) == np.arange(len(masks))[:, None]) & (claims > 0)
    sensing_mask, data_mask = np.split(binary.astype(float), 2)
    weakest_last = np.argsort(-sensing_mask * now.sensing_mask * now.power, None, kind="stable")
    sensing_mask.flat[weakest_last[problem.max_res :]] = 0  # rounding up may pass the cap
    report("the last power step")
    final = power_step(problem, replace(now, sensing_mask=sensing_mask, data_mask=data_mask))
    if final is None:
        return None
    sensing = _without_dust(problem, final.sensing(problem))
    sensing /= np.maximum(sensing.sum((1, 2), keepdims=True), 1)
    if problem.misses_limit(sensing).any():
        return None
    found = with_data(problem, sensing, Assignment(problem.downlink, data_mask))
    return found if found and problem.crb(found) < np.inf else None


def _without_dust(problem: Problem, sensing: Floats) -> Floats:
    """Drop the REs that the solver left just above 0, as far as the room under the limit allows."""
    total = sensing.sum((1, 2))
    room = 0.4 * (1 - INSIDE) * problem.relative_limit(total) * total
    for power, most in zip(sensing.reshape(len(total), -1), room, strict=True):
        order = np.argsort(power, kind="stable")
        power[order[np.cumsum(power[order]) < most]] = 0
    sensing[total < _SILENT * total.max()] = 0
    return sensing
