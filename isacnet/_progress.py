"""A progress bar on standard error, or a plain line now and then where that is not a terminal."""

import contextlib
import time
from collections.abc import Iterator

from rich import progress as bars
from rich.console import Console

stderr = Console(stderr=True, highlight=False)
_PLAIN_LINE_EVERY_S = 10.0


class ProgressBar:
    def __init__(self, display: bars.Progress, total: int, unit: str, plain: bool) -> None:
        self._display, self._total, self._unit, self._plain = display, total, unit, plain
        self._task = display.add_task("", total=total)
        self._done, self._started = 0, time.monotonic()
        self._last_line = self._started

    def say(self, activity: str) -> None:
        """Name what is going on. Until a first step is done, it also restarts the clock."""
        self._display.update(self._task, description=activity)
        if not self._done:
            self._started = self._last_line = time.monotonic()

    def advance(self) -> None:
        self._done += 1
        self._display.update(self._task, completed=self._done)
        now = time.monotonic()
        if self._plain and now - self._last_line >= _PLAIN_LINE_EVERY_S:
            self._last_line = now
            left_s = (now - self._started) * (self._total / self._done - 1)
            stderr.print(f"{self._done}/{self._total} {self._unit}, about {left_s:.0f} s left")


@contextlib.contextmanager
def progress_bar(shown: bool, total: int, unit: str) -> Iterator[ProgressBar]:
    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        unit,
        bars.TimeRemainingColumn(),
        console=stderr,
        transient=True,
        redirect_stdout=False,
        disable=not (shown and stderr.is_terminal),
    )
    with display if not display.disable else contextlib.nullcontext():
        yield ProgressBar(display, total, unit, plain=shown and not stderr.is_terminal)
