"""Named arrays in a NumPy `.npz` or a MATLAB `.mat` file. Nothing is ever unpickled."""

import contextlib
import math
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from isacnet._input.array_stores import Array, Hdf5Store, Header, MatStore, NpyStore, Store
from isacnet_model.errors import InputError

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError)
_LARGEST_WHOLE_READ_BYTES = 2**32
_BLOCK_BYTES = 2**26


def parts_of(archive: Path) -> Path:
    """The folder in which an archive's `.npy` files grow, and stay if their writer is killed."""
    return archive.with_suffix(".parts")


class ArrayFile:
    """Names are matched in any letter case. A file is read only as far as it is asked for."""

    def __init__(self, path: Path, lone: str | None = None) -> None:
        """With `lone`, the file may also be an `.npy`, whose array then has that name."""
        if path.name and not path.exists() and parts_of(path).is_dir():
            path = parts_of(path)
        self.path = path
        self.is_unfinished = path.suffix == ".parts" and path.is_dir()
        with self._reading():
            self._store = self._open(lone)

    def _open(self, lone: str | None) -> Store:
        if self.is_unfinished:
            return NpyStore({part.stem: part for part in self.path.glob("*.npy")})
        try:
            with self.path.open("rb") as file:
                start = file.read(128)
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None
        if start.startswith(b"PK"):
            return NpyStore(self.path)
        if start.startswith(b"\x93NUMPY") and lone:
            return NpyStore({lone: self.path})
        if start.startswith(b"MATLAB"):
            return (Hdf5Store if start.startswith(b"MATLAB 7.3") else MatStore)(self.path)
        if start.startswith(b"\x80"):
            raise self.error("it is a pickle, which is never loaded; save it with numpy.savez")
        raise self.error("it is empty" if not start else "it is not an .npz or a .mat file")

    def __contains__(self, name: str) -> bool:
        return name in self._store.names

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def header(self, name: str, kinds: str = "biufc") -> Header:
        """`kinds` are the NumPy dtype kinds to accept. Records of two numbers count as complex."""
        if name not in self:
            held = ", ".join(self._store.names) or "nothing"
            raise self.error(f"it has no array `{name}`; it holds {held}")
        with self._reading():
            header = self._store.header(name)
        if header.dtype.hasobject:
            raise self.error(f"`{name}` is a pickled or cell array; save it as plain numbers")
        header = replace(header, dtype=_plain(np.empty(0, header.dtype)).dtype)
        if header.dtype.kind not in kinds:
            wanted = {"c": "complex", "U": "text"}.get(kinds, "numeric" if "c" in kinds else "real")
            raise self.error(f"`{name}` must be {wanted}, not {header.dtype.name}")
        return header

    def read(self, name: str, kinds: str = "biufc") -> Array:
        header = self.header(name, kinds)
        if math.prod(header.shape) * header.dtype.itemsize > _LARGEST_WHOLE_READ_BYTES:
            raise self.error(f"`{name}`, of shape {header.shape}, is too large to load whole")
        with self._reading():
            return _plain(self._store.whole(name))

    def finite(self, name: str, kinds: str = "biufc") -> Array:
        values = self.read(name, kinds)
        if not np.isfinite(values).all():
            raise self.error(f"`{name}` holds NaN or infinity")
        return values

    def slices(self, name: str, axis: int, count: int) -> Iterator[Array]:
        """The first `count` entries along `axis`, with a bounded block of them in memory."""
        header = self.header(name)
        entry_bytes = math.prod(header.shape) // header.shape[axis] * header.dtype.itemsize
        with self._reading():
            for block in self._store.blocks(name, axis, count, _BLOCK_BYTES // entry_bytes or 1):
                yield from (_plain(entry.copy()) for entry in np.moveaxis(block, axis, 0))
                del block  # before the next one is read

    def wrong_shape(self, name: str, axes: str, wanted: tuple[int, ...]) -> InputError:
        """`wanted` are the sizes that the scenario fixes."""
        shape = self.header(name).shape
        swapped = not Counter(wanted) - Counter(shape) and len(shape) <= axes.count(",") + 1
        hint = "; its axes seem to be swapped" if swapped else ""
        sizes = ", ".join(["..."] * (axes.count(",") + 1 > len(wanted)) + [*map(str, wanted)])
        return self.error(
            f"`{name}` has shape {shape}, but the scenario needs ({axes}) = ({sizes}){hint}"
        )

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except _DAMAGE as error:
            raise self.error(f"it is cut off or damaged ({error})") from None


def _plain(values: Array) -> Array:
    """Records of a real and an imaginary part, as HDF5 and integer I and Q come, made complex."""
    fields = values.dtype.names or ()
    if len(fields) != 2 or any(values.dtype[field].kind not in "iuf" for field in fields):
        return values
    real, imaginary = fields[::-1] if fields[0].lower() in ("imag", "im", "q") else fields
    joined = np.empty(values.shape, np.result_type(values.dtype[real], np.complex64))
    joined.real, joined.imag = values[real], values[imaginary]
    return joined
