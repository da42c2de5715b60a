"""A study's points as figures need them: grouped, and named with their units."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from isacnet._report.style import shortened
from isacnet._study.points import SavedPoint
from isacnet._study.scores import Row
from isacnet._study.study_file import Part
from isacnet._study.tables import label_text

CRB_LABEL = "Weighted CRB, tr(WC)"
# A key ends in its unit. Longer endings come first.
_UNITS = {"_bps_hz": "bit/s/Hz", "_bps": "bit/s", "_hz": "Hz", "_dbm": "dBm", "_dbsm": "dBsm"}
_UNITS |= {"_db": "dB", "_mps2": "m/s²", "_mps": "m/s", "_m": "m", "_s": "s", "_bins": "bins"}
_NAMES = {
    "sensing.snr_db": "SNR",
    "downlink.min_rate_bps_hz": "Required rate",
    "planner.sidelobe_db": "Sidelobe limit",
    "tx.average_power_dbm": "Power",
    "planner.scheme": "Scheme",
    **dict.fromkeys(("tx", "tx.count"), "Transmitters"),
    **dict.fromkeys(("rx", "rx.count"), "Receivers"),
    **dict.fromkeys(("user", "user.count"), "Users"),
    **dict.fromkeys(("target", "target.count"), "Targets"),
}


@dataclass(frozen=True)
class Sweep:
    """The first swept key runs along a figure's x axis, and the others tell its curves apart."""

    part: Part
    points: list[SavedPoint]  # those with a result

    @property
    def rows(self) -> list[Row]:
        return [row for point in self.points for row in point.rows]

    @property
    def modes(self) -> list[str]:
        return list(dict.fromkeys(row["mode"] for row in self.rows))

    @property
    def x_key(self) -> str:
        return next(iter(self.part.axes), "")

    def groups(self) -> list[tuple[str, list[SavedPoint]]]:
        """The points that differ in the first key alone, each group under its title."""
        groups: dict[tuple[Any, ...], list[SavedPoint]] = {
            tuple(labels.items())[1:]: [] for labels in self.part.points
        }
        for point in self.points:
            groups[tuple(point.labels.items())[1:]].append(point)
        return [(title_of(dict(rest)), points) for rest, points in groups.items() if points]


def axis_label(key: str) -> str:
    name, unit = _name_and_unit(key)
    return shortened(name, 40) + (f" ({unit})" if unit else "")


def title_of(labels: Mapping[str, Any]) -> str:
    """Such as `SNR 16 dB, dense mask`. Text speaks for itself; a number needs its key."""
    words = []
    for key, value in labels.items():
        name, unit = _name_and_unit(key)
        if not isinstance(value, str) or value == "none" or unit:
            unit = "" if value == "none" else unit
            value = f"{name} {label_text(value)} {unit}"
        words.append(shortened(value, 44))
    return ", ".join(words)


def _name_and_unit(key: str) -> tuple[str, str]:
    ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
    return _NAMES.get(key, key.removesuffix(ending)), _UNITS.get(ending, "")
