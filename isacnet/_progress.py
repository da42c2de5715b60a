"""A progress bar on standard error, or a plain line now and then where that is not a terminal."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterable, Iterator

from rich import progress as bars
from rich.console import Console, RenderableType

from isacnet._results.display import rich_table
from isacnet._results.tables import Table
from isacnet_planner.progress import listening

stderr = Console(stderr=True, highlight=False)
_PLAIN_LINE_EVERY_S = 10.0


class _Display(bars.Progress):
    table_of: Callable[[], Table] | None = None  # called at each redraw, from rich's thread

    def get_renderables(self) -> Iterable[RenderableType]:
        if self.table_of is not None and (table := self.table_of()).rows:
            yield rich_table(table)
        yield from super().get_renderables()


class ProgressBar:
    def __init__(self, display: _Display, total: int, unit: str) -> None:
        self._display, self._total, self._unit = display, total, unit
        self._task = display.add_task("", total=total)
        self._done, self._started = 0, time.monotonic()
        self._activity, self._stage = "starting", ""

    @property
    def is_live(self) -> bool:
        return not self._display.disable

    def show_above(self, table_of: Callable[[], Table]) -> None:
        self._display.table_of = table_of

    def say(self, activity: str) -> None:
        """Name what is going on. Until a first step is done, a change restarts the clock."""
        self._display.update(self._task, description=activity)
        if not self._done and activity != self._activity:
            self._started = time.monotonic()
        self._activity, self._stage = activity or self._activity, ""

    def say_stage(self, stage: str) -> None:
        """How far a plan has come. It stands until the next step or activity."""
        self._stage = stage
        self._display.update(self._task, description=self._heading())

    def advance(self, steps: int = 1) -> None:
        self._done += steps
        self._display.update(self._task, completed=self._done)
        if self._stage:
            self.say_stage("")

    def line(self) -> str:
        spent_s = time.monotonic() - self._started
        if not self._done:
            return f"{self._heading()}: {spent_s:.0f} s so far"
        left_s = spent_s * (self._total / self._done - 1)
        count = f"{self._done}/{self._total} {self._unit}"
        return f"{count}, {self._heading() if self._stage else f'about {left_s:.0f} s left'}"

    def _heading(self) -> str:
        return f"{self._activity} ({self._stage})" if self._stage else self._activity


@contextlib.contextmanager
def _plain_lines(bar: ProgressBar) -> Iterator[None]:
    """From a thread, since one step, such as a wide carrier's plan, can take minutes."""
    ended = threading.Event()

    def keep_printing() -> None:
        while not ended.wait(_PLAIN_LINE_EVERY_S):
            stderr.print(bar.line(), markup=False)

    threading.Thread(target=keep_printing, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


@contextlib.contextmanager
def progress_bar(shown: bool, total: int, unit: str) -> Iterator[ProgressBar]:
    display = _Display(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        unit,
        bars.TimeRemainingColumn(),
        console=stderr,
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
        disable=not (shown and stderr.is_terminal),
    )
    bar = ProgressBar(display, total, unit)
    if not shown:
        yield bar
        return
    with display if stderr.is_terminal else _plain_lines(bar), listening(bar.say_stage):
        yield bar
