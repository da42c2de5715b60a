"""Calling a user's code, which may raise or never return."""

import ctypes
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from isacnet_model.errors import InputError, RunError

_LOOK_EVERY_S = 0.1
# What a node calls while it waits, to show that it is alive.
PULSE: ContextVar[Callable[[], None]] = ContextVar("pulse", default=lambda: None)


class UsersFault(RunError):
    """A user's code failed, or gave what it must not. Whoever catches it adds where that was."""


@dataclass(frozen=True)
class Guard:
    limit_s: float

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """In a thread of its own, which is left behind if it takes too long.

        An `InputError` is the user's own refusal, and passes as it is from `check`.
        """
        name, outcome = getattr(function, "__name__", "it"), list[tuple[bool, Any]]()

        def work() -> None:
            PULSE.set(lambda: None)  # sockets belong to the waiting thread
            try:
                outcome.append((True, function(*arguments)))
            except BaseException as error:
                outcome.append((False, error))

        thread = threading.Thread(target=copy_context().run, args=(work,), daemon=True)
        thread.start()
        waited_s = 0.0
        while not outcome:
            started = time.monotonic()
            thread.join(_LOOK_EVERY_S)
            waited_s += min(time.monotonic() - started, 5 * _LOOK_EVERY_S)  # a laptop may sleep
            if not outcome and waited_s >= self.limit_s:
                where = _abandon(thread)
                raise UsersFault(
                    f"{name} did not return in {self.limit_s:g} s (cluster.plugin_timeout_s). "
                    f"It was here:\n{where}"
                )
            PULSE.get()()
        succeeded, result = outcome[0]
        if succeeded:
            return result
        if isinstance(result, InputError) and name == "check":
            raise result
        lines = traceback.format_exception(type(result), result, result.__traceback__.tb_next)
        raise UsersFault(f"{name} raised an error.\n{''.join(lines).rstrip()}")


def _abandon(thread: threading.Thread) -> str:
    """The thread's stack. It is also told to stop, which it does at its next line of Python."""
    frame = sys._current_frames().get(thread.ident or 0)
    stack = traceback.extract_stack(frame) if frame else traceback.StackSummary()
    ours = max(
        (i for i, one in enumerate(stack) if Path(one.filename) == Path(__file__)), default=-1
    )
    stop = ctypes.pythonapi.PyThreadState_SetAsyncExc
    stop(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit))
    return "".join(traceback.format_list(stack[ours + 1 :])).rstrip()
