"""How far a plan has come, for whoever is waiting for it."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


@contextlib.contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(stage: str) -> None:
    if listener := _listener.get():
        listener(stage)


def rounds(activity: str, count: int) -> Iterator[int]:
    """`range(count)`, with each round reported."""
    for number in range(count):
        report(f"{activity}, round {number + 1} of {count}")
        yield number
