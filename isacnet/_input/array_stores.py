"""The containers that named arrays come in. Each reads as little as its format allows."""

import contextlib
import math
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

Array = NDArray[Any]
_PIECE_BYTES = 2**23


@dataclass(frozen=True)
class Header:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    column_major: bool = False


class Store(Protocol):
    @property
    def names(self) -> list[str]:
        """In lower case."""

    def header(self, name: str) -> Header: ...

    def whole(self, name: str) -> Array: ...

    def blocks(self, name: str, axis: int, count: int, most: int) -> Iterator[Array]:
        """The first `count` entries along `axis`, in blocks of up to `most`."""


class NpyStore:
    """`.npy` files: the members of an archive, or loose ones by name."""

    def __init__(self, source: Path | dict[str, Path]) -> None:
        self._archive = source if isinstance(source, Path) else None
        if isinstance(source, Path):
            with zipfile.ZipFile(source) as archive:
                self._members = {n.lower().removesuffix(".npy"): n for n in archive.namelist()}
        else:
            self._members = {name.lower(): str(path) for name, path in source.items()}
        self.names = list(self._members)

    def header(self, name: str) -> Header:
        with self._open(name) as (header, _):
            return header

    def whole(self, name: str) -> Array:
        with self._open(name) as (header, stream):
            flat = _take(stream, header.dtype, math.prod(header.shape))
        return flat.reshape(header.shape, order="F" if header.column_major else "C")

    def blocks(self, name: str, axis: int, count: int, most: int) -> Iterator[Array]:
        """An axis that is not the slowest in the file takes a pass over it for each block."""
        header = self.header(name)
        step = -1 if header.column_major else 1
        stored, axis = header.shape[::step], range(len(header.shape))[::step][axis]
        rows, inner = math.prod(stored[:axis]), math.prod(stored[axis + 1 :])
        shape = (*stored[:axis], -1, *stored[axis + 1 :])
        order = range(len(stored))[::step]
        if rows == 1:
            with self._open(name) as (_, stream):
                for _ in range(count):
                    yield _take(stream, header.dtype, inner).reshape(shape).transpose(order)
            return
        for first in range(0, count, most):
            wanted = slice(first * inner, min(first + most, count) * inner)
            columns = stored[axis] * inner
            yield self._columns(name, rows, columns, wanted).reshape(shape).transpose(order)

    def _columns(self, name: str, rows: int, columns: int, wanted: slice) -> Array:
        """Of the array taken as a matrix."""
        with self._open(name) as (header, stream):
            dtype, start = header.dtype, stream.tell()
            block = np.empty((rows, wanted.stop - wanted.start), dtype)
            if together := _PIECE_BYTES // (columns * dtype.itemsize):
                for part in np.split(block, range(together, rows, together)):
                    piece = _take(stream, dtype, len(part) * columns)
                    part[:] = piece.reshape(-1, columns)[:, wanted]
            else:
                for row in range(rows):
                    stream.seek(start + (row * columns + wanted.start) * dtype.itemsize)
                    block[row] = _take(stream, dtype, block.shape[1])
        return block

    @contextlib.contextmanager
    def _open(self, name: str) -> Iterator[tuple[Header, IO[bytes]]]:
        member = self._members[name]
        with contextlib.ExitStack() as stack:
            if self._archive is None:
                stream: IO[bytes] = stack.enter_context(Path(member).open("rb"))
            else:
                archive = stack.enter_context(zipfile.ZipFile(self._archive))
                stream = stack.enter_context(archive.open(member))
            first_version = npy.read_magic(stream) == (1, 0)
            read = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
            shape, column_major, dtype = read(stream)
            yield Header(shape, dtype, column_major), stream


class MatStore:
    """MATLAB's formats up to `-v7`, which can only be loaded whole."""

    def __init__(self, path: Path) -> None:
        from scipy.io import loadmat
        from scipy.io.matlab import MatReadError

        try:
            arrays = loadmat(path, appendmat=False)
        except (MatReadError, TypeError, IndexError) as error:
            raise ValueError(error) from None
        self._arrays = {k.lower(): np.asarray(v) for k, v in arrays.items() if k[:2] != "__"}
        self.names = list(self._arrays)

    def header(self, name: str) -> Header:
        return Header(self._arrays[name].shape, self._arrays[name].dtype)

    def whole(self, name: str) -> Array:
        return self._arrays[name]

    def blocks(self, name: str, axis: int, count: int, most: int) -> Iterator[Array]:
        yield self._arrays[name][(slice(None),) * axis + (slice(count),)]


class Hdf5Store:
    """MATLAB's `-v7.3`, which lists the axes backwards. Shapes are given as MATLAB shows them."""

    def __init__(self, path: Path) -> None:
        import h5py

        self._open = partial(h5py.File, path, "r", locking=False)
        self._members: dict[str, str] = {}
        self._headers: dict[str, Header] = {}
        with self._open() as file:
            for key in file:  # a link may lead to another file, and a group is a struct
                is_here = isinstance(file.get(key, getlink=True), h5py.HardLink)
                if is_here and isinstance(data := file[key], h5py.Dataset):
                    self._members[key.lower()] = key
                    self._headers[key.lower()] = Header(data.shape[::-1], data.dtype, True)
        self.names = list(self._members)

    def header(self, name: str) -> Header:
        return self._headers[name]

    def whole(self, name: str) -> Array:
        with self._open() as file:
            return np.asarray(file[self._members[name]][()]).T

    def blocks(self, name: str, axis: int, count: int, most: int) -> Iterator[Array]:
        with self._open() as file:
            data = file[self._members[name]]
            for first in range(0, count, most):
                part = slice(first, min(first + most, count))
                yield data[(..., part, *[slice(None)] * axis)].T


def _take(stream: IO[bytes], dtype: np.dtype[Any], count: int) -> Array:
    data = stream.read(count * dtype.itemsize)
    if len(data) < count * dtype.itemsize:
        raise EOFError("an array ends early")
    return np.frombuffer(data, dtype)
