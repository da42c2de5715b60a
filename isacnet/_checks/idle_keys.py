"""Keys that are set and do nothing: with the default put back, their reader derives the same."""

import contextlib
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from isacnet._checks.key_readers import Reader, makes_plans, reader_of
from isacnet._input.scenario_file import load_scenario, scenario_text
from isacnet_model.scenario import Scenario
from isacnet_nodes.job import Job

Settings = Mapping[str, object]  # by dotted key; a list of tables has a list under each key
_MOST_ENTRIES = 16  # of one list that are left out in turn, which bounds the time taken
_SCHEME_KEYS = ("planner.scheme", "planner.random_density", "planner.prs_comb")


def idle_key_warnings(job: Job, origin: Settings) -> list[str]:
    """`origin` made the recording or plan in use: a key that only repeats it has done its work."""
    ours = settings_of(scenario_text(job.scenario))
    if job.replayed_pilots is None:  # a plan answers only for the keys that planning reads
        made = origin or _implied_by_plan(job, ours)
        origin = {key: made[key] for key in made if key.startswith("planner.")}
    known = [_papers_settings(), origin]
    derived: dict[Reader, object] = {}
    idle: dict[str, str] = {}
    for key, without in _each_taken_back(job.scenario):
        table, _, name = key.partition(".")
        setting = table if name.isdigit() else key
        is_known = any(setting in one and one[setting] == ours.get(setting) for one in known)
        if (
            table in idle
            or key.rpartition(".")[0] in idle
            or is_known
            or (found := reader_of(key)) is None
        ):
            continue
        reader, reason = found
        if reader not in derived:
            derived[reader] = reader(job)
        if not _same(derived[reader], reader(replace(job, scenario=without))):
            continue
        if settings_of(scenario_text(without)) != ours:  # or it spells out the value in force
            idle[key] = reason
    by_reason = {why: ", ".join(key for key in idle if idle[key] == why) for why in idle.values()}
    told = "; ".join(f"{keys} ({why})" for why, keys in by_reason.items())
    return [f"what is set here has no effect in this run: {told}"] if idle else []


def settings_of(text: str) -> Settings:
    """From a scenario written out in full. They only quieten a warning, so bad text gives none."""
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return {}
    settings: dict[str, object] = {}
    for table, content in tables.items():
        settings[table] = content
        if isinstance(content, dict):
            settings |= {f"{table}.{key}": value for key, value in content.items()}
        elif isinstance(content, list) and all(isinstance(entry, dict) for entry in content):
            settings |= _by_key(table, content)
    if "channel.paths" in settings:
        settings["channel.paths"] = True  # a result folder renames the file
    return settings


def _by_key(name: str, entries: list[dict[str, Any]]) -> dict[str, object]:
    """Each key of a list of tables, and of the tables within those, with every entry's value."""
    settings: dict[str, object] = {}
    for key in {key for entry in entries for key in entry}:
        settings[f"{name}.{key}"] = values = [entry.get(key) for entry in entries]
        settings |= _by_key(f"{name}.{key}", [v if isinstance(v, dict) else {} for v in values])
    return settings


def settings_beside(file: Path) -> Settings:
    """Those of the result folder that holds `file`, if it is in one."""
    with contextlib.suppress(OSError, UnicodeError):
        if (file.parent / "summary.json").exists():
            return settings_of((file.parent / "scenario.toml").read_text(encoding="utf-8"))
    return {}


@cache
def _papers_settings() -> Settings:
    return settings_of(scenario_text(load_scenario()))


def _implied_by_plan(job: Job, ours: Settings) -> Settings:
    """A plan alone tells only its scheme, so the other planner keys may well have made it."""
    if job.first_plan is None or makes_plans(job):
        return {}
    doubted = () if job.first_plan.scheme == job.scenario.planner.scheme else _SCHEME_KEYS
    return {key: ours[key] for key in ours if key not in doubted}


def _each_taken_back(scenario: Scenario) -> Iterator[tuple[str, Scenario]]:
    """Each optional list, entry and key that is set, with a copy of the scenario that lacks it."""
    for table, field in Scenario.model_fields.items():
        content = getattr(scenario, table)
        is_list = isinstance(content, tuple)
        entries: tuple[Any, ...] = content if is_list else (content,)
        if not entries or not isinstance(entries[0], BaseModel):
            continue
        if is_list and not field.is_required():
            yield table, scenario.model_copy(update={table: ()})
            for i in range(min(len(entries), _MOST_ENTRIES)):
                rest = entries[:i] + entries[i + 1 :]
                yield f"{table}.{i + 1}", scenario.model_copy(update={table: rest})
        for key, plain in _each_key_unset(entries):
            update = {table: plain if is_list else plain[0]}
            yield f"{table}.{key}", scenario.model_copy(update=update)


def _each_key_unset(entries: tuple[Any, ...]) -> Iterator[tuple[str, tuple[Any, ...]]]:
    """Each key that some entry sets, at any depth, and the entries without it. Some may be None."""
    tables = [one for one in entries if isinstance(one, BaseModel)]
    for key, info in type(tables[0]).model_fields.items() if tables else ():
        if info.is_required() or all(getattr(one, key) == info.default for one in tables):
            continue
        inner = _each_key_unset(tuple(getattr(one, key, None) for one in entries))
        for name, values in [("", (info.default,) * len(entries)), *inner]:
            pairs = zip(entries, values, strict=True)
            plain = tuple(one and one.model_copy(update={key: value}) for one, value in pairs)
            yield f"{key}.{name}".rstrip("."), plain


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    if isinstance(one, np.ndarray):  # a factor that cancels leaves its rounding behind
        return one.shape == other.shape and np.allclose(one, other, rtol=1e-12, atol=0)
    return bool(one == other)
