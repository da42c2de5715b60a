"""The first frames of a run once more, through the same nodes, with some settings changed."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from isacnet._diagnosis.symptoms import Symptoms
from isacnet._input.replay import Replay
from isacnet._input.scenario_file import load_scenario
from isacnet._preflight import Prepared
from isacnet_fusion.estimate import GOOD
from isacnet_model.errors import InputError, RunError
from isacnet_model.plan import Plan
from isacnet_model.scenario import Fronthaul
from isacnet_nodes.backends.launch import open_backend
from isacnet_nodes.conductor import Conductor, FrameOutcome

Changes = Mapping[str, Any]  # by dotted key
BEST_MODE = "slf"  # it loses nothing, so what it cannot fit lies in the echoes
_WARMUP_FRAMES, _SHORTEST_WARMUP = 12, 4
_BUDGET_S = 10.0  # of this process's time, for all trials

# Whatever would keep frames from being fused, or make them wait for a planner.
_PLAIN: Changes = {
    "fusion.modes": [BEST_MODE],
    "fusion.tracking": False,
    "fusion.workers": 1,
    "planner.replan_every": None,
    "fault": [],
    "fronthaul": Fronthaul().model_dump(),
    "rx": dict.fromkeys(Fronthaul.model_fields),
}


@dataclass(frozen=True)
class Trial:
    frames: int  # after any warm-up
    bad: int  # of them: with an estimate that is not good, or with none
    symptoms: Symptoms


class Trials:
    def __init__(self, prepared: Prepared, plan: Plan, frames: int) -> None:
        """Each trial judges up to `frames`."""
        self._job, self._echoes, self._plan, self._frames = (
            prepared.job,
            prepared.echoes,
            plan,
            frames,
        )
        self._ends_at = time.process_time() + _BUDGET_S

    @property
    def is_out_of_time(self) -> bool:
        return time.process_time() > self._ends_at

    def run(self, changes: Changes, most_bad_share: float = 1.0) -> Trial | None:
        """None if it cannot be run, is out of time, or has more bad frames than that."""
        try:
            return None if self.is_out_of_time else self._run(changes, most_bad_share)
        except (InputError, RunError):
            return None

    def _run(self, changes: Changes, most_bad_share: float) -> Trial | None:
        given = self._job.scenario
        scenario = load_scenario(given, {**_PLAIN, "frames": 1, **changes})
        if scenario.warmup_frames and not given.warmup_frames:
            warmup = max(min(_WARMUP_FRAMES, given.frames // 2), _SHORTEST_WARMUP)
            scenario = load_scenario(scenario, {"sensing.warmup_frames": warmup})
        frames = min(scenario.warmup_frames + self._frames, given.frames)
        job, replay = replace(self._job, record=False, realtime=False), None
        if self._echoes is None:
            scenario = scenario.model_copy(update={"frames": frames})
            job = replace(job, scenario=scenario, first_plan=self._plan)
        else:
            replay = Replay(self._echoes.sources, scenario, frames)
            job = replace(job, scenario=replay.scenario, replayed_pilots=replay.pilots)
        if (judged := job.scenario.frames - scenario.warmup_frames) < 1:
            return None
        symptoms, bad = Symptoms(), 0
        with open_backend("inline", job) as network:
            for news in Conductor(job, network, replay.read() if replay else None).run():
                if isinstance(news, FrameOutcome) and news.frame >= scenario.warmup_frames:
                    symptoms.add(news)
                    bad += not news.modes or set(news.modes[0].fits) != {GOOD}
                if bad > most_bad_share * judged or self.is_out_of_time:
                    return None
        return Trial(judged, bad, symptoms)
