"""Numba, set up once for every kernel, with a cache on disk that cannot go stale.

Numba's own cache misses a change to a function that is called from another file, and lies in the
installation, which may be read-only. Ours is in the user's cache folder, under a digest of all
the kernels' source.
"""

import contextlib
import hashlib
import tempfile
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock, Timeout

from isacnet_model.cache_folder import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])
_PACKAGES = ("isacnet_signal", "isacnet_fusion")
_LONGEST_WAIT_S = 120.0
_OPTIONS = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},  # infinities keep their meaning
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Kernels allocate nothing: their callers hand them room to work in. Without reference
    # counting they compile in half the time.
    "_nrt": False,
}


def compiled(function: Function) -> Function:
    """A kernel that Python calls."""
    folder = _kernel_folder()
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")  # type: ignore[attr-defined]
    try:
        wrap = numba.njit(cache=folder is not None, **_OPTIONS)  # type: ignore[call-overload]
        return cast(Function, wrap(function))
    finally:
        numba.config.CACHE_DIR = theirs  # type: ignore[attr-defined]


def inner(function: Function) -> Function:
    """A kernel that only other kernels call. It is quicker to compile, and is cached with them."""
    wrap = numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)  # type: ignore[call-overload]
    return cast(Function, wrap(function))


def load(exercise: Callable[[], object]) -> None:
    """Call the kernels once. Processes take turns, so that one compiles and the others read."""
    with contextlib.ExitStack() as turn:
        if (folder := _kernel_folder()) is not None:
            with contextlib.suppress(Timeout, OSError):  # then this process compiles for itself
                turn.enter_context(
                    FileLock(folder / f"{exercise.__name__}.lock", timeout=_LONGEST_WAIT_S)
                )
        exercise()


@cache
def _kernel_folder() -> Path | None:
    """None if nothing can be written there."""
    digest = hashlib.sha256(numba.__version__.encode())
    for spec in filter(None, map(find_spec, _PACKAGES)):
        for path in sorted(Path(str(spec.origin)).parent.rglob("*.py")):
            if b"isacnet_signal.compiled" in (source := path.read_bytes()):
                digest.update(source)
    folder = cache_folder() / f"kernels-{digest.hexdigest()[:16]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder
