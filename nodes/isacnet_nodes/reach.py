"""Whose code is whose, and all that a user's object leads to."""

import contextlib
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

PACKAGES = ("isacnet", *(f"isacnet_{n}" for n in ("nodes", "planner", "fusion", "signal", "model")))
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}
_PLAIN = str | bytes | int | float | complex | None
_METHODS = (FunctionType, staticmethod, classmethod, property)


def is_ours(module_name: str) -> bool:
    return module_name.partition(".")[0] in PACKAGES


def is_our_file(file: str) -> bool:
    roots = [root for name in sys.modules.keys() & PACKAGES for root in sys.modules[name].__path__]
    return any(Path(file).is_relative_to(root) for root in roots)


def is_local(module_name: str | None) -> bool:
    """Whether a module is the user's own, and not an installed one."""
    if module_name is not None and is_ours(module_name):
        return False
    module = sys.modules.get(module_name or "")
    if module is None or module_name == "__main__":
        return True
    file = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), None)
    return file is not None and not _is_installed(Path(file))


@cache
def _is_installed(file: Path) -> bool:
    """Packages may lie outside this environment's own folder, as under an HPC module system."""
    if file.is_relative_to(sysconfig.get_path("stdlib")) or _PACKAGE_FOLDERS & set(file.parts):
        return True
    roots = [Path(root) for root in sys.path if root and file.is_relative_to(root)]
    nearest = max(roots, key=lambda root: len(root.parts), default=None)
    return nearest is not None and any(nearest.glob("*.dist-info"))


def reachable(value: object) -> Iterator[Any]:
    """The object, and the data and code that it leads to, short of installed packages.

    The order is the same in every process.
    """
    seen: dict[int, tuple[int, Any]] = {}
    waiting = [value]
    while waiting:
        part = waiting.pop()
        if isinstance(part, _PLAIN):
            yield part
        elif id(part) in seen:
            yield seen[id(part)][0]  # so that it matters which of two known things it is
        else:
            seen[id(part)] = len(seen), part
            yield part
            waiting += _parts_of(part)


def _parts_of(part: Any) -> list[Any]:
    if isinstance(part, dict):
        return [type(part), *part, *part.values()]
    if isinstance(part, list | tuple):
        return [type(part), *part, len(part)]
    if isinstance(part, set | frozenset):
        return sorted(part, key=repr)
    if isinstance(part, CodeType):
        return list(part.co_consts)
    if isinstance(part, property):
        return [part.fget, part.fset]
    if isinstance(part, FunctionType):
        return _parts_of_function(part)
    if isinstance(part, ModuleType):
        if not is_local(part.__name__):
            return [part.__name__, str(vars(part).get("__version__"))]
        return [_members(part)]
    if isinstance(part, type):
        if not _is_local_class(part):
            return [part.__qualname__]
        return [_members(part), *part.__bases__]
    return [type(part), *_state(part)]


def _is_local_class(kind: type) -> bool:
    """Source that is run by a bare `exec` claims to be from `builtins`."""
    if kind.__module__ == "builtins":
        return any(isinstance(member, FunctionType) for member in vars(kind).values())
    return is_local(kind.__module__)


def _members(owner: type | ModuleType) -> dict[str, Any]:
    members = vars(owner).items()
    return {k: v for k, v in members if not k.startswith("__") or isinstance(v, _METHODS)}


def _parts_of_function(function: FunctionType) -> list[Any]:
    if function.__module__ != "builtins" and not is_local(function.__module__):
        return [function.__qualname__, getattr(function, "__wrapped__", None)]
    used = sorted(_names_in(function.__code__) & function.__globals__.keys())
    parts = [function.__code__, function.__defaults__, function.__kwdefaults__]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # it is empty
            parts.append(cell.cell_contents)
    return [*parts, *(function.__globals__[name] for name in used)]


def _state(part: Any) -> list[Any]:
    """What pickling would keep of it."""
    with contextlib.suppress(Exception):  # anybody's object may refuse in any way
        if hasattr(part, "__wrapped__"):  # compiled or cached functions
            return [part.__wrapped__]
        if isinstance(part, BuiltinFunctionType):
            return [part.__qualname__]
        if hasattr(part, "__array__"):
            array = np.asarray(part.detach() if hasattr(part, "detach") else part)
            content = array.tolist() if array.dtype.hasobject else array.tobytes()
            return [str(array.dtype), array.shape, content]
        if isinstance(reduced := part.__reduce_ex__(4), str):
            return [reduced]
        return [*reduced[1:3], *(list(items or ()) for items in reduced[3:5])]
    return [getattr(part, "__dict__", None), getattr(part, "__name__", None)]


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(one) for one in code.co_consts if isinstance(one, CodeType))
    return set(code.co_names).union(*inner)
