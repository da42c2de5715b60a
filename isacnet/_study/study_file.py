"""Study files: a base scenario and a sweep, expanded into the scenario of every point."""

import itertools
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import Field, ValidationError

from isacnet._input.explain import explain
from isacnet._input.overrides import key_parts
from isacnet._input.scenario_file import file_or_example, load_scenario
from isacnet._input.toml_file import TomlFile, lower_keys, read_toml, stem_text
from isacnet._starters import STUDIES, find_starter
from isacnet._study.sweep import Axis, Settings, flattened, pin_axes, read_axes
from isacnet_model import limits
from isacnet_model.errors import InputError
from isacnet_model.scenario import Number, Scenario, Table, Whole

Model = TypeVar("Model", bound=Table)
StudySource = Mapping[str, Any] | str | PathLike[str]
FigureKind = Literal[
    "rmse",
    "frontier",
    "bounds",
    "crb",
    "fft-size",
    "re-maps",
    "ambiguity",
    "bound-maps",
    "objectives",
    "scene",
]


class StudyFile(Table):
    """`docs/studies.md` explains each key."""

    scenario: Any = "default"  # whatever `load_scenario` takes
    frames: Whole | None = Field(default=None, ge=0)
    repeats: Whole = Field(default=1, ge=1, le=limits.MAX_SWEEP_POINTS)
    modes: Any = None  # the scenario checks them
    figures: tuple[FigureKind, ...] | None = None
    accuracy_m: Number | None = Field(default=None, gt=0)
    timeout_s: Number | None = Field(default=None, gt=0)
    set: dict[str, Any] = Field(default_factory=dict)
    sweep: dict[str, Any]


class Collection(Table):
    studies: tuple[str, ...] = Field(min_length=1)


@dataclass(frozen=True)
class Part:
    """One study file, as the report needs it. A collection has several."""

    name: str
    axes: dict[str, list[Any]]  # each swept key's labels; points run through the last fastest
    emulated: bool  # or else only plans and their bounds are worked out
    figures: tuple[FigureKind, ...]
    accuracy_m: float | None
    repeats: int = 1  # seeds in each point

    @property
    def points(self) -> list[dict[str, Any]]:
        combinations = itertools.product(*self.axes.values())
        return [dict(zip(self.axes, labels, strict=True)) for labels in combinations]


@dataclass(frozen=True)
class Point:
    """One seed of a point: what is run and saved as a whole."""

    part: Part
    labels: dict[str, Any]
    scenario: Scenario | str  # or why these values make none
    timeout_s: float | None


@dataclass(frozen=True)
class Study:
    name: str
    parts: list[Part]
    points: list[Point]
    base_files: list[Path]  # the scenarios that it starts from


def load_study(source: StudySource, overrides: Mapping[str, Any], quick: bool) -> Study:
    """`source` is a file, the name of a built-in study, or a dict with a file's keys."""
    if isinstance(source, Mapping):
        file = TomlFile(Path("study"), lower_keys(source), [])
    else:
        file = read_toml(file_or_example(source, STUDIES))
    settings = flattened(overrides)
    files = [file]
    if "studies" in file.content:
        names = _validated(file, Collection).studies
        files = [read_toml(_named_file(file, "studies", name, STUDIES)) for name in names]
        if len({one.path.stem for one in files}) < len(files):
            raise file.error("studies", "studies: two of them have the same name")
    points: list[Point] = []
    bases: list[Path] = []
    for one in files:
        own = dict(settings)
        if one is not file and one.content.get("frames") == 0:
            own.pop("frames", None)  # a collection's studies of bounds stay so
        if "sweep" not in one.content:
            kind = "a scenario: run it with `isacnet run`" if "tx" in one.content else "not a study"
            raise InputError(f"{one.path} has no [sweep] table, so it is {kind}")
        spec = _validated(one, StudyFile)
        if "repeats" in own:
            given = TomlFile(Path("--set"), one.content | {"repeats": own.pop("repeats")}, [])
            spec = _validated(given, StudyFile)
        base = _base(one, spec.scenario)
        bases += [base] if isinstance(base, Path) else []
        room = limits.MAX_SWEEP_POINTS - len(points)
        points += _expand(one, spec, load_scenario(base), own, quick, room)
    parts = {point.part.name: point.part for point in points}
    return Study(stem_text(file.path), list(parts.values()), points, bases)


def _expand(
    file: TomlFile, spec: StudyFile, base: Scenario, overrides: Settings, quick: bool, room: int
) -> list[Point]:
    axes = pin_axes(read_axes(file, spec.sweep), overrides)
    if (count := math.prod(len(axis.labels) for axis in axes) * spec.repeats) > room:
        what = "points, with their repeats" if spec.repeats > 1 else "points"
        message = f"sweep: it has {count:,} {what}; the limit is {limits.MAX_SWEEP_POINTS:,} in all"
        raise file.error("sweep", message)
    if spec.repeats > 1 and any(axis.name == "seed" for axis in axes):
        raise file.error("sweep.seed", "sweep.seed: repeats already varies the seed; leave one out")
    shared = {"frames": spec.frames, "fusion.modes": spec.modes}
    shared = {key: value for key, value in shared.items() if value is not None}
    shared |= flattened(spec.set, file)
    shared |= {k: v for k, v in overrides.items() if k not in {axis.name for axis in axes}}
    if not (emulated := shared.get("frames") != 0):
        shared["frames"] = 1
        emulated = any("frames" in settings for axis in axes for settings in axis.settings)
    part = Part(
        stem_text(file.path),
        {axis.name: axis.labels for axis in axes},
        emulated,
        spec.figures or (("rmse",) if emulated else ("bounds",)),
        spec.accuracy_m,
        spec.repeats,
    )
    scenarios = [
        _scenario(base, [shared, *chosen], quick and emulated)
        for chosen in itertools.product(*(axis.settings for axis in axes))
    ]
    _refuse_bad_values(file, axes, scenarios, overrides)
    return [
        Point(part, labels, _reseeded(scenario, repeat), spec.timeout_s)
        for labels, scenario in zip(part.points, scenarios, strict=True)
        for repeat in range(spec.repeats)
    ]


def _reseeded(scenario: Scenario | str, repeat: int) -> Scenario | str:
    if isinstance(scenario, str):
        return scenario
    return scenario.model_copy(update={"seed": (scenario.seed + repeat) % 2**63})


def _base(file: TomlFile, scenario: Any) -> Scenario | Path:
    if isinstance(scenario, str):
        return _named_file(file, "scenario", scenario, STUDIES.parent)
    try:
        return load_scenario(flattened(scenario, file) if isinstance(scenario, dict) else scenario)
    except InputError as error:
        raise file.error("scenario", f"scenario: {error}") from None


def _scenario(base: Scenario, layers: list[Settings], quick: bool) -> Scenario | str:
    settings: Settings = {}
    for key, value in itertools.chain.from_iterable(layer.items() for layer in layers):
        settings.pop(key, None)  # so that it is applied after the earlier layers' keys
        settings[key] = value
    try:
        # A whole list such as `tx` goes first, or it would undo a `tx.power_dbm`.
        scenario = load_scenario(base, dict(sorted(settings.items(), key=lambda s: "." in s[0])))
    except InputError as refusal:
        return str(refusal)
    counted = scenario.frames - scenario.warmup_frames
    if quick and counted > 0:
        frames = scenario.warmup_frames + math.ceil(counted / 10)
        scenario = scenario.model_copy(update={"frames": frames})
    if scenario.frames > limits.MAX_POINT_FRAMES:
        return f"frames: {scenario.frames:,} in one point; the limit is {limits.MAX_POINT_FRAMES:,}"
    return scenario


def _refuse_bad_values(
    file: TomlFile, axes: list[Axis], scenarios: list[Scenario | str], overrides: Settings
) -> None:
    """A value that makes no scenario with any of the others is a slip, not a finding."""
    choices = list(itertools.product(*(range(len(axis.labels)) for axis in axes)))
    valid = [c for c, one in zip(choices, scenarios, strict=True) if not isinstance(one, str)]
    usable = [{choice[a] for choice in valid} for a in range(len(axes))]
    for choice, problem in zip(choices, scenarios, strict=True):
        if not isinstance(problem, str):
            continue
        culprits = [axis.name for a, axis in enumerate(axes) if choice[a] not in usable[a]]
        if valid and not culprits:
            continue
        key = ".".join(key_parts(problem.partition(":")[0]))
        if key in overrides:
            raise InputError(problem)
        places = [f"sweep.{key}", f"set.{key}", key.removeprefix("fusion.")]
        places += [f"sweep.{name}" for name in culprits if valid]
        # `locate` falls back on the enclosing table, which is no match here.
        tables = {None, file.locate("sweep"), file.locate("set")}
        raise file.error(next((p for p in places if file.locate(p) not in tables), ""), problem)


def _validated(file: TomlFile, model: type[Model]) -> Model:
    content = dict(file.content)
    if isinstance(figures := content.get("figures"), list):
        content["figures"] = [one.lower() if isinstance(one, str) else one for one in figures]
    try:
        return model.model_validate(content)
    except ValidationError as error:
        key, message = explain(error, model)
    if key in Scenario.model_fields and key not in model.model_fields and model is StudyFile:
        message = f"{key}: a scenario's keys belong under [set] or [sweep]"
    raise file.error(key, message)


def _named_file(file: TomlFile, key: str, name: str, built_in: Path) -> Path:
    """A name without `.toml` is one that ships with isacnet, unless there is such a file."""
    try:
        path = file.resolve(name)
        is_file = Path(name).suffix or os.path.isfile(path)  # noqa: PTH113
        return path if is_file else find_starter(name, built_in)
    except InputError as error:
        raise file.error(key, f"{key}: {error}") from None
