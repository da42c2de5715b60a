"""A user's object that can travel to hosts which do not have the files of its code."""

import contextlib
import copy
import hashlib
import linecache
import site
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Generic, TypeVar

import cloudpickle

Value = TypeVar("Value")


class Portable(Generic[Value]):
    """Code from a script, a notebook or the user's own files goes along when it is pickled.

    Installed packages are only named, and must be installed on every host.
    """

    def __init__(self, value: Value, sources: dict[str, list[str]] | None = None) -> None:
        self.value = value
        # The lines travel too, so that a traceback on another host can show them.
        self._sources = _sources(value) if sources is None else sources

    def __deepcopy__(self, memo: dict[int, Any]) -> "Portable[Value]":
        return Portable(copy.deepcopy(self.value, memo), self._sources)

    def __reduce__(self) -> tuple[Any, ...]:
        with _by_value(self.value):
            return _arrive, (cloudpickle.dumps(self.value), self._sources)

    def digest(self) -> str:
        """It changes with the object's attributes and with its code, but not with its place."""
        digest = hashlib.sha256()
        for part in _reachable(self.value):
            if isinstance(part, CodeType):
                digest.update(part.co_code + repr(part.co_names).encode())
            elif isinstance(part, str | bytes | int | float | complex | None):
                digest.update(repr(part).encode())
            elif isinstance(part, ModuleType):
                digest.update(str(getattr(part, "__version__", "")).encode())
            elif hasattr(part, "tobytes") and not isinstance(part, type):
                digest.update(part.tobytes())
        # An installed plug-in's code is not reached above, so its file stands for it.
        if not _is_local(name := type(self.value).__module__):
            with contextlib.suppress(OSError, TypeError, KeyError):
                digest.update(Path(sys.modules[name].__file__).read_bytes())  # type: ignore[arg-type]
        return digest.hexdigest()


def _arrive(pickled: bytes, sources: dict[str, list[str]]) -> Portable[Any]:
    for name, lines in sources.items():
        linecache.cache[name] = (sum(map(len, lines)), None, lines, name)
    return Portable(cloudpickle.loads(pickled), sources)


def _sources(value: object) -> dict[str, list[str]]:
    names = {part.co_filename for part in _reachable(value) if isinstance(part, CodeType)}
    return {name: lines for name in sorted(names) if (lines := linecache.getlines(name))}


@contextlib.contextmanager
def _by_value(value: object) -> Iterator[None]:
    known = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in _local_modules(value) if module.__name__ not in known]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _local_modules(value: object) -> list[ModuleType]:
    names = {
        part.__name__ if isinstance(part, ModuleType) else part.__module__
        for part in _reachable(value)
        if isinstance(part, ModuleType | FunctionType | type)
    }
    return [sys.modules[name] for name in sorted(filter(_is_local, names)) if name in sys.modules]


def _is_local(module_name: str | None) -> bool:
    """Whether a module is the user's own, and not an installed one."""
    if not module_name or module_name.partition(".")[0] in _OURS:
        return False
    module = sys.modules.get(module_name)
    if module is None or module_name == "__main__":
        return True
    file = getattr(module, "__file__", None)
    return file is not None and not any(Path(file).is_relative_to(root) for root in _INSTALLED)


_OURS = {"isacnet", *(f"isacnet_{n}" for n in ("nodes", "planner", "fusion", "signal", "model"))}
_INSTALLED = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]


def _reachable(value: object) -> Iterator[Any]:
    """The object, and all the data and code that it leads to, short of installed packages."""
    seen, waiting = {}, [value]
    while waiting:
        part: Any = waiting.pop()
        if id(part) in seen and not isinstance(part, str | int | float | None):
            continue
        seen[id(part)] = part
        yield part
        waiting += _parts_of(part)


def _parts_of(part: Any) -> list[Any]:
    if isinstance(part, dict):
        return [*part, *part.values()]
    if isinstance(part, list | tuple):
        return list(part)
    if isinstance(part, set | frozenset):
        return sorted(part, key=repr)
    if isinstance(part, CodeType):
        return list(part.co_consts)
    if isinstance(part, staticmethod | classmethod | property):
        return [part.fget if isinstance(part, property) else part.__func__]
    if isinstance(part, FunctionType):
        if not _is_local(part.__module__):
            return [getattr(part, "__wrapped__", None)]
        used = sorted(_names_in(part.__code__) & part.__globals__.keys())
        cells = [cell.cell_contents for cell in part.__closure__ or () if "empty" not in repr(cell)]
        return [part.__code__, part.__defaults__, *cells, *(part.__globals__[n] for n in used)]
    if isinstance(part, ModuleType | type):
        if not _is_local(part.__name__ if isinstance(part, ModuleType) else part.__module__):
            return []
        members = [item for name, item in vars(part).items() if not name.startswith("__")]
        return [*members, *getattr(part, "__bases__", ()), vars(part).get("__init__")]
    return [type(part), getattr(part, "__dict__", None), getattr(part, "__wrapped__", None)]


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(one) for one in code.co_consts if isinstance(one, CodeType))
    return set(code.co_names).union(*inner)
