"""A user's object that can travel to hosts which do not have the files of its code."""

import contextlib
import copy
import functools
import hashlib
import io
import linecache
import marshal
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Generic, TypeVar

import cloudpickle

from isacnet_nodes.reach import is_local, is_ours, reachable

Value = TypeVar("Value")
Sources = dict[str, list[str]]  # lines, by file name
_CACHED_FUNCTION: Any = type(functools.cache(len))


class Portable(Generic[Value]):
    """The object as it was given. Only copies of it are ever used.

    Code from a script, a notebook or the user's own files goes along when it is pickled.
    Installed packages are only named, and must be installed on every host.
    """

    def __init__(self, value: Value) -> None:
        self._value: Value | None = copy.deepcopy(value)
        self._pickled: bytes | None = None
        _dumps(self._value)  # to fail now, and not in the middle of a run or on one backend only
        names = {part.co_filename for part in reachable(self._value) if isinstance(part, CodeType)}
        # The lines travel too, so that a traceback on another host can show them.
        self._sources: Sources = {name: linecache.getlines(name) for name in names}

    def fresh(self) -> Value:
        """Unpickling waits until now: back on the driver, it would overwrite the user's class."""
        if self._value is None:
            for name, lines in self._sources.items():
                linecache.cache[name] = (sum(map(len, lines)), None, lines, name)
            self._value = cloudpickle.loads(self._pickled)
        return copy.deepcopy(self._value)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Portable[Value]":
        return self

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_value": None, "_pickled": self._pickled or _dumps(self._value)}

    def digest(self) -> str:
        """It changes with the object's attributes and with its code, but not with its place.

        A module counts by its whole text. A script or a notebook counts by the code that is used,
        so that the rest of it can be edited.
        """
        digest = hashlib.sha256()
        for part in reachable(value := self.fresh()):
            if isinstance(part, CodeType):
                digest.update(part.co_code + repr(part.co_names).encode())
            elif isinstance(part, bytes):
                digest.update(part)
            elif isinstance(part, str | int | float | complex | None):
                digest.update(repr(part).encode())
            elif isinstance(part, FunctionType) and part.__module__ != "__main__":
                digest.update("".join(self._sources.get(part.__code__.co_filename, ())).encode())
        # An installed plug-in's code is not reached above, so its package's files stand for it.
        if not is_local(name := type(value).__module__) and not is_ours(name):
            top = sys.modules[name.partition(".")[0]]
            roots = getattr(top, "__path__", ())
            files = [file for root in roots for file in sorted(Path(root).rglob("*.py"))]
            for file in files or filter(None, [getattr(top, "__file__", None)]):
                with contextlib.suppress(OSError):
                    digest.update(Path(file).read_bytes())
        return digest.hexdigest()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, part: Any) -> Any:
        if isinstance(part, CodeType):  # cloudpickle would drop the file name that tracebacks need
            return marshal.loads, (marshal.dumps(part),)
        # A function under `functools.cache` would otherwise go by its name alone.
        if isinstance(part, _CACHED_FUNCTION) and is_local(part.__module__):
            return _cached, (part.__wrapped__, part.cache_parameters())
        return super().reducer_override(part)


def _cached(function: FunctionType, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _dumps(value: object) -> bytes:
    with _by_value(value), io.BytesIO() as file:
        _Pickler(file).dump(value)
        return file.getvalue()


@contextlib.contextmanager
def _by_value(value: object) -> Iterator[None]:
    names = {
        part.__name__ if isinstance(part, ModuleType) else part.__module__
        for part in reachable(value)
        if isinstance(part, ModuleType | FunctionType | type)
    }
    names = (names & sys.modules.keys()) - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if is_local(name)]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
