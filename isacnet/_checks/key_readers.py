"""Who reads the keys that a run can do without, and what each reader makes of them.

A reader gives the values that its part of the run derives from the scenario, or None if that part
does not run. A key that matches no reader counts as used, so a new key raises no false alarm, and
one that joins a table is judged with it.
"""

from collections.abc import Callable
from fnmatch import fnmatchcase

import numpy as np

from isacnet_model.channel.ray_traced import scene_of
from isacnet_model.geometry import Deployment
from isacnet_model.link_budget import nominal_state
from isacnet_nodes.job import Job

Reader = Callable[[Job], object]
_ALL_ROUND = np.vstack([np.eye(3), -np.eye(3)])


def makes_plans(job: Job) -> bool:
    scenario = job.scenario
    later = scenario.planner.replan_every is not None or job.steered_mode is not None
    return job.replayed_pilots is None and (job.first_plan is None or later)


def _scene(job: Job) -> object:
    """The first receiver's paths in two frames, which shows motion too."""
    if job.replayed_pilots is not None:
        return None
    scene = scene_of(job.scenario, job.traced)
    paths = [scene.paths(frame, 0) for frame in range(2)]
    values = [np.append(one.amplitude, one.coordinates) for one in paths]
    return [*values, nominal_state(job.scenario)]


def _drops(job: Job) -> object:
    return None if job.replayed_pilots or job.traced else job.scenario.sensing.empty_share


def _radios(job: Job) -> object:
    s = job.scenario
    return None if job.replayed_pilots else (s.tx, s.rx, s.channel, s.sensing.link_budget)


def _antennas(job: Job) -> object:
    """What each measures, and its gain all round, which shows how it is turned."""
    antennas = Deployment.of(job.scenario).antennas
    return [(one.shape, one.angle_axes, one.gain(_ALL_ROUND)) for one in antennas]


def _element_order(job: Job) -> object:
    is_planar = any(min(one.shape) > 1 for one in Deployment.of(job.scenario).apertures)
    return _recording(job) if is_planar else None


def _recording(job: Job) -> object:
    return job.scenario.recording if job.replayed_pilots else None


def _timing(job: Job) -> object:
    return job.scenario.recording if job.record or job.replayed_pilots else None


def _downlink(job: Job) -> object:
    s = job.scenario
    return (s.user, s.downlink) if s.user and not job.replayed_pilots else None


def _planner(job: Job) -> object:
    return job.scenario.planner if makes_plans(job) else None


def _scheme(*names: str) -> Reader:
    return lambda job: _planner(job) if job.scenario.planner.scheme in names else None


def _absolute_limit(job: Job) -> object:
    return _planner(job) if job.scenario.planner.sidelobe_form == "absolute" else None


def _search_plane(job: Job) -> object:
    deployment = Deployment.of(job.scenario)
    return deployment.plane_height_m if deployment.dimensions == 2 else None


def _tracker(job: Job) -> object:
    return job.scenario.fusion if job.scenario.is_tracking else None


def _detector(job: Job) -> object:
    return job.scenario.fusion if job.scenario.fusion.false_alarm_per_frame else None


def _faults(job: Job) -> object:
    s = job.scenario
    return tuple(one for one in s.fault if one.frame < s.frames and one.node in job.node_names)


# The first pattern that matches a key gives its reader, and the reason to tell if it is idle.
_READERS: tuple[tuple[str, Reader, str], ...] = (
    ("target.motion", lambda job: (_scene(job), job.scenario.is_tracking), "a file has the echoes"),
    ("sensing.snr_db", _scene, 'it sets the echoes of link_budget = "snr", with no file'),
    ("sensing.empty_share", _drops, "a file has the echoes"),
    ("sensing.antenna_gain_db", _scene, 'it is for link_budget = "radar" or a paths file'),
    ("target* clutter*", _scene, "no echo changes with it"),
    ("*x.position_m *x.*_offset_*", lambda job: (job.scenario.tx, job.scenario.rx), ""),
    ("tx.antenna* rx.array*", _antennas, "no angle or pattern changes with it"),
    ("tx.* channel.* sensing.link_budget", _radios, "a recording is fused as it is"),
    ("rx.gain_* rx.timing_* rx.phase_*", _radios, "a recording is fused as it is"),
    ("recording.format", lambda job: job.record and job.scenario.recording, "nothing is recorded"),
    ("recording.timing", _timing, "no recording is made or fused"),
    ("recording.element_order", _element_order, "no planar array's recording is fused"),
    ("recording.*", _recording, "no recording is fused"),
    ("user* downlink.*", _downlink, "there is no downlink"),
    ("planner.random_density", _scheme("random"), 'no "random" plan is made'),
    ("planner.prs_comb", _scheme("prs", "comb"), 'no "prs" or "comb" plan is made'),
    ("planner.sidelobe_unit", _absolute_limit, 'no plan is made to an "absolute" limit'),
    ("planner.*", _planner, "no plan is made"),
    ("sensing.target_height_m", _search_plane, "sensing.area_m gives heights to search"),
    ("sensing.warmup_frames", lambda job: job.scenario.warmup_frames, "no static path is removed"),
    ("fusion.acceleration_mps2", _tracker, "nothing is tracked"),
    ("fusion.match_radius_m", _detector, "detection is off"),
    ("fault*", _faults, "it never happens"),
)


def reader_of(key: str) -> tuple[Reader, str] | None:
    for patterns, reader, reason in _READERS:
        if any(fnmatchcase(key, pattern) for pattern in patterns.split()):
            return reader, reason
    return None
