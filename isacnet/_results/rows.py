"""`frames.csv` and `fronthaul.csv`: written a frame at a time, readable wherever a run stopped."""

import csv
import io
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, get_type_hints

from isacnet_model.errors import InputError


class FrameRow(NamedTuple):
    frame: int
    mode: str
    target: int | None
    status: str
    receivers: int
    plan: int
    x_m: float | None = None
    y_m: float | None = None
    vx_mps: float | None = None
    vy_mps: float | None = None
    true_x_m: float | None = None
    true_y_m: float | None = None
    true_vx_mps: float | None = None
    true_vy_mps: float | None = None
    position_bound_m: float | None = None
    velocity_bound_mps: float | None = None
    track_x_m: float | None = None
    track_y_m: float | None = None
    track_vx_mps: float | None = None
    track_vy_mps: float | None = None
    track_nees: float | None = None
    wall_latency_s: float | None = None


STATE, TRUTH, TRACK = slice(6, 10), slice(10, 14), slice(16, 20)


def distances(state: Any, truth: Any) -> tuple[float, float]:
    """How far apart two of a row's states are: in position, in m, and in velocity, in m/s."""
    return math.dist(state[:2], truth[:2]), math.dist(state[2:], truth[2:])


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
    def __init__(self, path: Path, columns: tuple[str, ...]) -> None:
        self._file = path.open("wb")
        self.write([columns])

    def write(self, rows: list[Any]) -> None:
        """In one system call, so that a killed run leaves whole frames."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(rows)
        self._file.write(text.getvalue().encode())
        self._file.flush()

    def close(self) -> None:
        self._file.close()


def read_rows(path: Path, kind: type[Row]) -> Iterator[Row]:
    """A last line that was cut short is passed over."""
    parsers = [_parser(hint) for hint in get_type_hints(kind).values()]
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            reader = csv.reader(line for line in file if line.endswith("\n"))
            header = next(reader, list(kind._fields))
            places = [header.index(name) for name in kind._fields]
            for cells in reader:
                yield kind._make(parse(cells[i]) for parse, i in zip(parsers, places, strict=True))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, IndexError, csv.Error) as error:
        raise InputError(
            f"{path}, line {reader.line_num}: not as isacnet wrote it ({error})"
        ) from None


def _parser(hint: Any) -> Callable[[str], Any]:
    if hint in (int, str):
        return hint  # type: ignore[no-any-return]
    number = int if hint == int | None else float
    return lambda cell: number(cell) if cell else None
