"""Scenario files: loading them with overrides, and writing one out in full."""

import copy
import difflib
import os
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from isacnet._input.explain import explain
from isacnet._input.overrides import apply_override, key_names
from isacnet._input.plugins import Plugins, adopt, is_plugin, offered
from isacnet._input.toml_file import TomlFile, read_toml
from isacnet_model.errors import InputError
from isacnet_model.scenario import Scenario
from isacnet_nodes.modes.catalogue import modes_of
from isacnet_planner.schemes.catalogue import scheme_of

EXAMPLES = Path(__file__).parents[1] / "_examples"
ScenarioSource = Scenario | Mapping[str, Any] | str | PathLike[str] | None

_FOLLOW_THE_GRID = (("ofdm", "frame_period_s"), ("sensing", "max_speed_mps"))  # unless stated
_FREE_TEXT = {"paths", "ray_resource"}


def load_scenario(
    source: ScenarioSource = None, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """From a file, an example's name, a dict with a file's keys or a `Scenario`; else the paper's.

    `overrides` maps dotted keys to values, as `--set` does: `{"sensing.snr_db": 16}`.
    Raises `InputError` with the key, the line and the cause.
    """
    return _load(source, overrides or {}, offered())


def file_or_example(source: str | PathLike[str], examples: Path = EXAMPLES) -> Path:
    """A bare name is an example's, unless there is such a file. A folder does not count."""
    if not isinstance(source, str | PathLike):
        raise InputError(f"give a file, an example's name or a dict, not {source!r:.60}")
    path = Path(source)
    if path.suffix or len(path.parts) != 1 or os.path.isfile(path):  # noqa: PTH113
        return path
    # One of the other kind is found too, so that its reader can say which command runs it.
    if found := [one for one in EXAMPLES.rglob("*.toml") if one.stem == path.name.lower()]:
        return found[0]
    names = sorted(one.stem for one in examples.glob("*.toml"))
    near = difflib.get_close_matches(path.name, names, 1)
    raise InputError(
        f"there is no such file, and no {'example' if examples == EXAMPLES else 'built-in study'} "
        f"is called {path.name!r}; {f'did you mean {near[0]}? ' if near else ''}"
        f"There are {', '.join(names)}"
    )


def saved_scenario(folder: Path) -> Scenario:
    """A result folder's. It may name plug-ins that are not here."""
    return _load(folder / "scenario.toml", {}, None)


def _load(source: ScenarioSource, overrides: Mapping[str, Any], known: Plugins | None) -> Scenario:
    """`known` are the plug-ins that names may stand for. Without it, names are not checked."""
    file: TomlFile | None = None
    if isinstance(source, Scenario):
        content = source.model_dump(mode="json")
        for table, key in _FOLLOW_THE_GRID:
            if key not in getattr(source, table).model_fields_set:
                del content[table][key]
    elif isinstance(source, Mapping):
        content = {}
        for key, value in source.items():
            apply_override(content, str(key), value)
    else:
        file = read_toml(EXAMPLES / "default.toml" if source is None else file_or_example(source))
        content = copy.deepcopy(file.content)
        if "sweep" in content or "studies" in content:
            raise InputError(f"{file.path} is a study, not a scenario; run it with `isacnet study`")
        channel = content.get("channel")
        if isinstance(channel, dict) and isinstance(channel.get("paths"), str):
            channel["paths"] = file.resolve(channel["paths"])
    for key, value in overrides.items():
        apply_override(content, key, value)
    given: Plugins = {}
    content = _with_plain_names(content, given)
    try:
        scenario = Scenario.model_validate(content)
        if known is not None:
            _attach(
                scenario, known | (source.plugins if isinstance(source, Scenario) else {}) | given
            )
        return scenario
    except ValidationError as error:
        key, message = explain(error, Scenario)
    except InputError as error:
        key, message = str(error).partition(":")[0], str(error)
    overridden = any(_touches(changed, key) for changed in overrides)
    if file is None or source is None or overridden:
        raise InputError(message)
    raise file.error(key, message)


def scenario_text(scenario: Scenario) -> str:
    """TOML with every default filled in. Optional keys that are off are left out."""
    content = scenario.model_dump(mode="json", exclude_none=True)
    delay_bins, doppler_bins = scenario.sidelobe_window_bins
    content["planner"] |= {"sidelobe_delay_bins": delay_bins, "sidelobe_doppler_bins": doppler_bins}
    return tomli_w.dumps({key: value for key, value in content.items() if value != []})


def _attach(scenario: Scenario, known: Plugins) -> None:
    """The code goes with the scenario, so that a later plug-in of that name changes nothing."""
    used = [("scheme", scenario.planner.scheme), *(("mode", n) for n in scenario.fusion.modes)]
    scenario.plugins.update({key: known[key] for key in used if key in known})
    modes_of(scenario, [name for kind, name in known if kind == "mode"])
    scheme_of(scenario, [name for kind, name in known if kind == "scheme"])


def _touches(changed: str, key: str) -> bool:
    ours, theirs = key_names(changed), key_names(key)
    return ours[: len(theirs)] == theirs[: len(ours)]


def _with_plain_names(value: Any, given: Plugins, key: str = "") -> Any:
    """Names of modes, schemes and the like in lower case; modes also from one string.

    A user's mode or scheme is added to `given`, and stands there by its name.
    """
    if is_plugin(value):
        value = adopt(value, given)
    if isinstance(value, dict):
        return {name: _with_plain_names(item, given, name) for name, item in value.items()}
    if key == "modes" and isinstance(value, str):
        value = [mode for mode in value.strip("[]").split(",") if mode.strip()]
    if isinstance(value, list):
        return [_with_plain_names(item, given) for item in value]
    return value.strip().lower() if isinstance(value, str) and key not in _FREE_TEXT else value
