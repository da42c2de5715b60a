"""A sign of life from the middle of a long computation, for whoever supervises this process."""

from collections.abc import Callable
from contextvars import ContextVar

PULSE: ContextVar[Callable[[], None]] = ContextVar("pulse", default=lambda: None)


def pulse() -> None:
    PULSE.get()()
