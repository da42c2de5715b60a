"""Named arrays in a NumPy `.npz` or a MATLAB `.mat` file. Nothing is ever unpickled."""

import contextlib
import math
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from isacnet_model.errors import InputError

Array = NDArray[Any]
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError)
_LARGEST_WHOLE_READ_BYTES = 2**32


@dataclass(frozen=True)
class Header:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    column_major: bool = False


class ArrayFile:
    """Names are matched in any letter case. An `.npz` is read only as far as it is asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._members: dict[str, str] = {}
        self._loaded: dict[str, Array] = {}
        try:
            with path.open("rb") as file:
                start = file.read(128)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        if start.startswith(b"PK"):
            with self._reading(), zipfile.ZipFile(path) as archive:
                self._members = {n.lower().removesuffix(".npy"): n for n in archive.namelist()}
        elif start.startswith(b"MATLAB 7.3"):
            raise self.error("MATLAB's -v7.3 format is not read; save it again with -v7")
        elif start.startswith(b"MATLAB"):
            self._loaded = self._load_matlab()
        elif start.startswith(b"\x80"):
            raise self.error("it is a pickle, which is never loaded; save it with numpy.savez")
        else:
            raise self.error("it is empty" if not start else "it is not an .npz or a .mat file")

    def __contains__(self, name: str) -> bool:
        return name in self._members or name in self._loaded

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def header(self, name: str, kinds: str = "biufc") -> Header:
        """`kinds` are the NumPy dtype kinds to accept."""
        if name not in self:
            held = ", ".join([*self._members, *self._loaded]) or "nothing"
            raise self.error(f"it has no array `{name}`; it holds {held}")
        if name in self._loaded:
            header = Header(self._loaded[name].shape, self._loaded[name].dtype)
        else:
            with self._member(name) as (header, _):
                pass
        if header.dtype.hasobject:
            raise self.error(f"`{name}` is a pickled or cell array; save it as plain numbers")
        if header.dtype.kind not in kinds:
            wanted = {"c": "complex", "U": "text"}.get(kinds, "numeric" if "c" in kinds else "real")
            raise self.error(f"`{name}` must be {wanted}, not {header.dtype.name}")
        return header

    def read(self, name: str, kinds: str = "biufc") -> Array:
        header = self.header(name, kinds)
        if name not in self._loaded:
            if math.prod(header.shape) * header.dtype.itemsize > _LARGEST_WHOLE_READ_BYTES:
                raise self.error(f"`{name}`, of shape {header.shape}, is too large to load whole")
            with self._member(name) as (_, stream):
                flat = _take(stream, header.dtype, math.prod(header.shape))
            return flat.reshape(header.shape, order="F" if header.column_major else "C")
        return self._loaded[name]

    def finite(self, name: str, kinds: str = "biufc") -> Array:
        values = self.read(name, kinds)
        if not np.isfinite(values).all():
            raise self.error(f"`{name}` holds NaN or infinity")
        return values

    def slices(self, name: str, shape: tuple[int, ...]) -> Iterator[Array]:
        """The array in pieces of `shape`, along its first axis, one in memory at a time."""
        header = self.header(name)
        if name in self._loaded or header.column_major:
            yield from self.read(name).reshape(-1, *shape)
            return
        with self._member(name) as (_, stream):
            for _ in range(math.prod(header.shape) // math.prod(shape)):
                yield _take(stream, header.dtype, math.prod(shape)).reshape(shape)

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
    def _member(self, name: str) -> Iterator[tuple[Header, IO[bytes]]]:
        member = self._members[name]
        with self._reading(), zipfile.ZipFile(self.path) as zipped, zipped.open(member) as stream:
            first_version = npy.read_magic(stream) == (1, 0)
            read = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
            shape, column_major, dtype = read(stream)
            yield Header(shape, dtype, column_major), stream

    def _load_matlab(self) -> dict[str, Array]:
        from scipy.io import loadmat
        from scipy.io.matlab import MatReadError

        with self._reading(MatReadError, TypeError, IndexError):
            arrays = loadmat(self.path, appendmat=False)
        return {k.lower(): np.asarray(v) for k, v in arrays.items() if not k.startswith("__")}

    @contextlib.contextmanager
    def _reading(self, *more: type[Exception]) -> Iterator[None]:
        damage: tuple[type[Exception], ...] = (*_DAMAGE, *more)
        try:
            yield
        except damage as error:
            raise self.error(f"it is cut off or damaged ({error})") from None


def _take(stream: IO[bytes], dtype: np.dtype[Any], count: int) -> Array:
    data = stream.read(count * dtype.itemsize)
    if len(data) < count * dtype.itemsize:
        raise EOFError("an array ends early")
    return np.frombuffer(data, dtype)
