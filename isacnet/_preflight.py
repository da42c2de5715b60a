"""Preparing a run: reading its files, and calling the checks before any process is started."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from isacnet._checks.idle_keys import Settings, idle_key_warnings, settings_beside, settings_of
from isacnet._checks.scene import plan_warnings, synthesis_warnings
from isacnet._checks.search import check_search, scenario_warnings, search_warnings
from isacnet._checks.targets import truth_warnings
from isacnet._input.paths_file import read_paths
from isacnet._input.plan_file import read_plan
from isacnet._input.replay import Replay, Sources
from isacnet._input.scenario_file import load_scenario, scenario_text
from isacnet_model.downlink import channel_gain
from isacnet_model.errors import InputError
from isacnet_model.plan import Plan
from isacnet_model.plan_check import check_plan
from isacnet_model.scenario import Scenario
from isacnet_model.symbol_timing import evenly_spaced
from isacnet_nodes.backends.ray_release import check_ray, has_ray
from isacnet_nodes.job import Job
from isacnet_planner.schemes.catalogue import promises_limit

File = str | PathLike[str]
BACKENDS = ("ray", "inline")


@dataclass(frozen=True)
class Prepared:
    job: Job
    echoes: Replay | None
    warnings: list[str]
    input_files: tuple[Path | None, ...]
    rerun_hint: str

    def warnings_once_planned(self, plan: Plan) -> list[str]:
        """Those that had to wait for the planner. A given plan's are among `warnings`."""
        is_new = self.job.first_plan is None and self.echoes is None
        return plan_warnings(self.job, plan) if is_new else []


def chosen_backend(backend: str | None, address: str | None) -> str:
    """By default `ray`, or `inline` where there is no Ray."""
    if backend is None:
        backend = "ray" if has_ray() or address is not None else "inline"
        if backend == "inline":
            logging.getLogger("isacnet").info("Ray is not installed, so the backend is inline")
    if backend not in BACKENDS:
        raise InputError(f"--backend: must be ray or inline, not {backend!r}")
    if backend == "inline" and address is not None:
        raise InputError("--address: the inline backend uses no cluster; leave one of the two out")
    if backend == "ray":
        check_ray()
    return backend


def prepare_run(
    scenario: Scenario,
    plan: Plan | File | None,
    echoes: File | Sequence[File] | None,
    record: bool,
    realtime: bool,
    *,
    pilots: File | None = None,
    planned_for: Scenario | None = None,
    in_study: bool = False,
) -> Prepared:
    """`planned_for` is the scenario that made `plan`, if that is known.

    A study's points share keys that only some of them use, so none is called idle there.
    """
    if echoes is not None and scenario.default_speed_aliases:  # a recording needs no target
        scenario = load_scenario(scenario, {"target": []})
    given, paths = scenario, scenario.channel.paths
    scenario = evenly_spaced(scenario) if record else scenario
    check_search(scenario)
    if pilots is not None and echoes is None:
        raise InputError("--pilots: they are those of a recording, so give --echoes too")
    inputs = [paths]
    warnings = search_warnings(scenario) if echoes is None else scenario_warnings(scenario)
    job, replay, hint = Job(scenario, record=record, realtime=realtime), None, ""
    if echoes is not None:
        _check_replay(job, plan)
        files = [Path(one) for one in ([echoes] if isinstance(echoes, str | PathLike) else echoes)]
        replay = Replay(Sources.open(files, None if pilots is None else Path(pilots)), scenario)
        scenario, inputs = replay.scenario, [paths, *files, *replay.sources.paths]
        job = replace(job, scenario=scenario, replayed_pilots=replay.pilots)
        hint = "To run this again, give the same files to --echoes and any --pilots."
        warnings += replay.warnings
        if replay.truth is not None:
            warnings += truth_warnings(scenario, replay.truth)
    else:
        job = replace(job, traced=None if paths is None else read_paths(paths, scenario))
        warnings += synthesis_warnings(scenario, job.traced)
    if plan is not None:
        checked = _checked_plan(scenario, plan, warnings)
        job, hint = replace(job, first_plan=checked), "To run this again, add --plan plan.npz."
        warnings += plan_warnings(job, checked)
    if scenario.frames <= scenario.warmup_frames:
        raise InputError(
            f"sensing.warmup_frames: a warm-up of {scenario.warmup_frames} frames leaves none "
            f"of the run's {scenario.frames}"
            + "; a stream with no known start needs one, to learn its direct paths"
            * bool(replay and replay.is_self_timed)
        )
    if not in_study:
        settled = {"frames": scenario.frames, "sensing": scenario.sensing}
        as_given = replace(job, scenario=given.model_copy(update=settled))
        warnings += idle_key_warnings(as_given, _origin(replay, plan, planned_for))
    return Prepared(job, replay, warnings, tuple(inputs), hint)


def _origin(
    replay: Replay | None, source: Plan | File | None, planned_for: Scenario | None
) -> Settings:
    """The settings that made the recording or the plan, as far as they can be told."""
    if replay is not None:
        text = replay.scenario_text
        return settings_of(text) if text else settings_beside(replay.sources.paths[-1])
    if planned_for is not None:
        return settings_of(scenario_text(planned_for))
    return {} if source is None or isinstance(source, Plan) else settings_beside(Path(source))


def _check_replay(job: Job, plan: Plan | File | None) -> None:
    conflicts = {
        "--plan": plan is not None,
        "--record": job.record,
        **{f"the mode {mode.name}": mode.is_steered for mode in job.modes},
    }
    for name, is_set in conflicts.items():
        if is_set:
            raise InputError(f"--echoes: nothing is planned or synthesised, so leave out {name}")


def _checked_plan(scenario: Scenario, source: Plan | File, warnings: list[str]) -> Plan:
    plan = source if isinstance(source, Plan) else read_plan(Path(source))
    try:
        misses = check_plan(scenario, plan, promises_limit(plan.scheme))
    except InputError as error:
        raise InputError(f"--plan: {error}") from None
    if not np.allclose(plan.channel_gain, channel_gain(scenario), rtol=1e-6, atol=0):
        warnings.append("the plan was made for another downlink draw; its rate holds for that one")
    # The certificate was for the scenario that the plan was made for, which this may not be.
    return replace(plan, crb_lower_bound=None, notes=tuple(misses))
