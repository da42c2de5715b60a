"""Where compiled kernels are kept between runs.

Numba's own cache misses a change to a function that is called from another file, and lies in the
installation, which may be read-only. Ours is in the user's cache folder, under a digest of all
the kernels' source.
"""

import contextlib
import hashlib
import os
import platform
import tempfile
from collections.abc import Callable
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from isacnet_model.geometry import NEAREST_M
from isacnet_signal.window import CELLS_PER_BIN, PADDING_CELLS

VARIABLE = "ISACNET_CACHE"
LONGEST_WAIT_S = 300.0
_PACKAGES = ("isacnet_signal", "isacnet_fusion")


def cache_folder() -> Path:
    """Where the user's own cannot be written, as in many containers, a private temporary one."""
    usual = Path(os.environ.get(VARIABLE) or user_cache_path("isacnet", appauthor=False))
    if _is_writable(usual) or not hasattr(os, "getuid"):
        return usual
    spare = Path(tempfile.gettempdir(), f"isacnet-{os.getuid()}")
    with contextlib.suppress(OSError):
        spare.mkdir(mode=0o700, exist_ok=True)
        # What lies there is run, so nobody else may be able to put anything there.
        if (found := spare.lstat()).st_uid == os.getuid() and not found.st_mode & 0o077:
            return spare
    return usual


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def kernel_folder() -> Path | None:
    """None if nothing can be written there."""
    digest = hashlib.sha256(f"{metadata.version('numba')} {platform.python_version()}".encode())
    for package in _PACKAGES:
        for path in sorted(_file_of(package).parent.glob("*.py")):
            if b"\nfrom isacnet_signal.compiled import" in (source := path.read_bytes()):
                digest.update(source)
    # What kernels take from files that hold none. Numba writes such values into the code.
    digest.update(_file_of("isacnet_signal.compiled").read_bytes())
    digest.update(f"{CELLS_PER_BIN} {PADDING_CELLS} {NEAREST_M}".encode())
    folder = cache_folder() / f"kernels-{digest.hexdigest()[:16]}"
    return folder if _is_writable(folder) else None


def load(exercise: Callable[[], object]) -> None:
    """Call some kernels once. Processes take turns, so that one compiles and the others read."""
    if (folder := kernel_folder()) is None:
        exercise()
        return
    with contextlib.ExitStack() as turn:
        with contextlib.suppress(Timeout, OSError):  # then this process compiles for itself
            turn.enter_context(FileLock(folder / f"{exercise.__name__}.lock", LONGEST_WAIT_S))
        exercise()
        with contextlib.suppress(OSError):
            (folder / f"{exercise.__name__}.done").touch()


def is_cached(exercise_name: str) -> bool:
    return (folder := kernel_folder()) is not None and (folder / f"{exercise_name}.done").exists()


def _file_of(module: str) -> Path:
    spec = find_spec(module)
    assert spec is not None and spec.origin is not None
    return Path(spec.origin)
