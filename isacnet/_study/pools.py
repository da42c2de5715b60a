"""Where a study's tasks run: in this process, or on Ray's workers."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from isacnet_model.errors import InputError
from isacnet_nodes.backends.ray_session import ray_session
from isacnet_nodes.guard import PluginFailure

_POLL_S = 0.25


@dataclass(frozen=True)
class Failure:
    # `lost` with its worker, so worth another try; a `plugin` that fails ends the study.
    kind: Literal["infeasible", "failed", "lost", "plugin"]
    reason: str


class Pool(Protocol):
    @property
    def has_room(self) -> bool: ...

    def submit(self, ticket: object, task: Callable[[], object], limit_s: float) -> None: ...

    def finished(self) -> list[tuple[Any, Any]]:
        """Tickets, each with its task's result or a `Failure`. It waits a moment at most."""


@contextlib.contextmanager
def open_pool(backend: str, address: str | None, workers: int | None) -> Iterator[Pool]:
    if backend == "inline":
        yield InlinePool()
        return
    with ray_session(address, workers), contextlib.closing(RayPool(workers)) as pool:
        yield pool


def attempt(task: Callable[[], object]) -> object:
    """One point's trouble must not end the study."""
    try:
        return task()
    except InputError as refusal:
        return Failure("infeasible", str(refusal))
    except PluginFailure as failure:
        return Failure("plugin", str(failure))
    except Exception as error:
        return Failure("failed", f"{type(error).__name__}: {error}")


class InlinePool:
    def __init__(self) -> None:
        self._done: list[tuple[Any, Any]] = []

    @property
    def has_room(self) -> bool:
        return not self._done

    def submit(self, ticket: object, task: Callable[[], object], limit_s: float) -> None:
        self._done.append((ticket, attempt(task)))

    def finished(self) -> list[tuple[Any, Any]]:
        done, self._done = self._done, []
        return done


class RayPool:
    """No more tasks than cores are out at once, so a task's time limit is not spent in a queue."""

    def __init__(self, workers: int | None) -> None:
        import ray

        self._ray, self._workers = ray, workers
        self._remote = ray.remote(num_cpus=1, max_retries=0)(attempt)
        self._calls: dict[Any, tuple[object, float, float]] = {}  # ticket, start and limit

    @property
    def has_room(self) -> bool:
        cores = max(int(self._ray.cluster_resources().get("CPU", 0)), 1)  # hosts come and go
        return len(self._calls) < min(cores, self._workers or cores)

    def submit(self, ticket: object, task: Callable[[], object], limit_s: float) -> None:
        self._calls[self._remote.remote(task)] = ticket, time.monotonic(), limit_s

    def finished(self) -> list[tuple[Any, Any]]:
        ray, done = self._ray, []
        for call in ray.wait(list(self._calls), timeout=_POLL_S)[0]:
            try:
                result = ray.get(call, timeout=60)
            except ray.exceptions.RayError as error:
                result = Failure("lost", f"its worker was lost ({type(error).__name__})")
            done.append((self._calls.pop(call)[0], result))
        if done:  # others may be waiting to be fetched, which is no fault of theirs
            return done
        for call, (ticket, started, limit_s) in list(self._calls.items()):
            if time.monotonic() - started > limit_s:
                ray.cancel(call, force=True)
                del self._calls[call]
                reason = f"no result within {limit_s:g} s; the study's timeout_s sets this limit"
                done.append((ticket, Failure("failed", reason)))
        return done

    def close(self) -> None:
        """A cluster outlives the study, and would go on with them."""
        for call in self._calls:
            self._ray.cancel(call, force=True)
