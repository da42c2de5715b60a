"""Reports: one self-contained page for a result folder, drawn from its files alone."""

from pathlib import Path


def write_report(folder: Path) -> Path:
    """Write `report.html`, and each figure into `figures/` as PDF and PNG."""
    from isacnet._report.page import write_page  # loads matplotlib
    from isacnet._report.plan_page import plan_page
    from isacnet._report.run_page import run_page
    from isacnet._report.study_page import study_page
    from isacnet._results.reload import settled_summary
    from isacnet._results.summary import RunSummary
    from isacnet._study.store import holds_study

    if holds_study(folder):
        return write_page(folder, study_page(folder))
    summary = settled_summary(folder)
    if isinstance(summary, RunSummary):
        return write_page(folder, run_page(folder, summary))
    return write_page(folder, plan_page(folder, summary))
