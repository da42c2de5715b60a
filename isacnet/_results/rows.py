"""`frames.csv` and `fronthaul.csv`: written in whole frames, readable wherever a run stopped."""

import csv
import io
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, get_type_hints

from isacnet_model.errors import InputError

State = Sequence[float]  # a position in m and a velocity in m/s, on the search's axes


class FrameRow(NamedTuple):
    frame: int
    mode: str
    target: int | None
    status: str
    receivers: int
    plan: int
    state: State | None
    truth: State | None
    position_bound_m: float | None
    velocity_bound_mps: float | None
    track: State | None
    track_nees: float | None
    wall_latency_s: float | None
    track_id: int | None
    capped: int | None  # 1 if the frame's search ran into its limit
    fit: str = ""  # good, weak or poor; empty with no estimate

    @property
    def is_match(self) -> bool:
        return self.state is not None and self.truth is not None


_STATE_PREFIXES = {"state": "", "truth": "true_", "track": "track_"}  # each takes 2d columns
_LATER_COLUMNS = {"track_id", "capped", "fit"}  # files of earlier releases lack them


def distances(state: State, truth: State, axes: int | None = None) -> tuple[float, float]:
    """How far apart two states are in m and in m/s: on their first `axes` axes, or on all."""
    half = len(state) // 2
    position, velocity = slice(axes or half), slice(half, half + (axes or half))
    return math.dist(state[position], truth[position]), math.dist(state[velocity], truth[velocity])


class LinkRow(NamedTuple):
    frame: int
    mode: str
    receiver: str
    format: str
    fate: str
    payload_bytes: int
    wire_bytes: int
    latency_s: float | None
    reordered: int
    repeats: int


Row = TypeVar("Row", FrameRow, LinkRow)


class RowWriter:
    def __init__(self, path: Path, kind: type[Row], dimensions: int) -> None:
        self._file = path.open("wb")
        self._state_places = [i for i, name in enumerate(kind._fields) if name in _STATE_PREFIXES]
        self._unknown = (None,) * (2 * dimensions)
        self._write([[name for field in kind._fields for name in column_names(field, dimensions)]])

    def write(self, rows: list[Row]) -> None:
        self._write(map(self._cells, rows) if self._state_places else rows)

    def close(self) -> None:
        self._file.close()

    def _cells(self, row: Sequence[Any]) -> list[Any]:
        cells = list(row)
        for place in reversed(self._state_places):
            cells[place : place + 1] = row[place] or self._unknown
        return cells

    def _write(self, lines: Iterable[Iterable[Any]]) -> None:
        """In one system call, so that a killed run leaves whole frames."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(lines)
        self._file.write(text.getvalue().encode())
        self._file.flush()


def read_rows(path: Path, kind: type[Row]) -> Iterator[Row]:
    """A last line that was cut short is passed over."""
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            reader = csv.reader(line for line in file if line.endswith("\n"))
            if (header := next(reader, None)) is None:
                return
            parsers = [_parser(header, *field) for field in get_type_hints(kind).items()]
            for cells in reader:
                yield kind._make([parse(cells) for parse in parsers])
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, IndexError, csv.Error) as error:
        raise InputError(
            f"{path}, line {reader.line_num}: not as isacnet wrote it ({error})"
        ) from None


def read_dimensions(path: Path) -> int:
    """The axes of the states in a `frames.csv` that `read_rows` has accepted."""
    with path.open(newline="", encoding="utf-8-sig") as file:
        return _dimensions(next(csv.reader(file), []))


def _dimensions(header: list[str]) -> int:
    return 3 if "z_m" in header else 2


def column_names(field: str, dimensions: int) -> list[str]:
    if (prefix := _STATE_PREFIXES.get(field)) is None:
        return [field]
    return [
        prefix + form.format(axis) for form in ("{}_m", "v{}_mps") for axis in "xyz"[:dimensions]
    ]


def _parser(header: list[str], field: str, hint: Any) -> Callable[[list[str]], Any]:
    """What takes one field from a line's cells."""
    if field in _LATER_COLUMNS and field not in header:
        return lambda cells: "" if hint is str else None
    places = [header.index(name) for name in column_names(field, _dimensions(header))]
    first, take = places[0], itemgetter(*places)
    if field in _STATE_PREFIXES:
        return lambda cells: tuple(map(float, take(cells))) if cells[first] else None
    if hint in (int, str):
        return lambda cells: hint(cells[first])
    number = int if hint == int | None else float
    return lambda cells: number(cells[first]) if cells[first] else None
