"""Reports: one self-contained page for a result. Only drawing loads matplotlib."""

from pathlib import Path
from typing import TYPE_CHECKING

from isacnet._results.objects import PlanResult, RunResult
from isacnet._results.reload import read_result, settled_summary
from isacnet._study.result import StudyResult
from isacnet._study.store import Store, holds_study
from isacnet_model.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from isacnet._report.page import Page

Result = RunResult | PlanResult | StudyResult


def write_report(folder: Path) -> Path:
    """From the folder's files alone: `report.html`, and each figure in `figures/`, PDF and PNG."""
    from isacnet._report.page import write_page
    from isacnet._report.run_page import MOST_FRAMES

    if holds_study(folder):
        (store := Store.open(folder)).catch_up_table()
        return write_page(folder, _page(StudyResult.of(store, folder)))
    return write_page(folder, _page(read_result(folder, settled_summary(folder), MOST_FRAMES)))


def draw_figures(result: Result) -> "dict[str, Figure]":
    from isacnet._report.page import figures_of

    return figures_of(_page(result))


def _page(result: Result) -> "Page":
    from isacnet._report.plan_page import plan_page
    from isacnet._report.run_page import run_page
    from isacnet._report.study_page import study_page

    if not isinstance(result, StudyResult):
        return run_page(result) if isinstance(result, RunResult) else plan_page(result)
    if result._store is None:
        raise InputError("figures: this StudyResult was not made by study or load_result")
    return study_page(result._store)
