"""Reading a result folder back, whether or not its run got to the end."""

import logging
from pathlib import Path

from isacnet._input.scenario_file import saved_scenario
from isacnet._results.cautions import headline_of
from isacnet._results.folder import read_summary, write_summary
from isacnet._results.summary import PlanningSummary, RunSummary
from isacnet._results.tally import tally_run

logger = logging.getLogger("isacnet")


def settled_summary(folder: Path) -> RunSummary | PlanningSummary:
    """A killed driver leaves only the CSV files up to date; the rest is worked out from them."""
    summary = read_summary(folder)
    if isinstance(summary, RunSummary) and summary.status in ("running", "abandoned"):
        before = summary.status, summary.frames
        tally_run(folder, saved_scenario(folder), summary)
        summary.status = "abandoned"
        if before != (summary.status, summary.frames):  # a mere redraw changes no file
            write_summary(folder, summary)
            for warning in filter(headline_of, summary.warnings):  # the driver never got to them
                logger.warning(warning)
    return summary
