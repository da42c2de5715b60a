"""Every check of a run that makes its own echoes."""

import numpy as np

from isacnet._checks.levels import level_warnings
from isacnet._checks.paths import traced_warnings
from isacnet._checks.targets import height_warnings, target_warnings
from isacnet._checks.waveform import interference_warnings
from isacnet_model.channel.ray_traced import TracedPaths, scene_of
from isacnet_model.channel.scene import Scene
from isacnet_model.errors import InputError
from isacnet_model.plan import Plan
from isacnet_model.scenario import Scenario
from isacnet_nodes.job import Job

_JUDGED_FRAMES = 5  # spread over the run, so as to follow a moving target


def synthesis_warnings(scenario: Scenario, traced: TracedPaths | None) -> list[str]:
    """For a run that makes its own echoes. Raises InputError for what cannot work at all."""
    sensing = scenario.sensing
    if traced is None and not scenario.target:
        raise InputError("target: a [[target]] is required, unless the echoes come from a file")
    if traced is None and sensing.calibration and not scenario.channel.direct_path:
        raise InputError("sensing.calibration: it needs channel.direct_path = true to measure")
    if traced is None and sensing.empty_share and not scenario.fusion.false_alarm_per_frame:
        raise InputError(
            "sensing.empty_share: with detection off, every frame is taken to hold a target; "
            "set fusion.false_alarm"
        )
    scene = _scene_with_targets(scenario, traced)
    warnings = [] if traced is None else traced_warnings(scenario, traced)
    warnings += level_warnings(scenario, scene, _judged_frames(scenario))
    if traced is not None:
        return warnings
    first_frames = [truth.states for frame in range(2) if (truth := scene.truth(frame))]
    return warnings + height_warnings(scenario) + target_warnings(scenario, np.array(first_frames))


def plan_warnings(job: Job, plan: Plan) -> list[str]:
    """What takes the first plan to judge."""
    scene = _scene_with_targets(job.scenario, job.traced)
    return interference_warnings(job.scenario, scene, plan, _judged_frames(job.scenario))


def _scene_with_targets(scenario: Scenario, traced: TracedPaths | None) -> Scene:
    """In every frame, whichever are judged."""
    sensing = scenario.sensing.model_copy(update={"empty_share": 0})
    return scene_of(scenario.model_copy(update={"sensing": sensing}), traced)


def _judged_frames(scenario: Scenario) -> list[int]:
    return sorted({int(frame) for frame in np.linspace(0, scenario.frames - 1, _JUDGED_FRAMES)})
