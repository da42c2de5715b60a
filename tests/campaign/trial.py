"""A scenario through the product, as a user runs it. Only this file calls the product."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np

import isacnet
from campaign.frame import Frame, detection_level
from campaign.judge import Judge


class Refused(Exception):
    """The product took the scenario for an impossible request."""


@dataclass
class Trial:
    judge: Judge
    frames: list[Frame]
    rows: dict  # by mode
    false_alarm: float | None  # None without detection
    events: list
    warnings: list

    def states(self, mode, frame):
        """The frame's estimates, whichever targets the product matched them to."""
        rows = self.rows[mode]
        return rows.state[(rows.frame == frame.index) & np.isfinite(rows.state).all(1)]

    def is_ambiguous(self, mode, frame):
        rows = self.rows[mode]
        return "ambiguous" in rows.status[rows.frame == frame.index]


def run(source):
    """From a dict or a file. A dict that is not even valid is the draw's fault, and raises."""
    scenario = isacnet.Scenario(**source) if isinstance(source, dict) else source
    # A recording needs a folder, whose report would take longer than the run.
    with TemporaryDirectory() as folder, patch("isacnet._run.write_report"):
        out = Path(folder) / "run"
        try:
            result = isacnet.run(scenario, backend="inline", record=True, out=out)
        except isacnet.InputError as error:
            raise Refused(str(error)) from error
        with np.load(out / "echoes.npz") as file:
            grids, pilots, truth = file["echo"], file["pilots"], file["truth"]
    filled = result.scenario.model_dump()
    judge, fusion = Judge(filled, pilots), filled["fusion"]
    # A recording holds the targets' heights even where the search knows them.
    truth = truth.reshape(*truth.shape[:2], 2, -1)[..., : judge.axes].reshape(*truth.shape[:2], -1)
    false_alarm = fusion["false_alarm"] or (0.01 if fusion["max_targets"] > 1 else None)
    level = detection_level(judge, false_alarm or 0.01)
    frames = [Frame(judge, i, grids[i], truth[i], level) for i in range(filled["frames"])]
    summary = result.summary
    return Trial(judge, frames, result.estimates, false_alarm, summary.events, summary.warnings)
