"""The axes of a `[sweep]` table: a scenario key with its values, or named cases of several keys."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from isacnet._input.overrides import key_parts, keys_clash
from isacnet._input.plugins import is_plugin
from isacnet._input.toml_file import TomlFile
from isacnet._study.columns import is_result_column
from isacnet_model.errors import InputError
from isacnet_model.scenario import Scenario

Settings = dict[str, Any]  # by dotted scenario key


@dataclass(frozen=True)
class Axis:
    name: str
    labels: list[Any]  # numbers, booleans or text
    settings: list[Settings]  # for each label


def flattened(table: Mapping[str, Any], file: TomlFile | None = None) -> Settings:
    """TOML reads `a.b = 1` as nested tables, and `"a.b" = 1` as one key. Both become `a.b`."""
    settings: Settings = {}
    for name, value in table.items():
        key = ".".join(key_parts(name))
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            settings |= flattened({f"{key}.{k}": v for k, v in value.items()}, file)
        else:
            settings[key] = _resolved(key, value, file)
    return settings


def read_axes(file: TomlFile, sweep: Mapping[str, Any]) -> list[Axis]:
    axes: list[Axis] = []
    for key, values in flattened(sweep).items():
        try:
            axis = _axis(key, values, file)
            for other in axes:
                if shared := _overlap(axis, _keys(other)):
                    raise InputError(f"{other.name} also sweeps {min(shared)}")
        except InputError as error:
            raise file.error(f"sweep.{key}", f"sweep.{key}: {error}") from None
        axes.append(axis)
    return axes


def pin_axes(axes: list[Axis], overrides: Settings) -> list[Axis]:
    """`--set` on a swept key replaces its values, so that no label is ever untrue."""
    pinned = []
    for axis in axes:
        if clash := _overlap(axis, overrides.keys() - ({axis.name} & _keys(axis))):
            raise InputError(
                f"--set {min(clash)}: the values or cases of sweep.{axis.name} set this key; "
                "edit the study file instead"
            )
        if axis.name in overrides and axis.name in _keys(axis):
            given, first = overrides[axis.name], axis.settings[0][axis.name]
            try:
                axis = _axis(axis.name, given if _depth(given) > _depth(first) else [given], None)
            except InputError as error:
                raise InputError(f"--set {axis.name}: {error}") from None
        pinned.append(axis)
    return pinned


def _axis(name: str, values: Any, file: TomlFile | None) -> Axis:
    if not isinstance(values, list | tuple) or not values:
        raise InputError("must be a list of values; a single value belongs under [set]")
    is_scenario_key = "." in name or name in Scenario.model_fields
    tables = [value for value in values if isinstance(value, dict)]
    if not tables or (is_scenario_key and not any("name" in table for table in tables)):
        labels = _labels(values)
        settings = [{name: _resolved(name, value, file)} for value in values]
    elif not all(isinstance(one, dict) and _is_a_name(one.get("name")) for one in values):
        raise InputError('every case needs a name, such as name = "dense" or name = 4')
    elif is_scenario_key or is_result_column(name):
        raise InputError("cases need a name that is neither a scenario key nor a result's column")
    else:
        labels = [_label(case["name"]) for case in values]
        settings = [flattened({k: v for k, v in c.items() if k != "name"}, file) for c in values]
    if len(set(labels)) < len(labels):
        raise InputError("a value is given twice")
    return Axis(name, labels, settings)


def _is_a_name(value: Any) -> bool:
    return isinstance(value, str) or (type(value) in (int, float) and math.isfinite(value))


def _labels(values: Sequence[Any]) -> list[Any]:
    """Whole lists of stations or the like go by their lengths, or else by their places."""
    labels = [_label(value) for value in values]
    are_lists = all(isinstance(value, list | tuple) for value in values)
    has_tables = are_lists and any(isinstance(one, dict) for value in values for one in value)
    if not has_tables or len(set(labels)) < len(labels):
        return labels
    lengths = [len(value) for value in values]
    if len(set(lengths)) == len(lengths):
        return lengths
    return [f"layout {number}" for number in range(1, len(values) + 1)]


def _label(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, int | float | str):
        return value
    if is_plugin(value):
        return _text_of(value)
    return json.dumps(value, default=_text_of, ensure_ascii=False)


def _text_of(value: Any) -> str:
    return str(getattr(value, "name", value) if is_plugin(value) else value)


def _resolved(key: str, value: Any, file: TomlFile | None) -> Any:
    is_path = key == "channel.paths" and isinstance(value, str) and value.lower() != "none"
    return file.resolve(value) if file and is_path else value


def _keys(axis: Axis) -> set[str]:
    return {key for settings in axis.settings for key in settings}


def _overlap(axis: Axis, keys: Iterable[str]) -> set[str]:
    return {key for key in keys if any(keys_clash(key, own) for own in _keys(axis))}


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list | tuple) else 0
