"""The two things that a worker does: make a plan, and run a point. Neither reads a file of ours."""

import contextlib
import copy
import logging
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from isacnet._emulation import emulate
from isacnet._preflight import Prepared
from isacnet._results.rows import FrameRow, read_rows
from isacnet._study.points import Outcome
from isacnet._study.pooling import read_tallies
from isacnet._study.scores import Row, mode_rows, read_scores
from isacnet_model import bounds
from isacnet_model.errors import RunError
from isacnet_model.link_budget import nominal_state
from isacnet_model.plan import Plan, summarise_plan
from isacnet_model.scenario import Scenario
from isacnet_nodes.job import Job
from isacnet_nodes.modes.base import BoundContext, Mode
from isacnet_nodes.modes.checked import blaming, bounded

_SCENE_FRAMES = 8  # that a point keeps for the figure of its scene


def plan_task(scenario: Scenario) -> Plan:
    from isacnet_planner.planning import make_plan  # loads the solvers

    return make_plan(scenario)


def point_task(job: Job, gap: float | None, emulated: bool, pooled: bool = False) -> Outcome:
    """`gap` is that of the job's plan to its certified bound, which the SNR does not change.

    A seed that is to be `pooled` with others keeps what that needs.
    """
    scenario, plan = job.scenario, job.first_plan
    assert plan is not None
    rows: list[Row] = [{"mode": mode, "frames": 0} for mode in scenario.fusion.modes]
    outcome = _emulate(job, pooled) if emulated else Outcome("ok", rows, warnings=list(plan.notes))
    rows = outcome.rows
    with threadpool_limits(1):
        modes = {mode.name: copy.deepcopy(mode) for mode in job.modes}
        shared = _plan_columns(scenario, plan, gap)
        rows = [row | _nominal_columns(scenario, plan, modes[row["mode"]]) | shared for row in rows]
    return replace(outcome, rows=rows, scenario=scenario)


def _emulate(job: Job, pooled: bool) -> Outcome:
    # The job holds the traced paths, and their file may be on another host.
    channel = job.scenario.channel.model_copy(update={"paths": None})
    fusion = job.scenario.fusion.model_copy(update={"workers": 1})  # a point is one process
    changes = {"channel": channel, "fusion": fusion}
    job = replace(job, scenario=job.scenario.model_copy(update=changes))
    with tempfile.TemporaryDirectory(prefix="isacnet-") as name, _unlogged():
        prepared = Prepared(job, None, [], (), "")
        summary = emulate(prepared, Path(name), "inline", None, False, None, snapshot=False).summary
        scores = read_scores(Path(name))
        tallies = read_tallies(Path(name), job.scenario, summary, scores) if pooled else []
        first_rows = _first_rows(Path(name), job.scenario)
    rows = mode_rows(summary, scores)
    shared = {"frames": summary.frames, "frames_per_second": summary.frames_per_second}
    faulty = {fault.node for fault in job.scenario.fault}
    for event in summary.events:
        if event.node not in faulty:  # the numbers would be those of a smaller network
            cause = (event.detail.splitlines() or [event.event])[-1]
            raise RunError(f"{event.node} failed at frame {event.frame}: {cause}")
    rows = [row | shared for row in rows]
    return Outcome("ok", rows, warnings=summary.warnings, tallies=tallies, first_rows=first_rows)


def _first_rows(folder: Path, scenario: Scenario) -> list[FrameRow]:
    start, mode = scenario.warmup_frames, scenario.fusion.modes[0]
    every = read_rows(folder / "frames.csv", FrameRow)
    early = takewhile(lambda row: row.frame < start + _SCENE_FRAMES, every)
    return [row for row in early if row.frame >= start and row.mode == mode]


def _plan_columns(scenario: Scenario, plan: Plan, gap: float | None) -> Row:
    summary = summarise_plan(scenario, plan)
    return {
        "plan_scheme": summary.scheme,
        "plan_crb": summary.crb,
        "plan_crb_lower_bound": summary.crb / (1 + gap)
        if summary.crb and gap is not None
        else None,
        "plan_rate_bps_hz": summary.rate_bps_hz,
        "plan_sidelobe_db": summary.sidelobe_db,
        "plan_sidelobe_off_lattice_db": summary.sidelobe_off_lattice_db,
        "plan_meets_limits": not plan.notes,
        "plan_sensing_res": sum(summary.sensing_res),
    }


def _nominal_columns(scenario: Scenario, plan: Plan, mode: Mode) -> Row:
    """The mode's bound at the planned-for state, where it follows from the plan alone."""
    names = ("position_bound_m", "velocity_bound_mps", "crb", "information")
    found: tuple[float | None, ...] = (None,) * len(names)
    if not mode.adds_noise:
        links = BoundContext.of_plan(scenario, plan.sensing_power_w, nominal_state(scenario))
        with blaming(mode, "at the planned-for state"):
            covariance = bounded(mode, links)
        if covariance is not None:
            is_whole = np.isfinite(covariance).all()  # one link may bound the position alone
            figures = (
                *np.sqrt(bounds.block_variances(covariance)).tolist(),
                bounds.weighted_crb(scenario, covariance),
                float(np.trace(np.linalg.inv(covariance))) if is_whole else np.inf,
            )
            found = tuple(one if one < np.inf else None for one in figures)
    return {f"nominal_{name}": value for name, value in zip(names, found, strict=True)}


@contextlib.contextmanager
def _unlogged() -> Iterator[None]:
    """The study gives each warning once, and not again for every point."""
    logger = logging.getLogger("isacnet")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled
