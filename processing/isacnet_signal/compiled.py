"""Numba, set up once for every kernel."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm  # type: ignore[import-untyped]
import numba
from numba.core.caching import FunctionCache
from numba.core.compiler import Compiler

from isacnet_signal.kernel_cache import kernel_folder

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},  # infinities keep their meaning
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Kernels allocate nothing: their callers hand them room to work in. Without reference
    # counting they compile in half the time.
    "_nrt": False,
}


class Locator:
    """Tells Numba where a kernel is cached. The folder's name already vouches for the source."""

    @classmethod
    def from_function(cls, function: object, file: str) -> "Locator":
        return cls()

    def ensure_cache_path(self) -> None:
        Path(self.get_cache_path()).mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(kernel_folder())

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return "kernel"


class _QuickCache(FunctionCache):
    """Numba's own first imports the whole compiler, which costs every process half a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)  # type: ignore[no-untyped-call]


class _LeanCompiler(Compiler):
    """Our loops are short or already vectorised, so more copies of them only take time to build."""

    def compile_extra(self, function: Any) -> Any:
        self._copy_loops("false")
        try:
            return super().compile_extra(function)  # type: ignore[no-untyped-call]
        finally:
            self._copy_loops("true")  # the options are the whole process's

    def _copy_loops(self, wanted: str) -> None:
        for option in ("unroll-runtime", "enable-epilogue-vectorization"):
            llvm.set_option("isacnet", f"--{option}={wanted}")


def compiled(function: Function) -> Function:
    """A kernel that Python calls."""
    config: Any = numba.config
    theirs, config.CACHE_LOCATOR_CLASSES = config.CACHE_LOCATOR_CLASSES, f"{__name__}.Locator"
    try:
        kernel = numba.njit(pipeline_class=_LeanCompiler, **_OPTIONS)(function)  # type: ignore[call-overload]
        if kernel_folder() is not None:
            kernel._cache = _QuickCache(function)  # type: ignore[no-untyped-call]
        return cast(Function, kernel)
    finally:
        config.CACHE_LOCATOR_CLASSES = theirs


def inner(function: Function) -> Function:
    """A kernel that only other kernels call. It becomes part of them."""
    wrap = numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)  # type: ignore[call-overload]
    return cast(Function, wrap(function))
