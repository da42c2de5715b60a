"""A study's folder: what was asked, and each plan and point as soon as it is done."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

import numpy as np
from pydantic import TypeAdapter, ValidationError

from isacnet._input.plan_file import read_plan, write_plan
from isacnet._input.plugins import plugin_digests
from isacnet._results.folder import write_atomically
from isacnet._study.columns import csv_bytes
from isacnet._study.frontier import mark_frontier
from isacnet._study.scores import Row
from isacnet._study.shared_plans import planning_request
from isacnet._study.study_file import Part, Study
from isacnet_model.errors import InputError
from isacnet_model.plan import Plan
from isacnet_model.scenario import Scenario
from isacnet_nodes.versions import versions

FORMAT_VERSION = 2
_TIMINGS = ("frames_per_second", "plan_seconds")
_PACKAGES = (
    "isacnet",
    *(f"isacnet_{part}" for part in ("nodes", "planner", "fusion", "signal", "model")),
)
Saved = TypeVar("Saved")


@dataclass(frozen=True)
class Manifest:
    """`study.json`."""

    name: str
    fingerprint: str  # of all that the numbers depend on
    versions: dict[str, str]
    parts: list[Part]
    format_version: int = FORMAT_VERSION

    @classmethod
    def of(cls, study: Study) -> Self:
        asked = [
            (point.part.emulated, point.labels, _identity(point.scenario)) for point in study.points
        ]
        code = [_source_digest(), *plugin_digests(point.scenario for point in study.points)]
        fingerprint = _digest(json.dumps([FORMAT_VERSION, versions(), *code, asked]))
        return cls(study.name, fingerprint, versions(), study.parts)

    @property
    def keys(self) -> list[str]:
        """The columns that tell the points apart."""
        swept = dict.fromkeys(key for part in self.parts for key in part.axes)
        return ["study"] * (len(self.parts) > 1) + list(swept)


@dataclass(frozen=True)
class Outcome:
    """A point as it is saved."""

    status: Literal["ok", "infeasible", "failed"]
    rows: list[Row]  # one per mode
    reason: str = ""
    warnings: list[str] = field(default_factory=list)
    scenario: Scenario | None = None


@dataclass(frozen=True)
class SavedPoint:
    part: Part
    labels: dict[str, Any]
    outcome: Outcome
    rows: list[Row]  # as in results.csv


class Store:
    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder, self.manifest = folder, manifest
        self._places = [(part, labels) for part in manifest.parts for labels in part.points]
        self.outcomes: dict[int, Outcome] = {
            index: _read(path, Outcome)
            for index in range(self.total)
            if (path := self._point_path(index)).exists()
        }

    @classmethod
    def open(cls, folder: Path) -> Self:
        return cls(folder, read_manifest(folder))

    @property
    def total(self) -> int:
        return len(self._places)

    def save_manifest(self) -> None:
        _write(self.folder / "study.json", self.manifest)

    def save_point(self, index: int, outcome: Outcome) -> None:
        _write(self._point_path(index), outcome)
        self.outcomes[index] = outcome

    def save_plan(self, scenario: Scenario, plan: Plan) -> None:
        path = self.plan_path(scenario)
        path.parent.mkdir(exist_ok=True)
        write_plan(draft := path.with_name(".draft.npz"), plan)
        draft.replace(path)

    def plan_path(self, scenario: Scenario) -> Path:
        return self.folder / "plans" / f"plan-{_digest(planning_request(scenario))[:16]}.npz"

    def plan(self, scenario: Scenario) -> Plan:
        """Its `crb_lower_bound` is for the scenario that it was saved with."""
        plan = read_plan(path := self.plan_path(scenario))
        with np.load(path) as arrays:
            bound = float(arrays["crb_lower_bound"]) if "crb_lower_bound" in arrays else None
        return replace(plan, crb_lower_bound=bound)

    def points(self) -> list[SavedPoint]:
        """Those that are done, in the sweep's order."""
        points = []
        for index, outcome in sorted(self.outcomes.items()):
            part, labels = self._places[index]
            shared = {"study": part.name} if len(self.manifest.parts) > 1 else {}
            shared |= labels | {"status": outcome.status, "reason": outcome.reason}
            rows = [shared | row for row in outcome.rows]
            if part.emulated and outcome.status == "ok":
                mark_frontier(rows, part.accuracy_m)
            points.append(SavedPoint(part, labels, outcome, rows))
        return points

    def rows(self) -> list[Row]:
        return [row for point in self.points() for row in point.rows]

    def save_table(self) -> None:
        write_atomically(self.folder / "results.csv", csv_bytes(self.manifest.keys, self.rows()))

    def catch_up_table(self) -> None:
        """A killed driver leaves the table behind the points. One that is ahead of them stays."""
        path, ours = self.folder / "results.csv", csv_bytes(self.manifest.keys, self.rows())
        if not path.exists() or path.read_bytes().count(b"\n") < ours.count(b"\n"):
            write_atomically(path, ours)

    def idle_axes(self) -> list[str]:
        """A warning for each swept key that changes no result, since its curves would lie flat."""
        warnings = []
        for part in self.manifest.parts:
            done = [p for p in self.points() if p.part is part and p.outcome.status == "ok"]
            for axis in part.axes:
                results: dict[str, list[object]] = {}
                for point in done:
                    others = repr(point.labels | {axis: None})
                    rows = [row | dict.fromkeys(_TIMINGS) for row in point.outcome.rows]
                    results.setdefault(others, []).append(rows)
                compared = [group for group in results.values() if len(group) > 1]
                if compared and all(rows == group[0] for group in compared for rows in group):
                    warnings.append(f"sweeping {axis} changed no result of {part.name}")
        return warnings

    def _point_path(self, index: int) -> Path:
        return self.folder / "points" / f"point-{index:05}.json"


def holds_study(folder: Path) -> bool:
    return (folder / "study.json").is_file()


def read_manifest(folder: Path) -> Manifest:
    return _read(folder / "study.json", Manifest)


def _read(path: Path, kind: type[Saved]) -> Saved:
    try:
        content = json.loads(path.read_bytes())
        if content.get("format_version", 0) > FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer release of isacnet")
        return _adapter(kind).validate_python(content)  # type: ignore[no-any-return]
    except (json.JSONDecodeError, UnicodeError, ValidationError, AttributeError, TypeError):
        raise InputError(f"{path} is damaged, or isacnet did not write it") from None


def _write(path: Path, content: Manifest | Outcome) -> None:
    path.parent.mkdir(exist_ok=True)
    write_atomically(path, _adapter(type(content)).dump_json(content, indent=1) + b"\n")


_adapter: Any = cache(TypeAdapter)


def _identity(scenario: Scenario | str) -> str:
    """A paths file counts by its content, wherever it lies."""
    if isinstance(scenario, str):
        return scenario
    text = scenario.model_dump_json(exclude={"channel": {"paths"}})
    if (path := scenario.channel.paths) is None:
        return text
    try:
        with path.open("rb") as file:
            return text + hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"channel.paths: cannot read {path}: {error.strerror}") from None


@cache
def _source_digest() -> str:
    """Researchers edit the estimators, and a version number does not notice."""
    roots = [Path(import_module(package).__path__[0]) for package in _PACKAGES]
    paths = [path for root in roots for path in sorted(root.rglob("*.py"))]
    return _digest("".join(p.read_text("utf-8") for p in paths if p.parent.name != "_report"))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
