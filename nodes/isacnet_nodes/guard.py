"""Calling a user's code, which may raise or never return."""

import ctypes
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextvars import copy_context
from itertools import dropwhile, takewhile
from typing import Any

from isacnet_model.errors import RunError
from isacnet_model.pulse import PULSE, pulse
from isacnet_nodes.reach import is_our_file

_LOOK_EVERY_S = 0.1
_HALF_A_MESSAGE = 2000  # in characters: it must fit into one of the wire's


class UsersFault(RunError):
    """A user's code failed, or gave what it must not. `blamed` adds where that was."""


class PluginFailure(RunError):
    """The whole message. It ends the run, or the study."""


class blamed:  # a class, since a generator would cost every message a few microseconds
    def __init__(self, preamble: str) -> None:
        self._preamble = preamble

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, fault: BaseException | None, trace: object) -> None:
        if isinstance(fault, UsersFault):
            text = f"{self._preamble}: {fault}".encode(errors="replace").decode()
            if len(text) > 2 * _HALF_A_MESSAGE:
                text = f"{text[:_HALF_A_MESSAGE]}\n...\n{text[-_HALF_A_MESSAGE:]}"
            raise PluginFailure(text) from None


def guarded(
    step: str, work: Callable[[], Any], limit_s: float, passing: tuple[type[Exception], ...] = ()
) -> Any:
    """`work`, in a thread of its own that is left behind if it takes too long.

    Errors of the kinds in `passing` are the user's own refusals, and are raised as they are.
    """
    outcome: list[tuple[bool, Any]] = []

    def attempt() -> None:
        PULSE.set(lambda: None)  # sockets belong to the waiting thread
        try:
            outcome.append((True, work()))
        except BaseException as error:
            outcome.append((False, error))

    thread = threading.Thread(target=copy_context().run, args=(attempt,), daemon=True)
    thread.start()
    waited_s = 0.0
    while not outcome:
        started = time.monotonic()
        thread.join(_LOOK_EVERY_S)
        waited_s += min(time.monotonic() - started, 5 * _LOOK_EVERY_S)  # a laptop may sleep
        if not outcome and waited_s >= limit_s:
            raise UsersFault(
                f"{step} did not return in {limit_s:g} s (cluster.plugin_timeout_s). "
                f"It was here:\n{_abandon(thread)}"
            )
        pulse()
    succeeded, result = outcome[0]
    if succeeded:
        return result
    if isinstance(result, passing):
        raise result
    raise UsersFault(f"{step} raised an error.\n{users_traceback(result)}")


def users_traceback(error: BaseException) -> str:
    """As Python would print it, without isacnet's own frames."""
    whole = traceback.TracebackException.from_exception(error)
    link: traceback.TracebackException | None = whole
    while link is not None:
        link.stack[:] = _users_frames(link.stack)
        link = link.__cause__ or link.__context__
    return "".join(whole.format()).rstrip()


def _users_frames(stack: traceback.StackSummary) -> list[traceback.FrameSummary]:
    start = next((i for i, frame in enumerate(stack) if frame.filename == __file__), 0)
    frames = [frame for frame in stack[start:] if not frame.filename.startswith("<frozen")]
    theirs = dropwhile(lambda frame: is_our_file(frame.filename), frames)
    return list(takewhile(lambda frame: not is_our_file(frame.filename), theirs))


def _abandon(thread: threading.Thread) -> str:
    """The thread's stack. It is also told to stop, which it does at its next line of Python."""
    frame = sys._current_frames().get(thread.ident or 0)
    stack = traceback.extract_stack(frame) if frame else traceback.StackSummary()
    stop = ctypes.pythonapi.PyThreadState_SetAsyncExc
    stop(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit))
    return "".join(traceback.format_list(_users_frames(stack))).rstrip()
