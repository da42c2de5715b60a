"""What the command line prints: results on standard output, all else on standard error."""

import logging
from collections import Counter
from dataclasses import replace
from pathlib import Path

from rich.console import Console
from rich.text import Text

from isacnet._progress import stderr
from isacnet._results import tables
from isacnet._results.accuracy_tables import accuracy_table, own_bound_table
from isacnet._results.cautions import headline_of
from isacnet._results.display import rich_table
from isacnet._results.objective_tables import objective_table
from isacnet._results.summary import PlanningSummary, RunSummary
from isacnet._results.trade_off import trade_off
from isacnet._study import tables as study_tables
from isacnet._study.scores import read_scores
from isacnet._study.store import Store

_MOST_STUDY_ROWS = 60
_WIDEST = 200  # characters; beyond it, text wraps
_BRIEF_LINK_COLUMNS = (0, 1, 2, 6, 7, 8, 9, 13)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        text = Text("warning: " * warning + record.getMessage(), "yellow" if warning else "dim")
        stderr.print(text, soft_wrap=True)


def show_log_messages() -> None:
    logger = logging.getLogger("isacnet")
    logger.handlers = [_Handler()]
    logger.setLevel(logging.INFO)
    logger.propagate = False


def print_summary(summary: RunSummary | PlanningSummary, folder: Path) -> None:
    print_table(tables.plan_table(summary))
    if isinstance(summary, RunSummary):
        print_table(accuracy_table(summary))
        if any(map(headline_of, summary.warnings)):
            print_table(own_bound_table(summary))
        if tables.links_matter(summary):
            print_table(_brief(tables.link_table(summary)))
        for table in (
            tables.detection_table,
            objective_table,
            tables.tracking_table,
            tables.event_table,
        ):
            print_table(table(summary))
        print_table(tables.realtime_table(summary))
        if summary.frames_per_second is not None:
            print(
                f"{tables.number(summary.frames_per_second)} frames a second "
                f"on the {summary.backend} backend"
            )
    print(f"Report: {folder / 'report.html'}")
    if isinstance(summary, RunSummary) and (answer := trade_off(summary, read_scores(folder))):
        Console(highlight=False).print(Text(f"\n{answer}", "bold"))


def print_study(store: Store) -> None:
    saved = store.points()
    for part in store.manifest.parts:
        points = [point for point in saved if point.part is part]
        if "frontier" in part.figures and part.emulated:
            print_table(study_tables.frontier_table(part, points))
        elif len(store.manifest.parts) == 1 and "objectives" not in part.figures:
            print_table(study_tables.results_table(part, points, _MOST_STUDY_ROWS))
        print_table(study_tables.objectives_table(part, points, _MOST_STUDY_ROWS))
    counts = Counter[str](outcome.status for _, outcome in sorted(store.outcomes.items()))
    counts["still to do"] = store.total - len(store.outcomes)
    seeded = " and their seeds" * any(part.repeats > 1 for part in store.manifest.parts)
    print(f"Points{seeded}: " + ", ".join(f"{n:,} {status}" for status, n in counts.items() if n))
    print(f"Table:  {store.folder / 'results.csv'}")
    print(f"Report: {store.folder / 'report.html'}")


def print_table(table: tables.Table) -> None:
    if not table.rows:
        return
    shown = rich_table(table)
    # Numbers are never cut short to fit a narrow terminal.
    needed = Console(width=_WIDEST).measure(shown).maximum
    console = Console(highlight=False, width=max(Console().width, 120, needed))
    console.print(Text(table.title, "bold"), shown, sep="\n")
    Console(highlight=False).print(*map(Text, table.notes), "", sep="\n")


def _brief(table: tables.Table) -> tables.Table:
    header, *rows = ([row[i] for i in _BRIEF_LINK_COLUMNS] for row in (table.header, *table.rows))
    return replace(table, header=header, rows=rows)
