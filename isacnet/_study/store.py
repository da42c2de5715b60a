"""A study's folder: what was asked, and each plan and point as soon as it is done."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
from pydantic import TypeAdapter, ValidationError

from isacnet._input.plan_file import read_plan, write_plan
from isacnet._input.plugins import plugin_digests
from isacnet._results.folder import write_atomically
from isacnet._study.columns import csv_bytes
from isacnet._study.frontier import mark_frontier
from isacnet._study.points import MOST_MAPPED_POINTS, Outcome, SavedPoint, pooled, sampled
from isacnet._study.scores import Row
from isacnet._study.shared_plans import planning_request
from isacnet._study.study_file import Part, Study
from isacnet_model.errors import InputError
from isacnet_model.plan import Plan
from isacnet_model.scenario import Scenario
from isacnet_nodes.reach import PACKAGES
from isacnet_nodes.versions import versions

FORMAT_VERSION = 2
_PLAN_FIGURES = {"re-maps", "ambiguity", "bound-maps"}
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


class Store:
    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder, self.manifest = folder, manifest
        self._places = [
            (part, labels, repeat)
            for part in manifest.parts
            for labels in part.points
            for repeat in range(part.repeats)
        ]
        self._held_plans: dict[Path, Plan] = {}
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
        if (path := self.plan_path(scenario)) in self._held_plans:
            return self._held_plans[path]
        plan = read_plan(path)
        with np.load(path) as arrays:
            bound = float(arrays["crb_lower_bound"]) if "crb_lower_bound" in arrays else None
        return replace(plan, crb_lower_bound=bound)

    def hold_drawn_plans(self) -> None:
        """Keep in memory those that a figure may show, for a folder that is about to go."""
        for part in self.manifest.parts:
            if _PLAN_FIGURES.intersection(part.figures):
                done = [p for p in self.points() if p.part is part and p.outcome.status == "ok"]
                drawn = done[:MOST_MAPPED_POINTS] + sampled(done)
                for scenario in filter(None, (point.outcome.scenario for point in drawn)):
                    self._held_plans[self.plan_path(scenario)] = self.plan(scenario)

    def points(self) -> list[SavedPoint]:
        """Those that are done, in the sweep's order."""
        seeds: dict[int, list[Outcome]] = {}  # by the place of the point's first seed
        for index, outcome in sorted(self.outcomes.items()):
            seeds.setdefault(index - self._places[index][2], []).append(outcome)
        points = []
        for index, outcomes in seeds.items():
            part, labels, _ = self._places[index]
            outcome = outcomes[0] if part.repeats == 1 else pooled(outcomes, part.repeats)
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
    roots = [Path(import_module(package).__path__[0]) for package in PACKAGES]
    paths = [path for root in roots for path in sorted(root.rglob("*.py"))]
    return _digest("".join(p.read_text("utf-8") for p in paths if p.parent.name != "_report"))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
