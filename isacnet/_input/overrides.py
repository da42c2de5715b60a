"""Dotted keys laid over a scenario: `--set` on the command line, a dict in Python."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any, get_args, get_origin

import numpy as np

from isacnet._input.toml_file import lower_keys, warn_of_decimal_comma
from isacnet_model.alternatives import WithAlternatives
from isacnet_model.errors import InputError
from isacnet_model.scenario import Scenario

_LISTS = {k for k, field in Scenario.model_fields.items() if get_origin(field.annotation) is tuple}
# By table: each key that stands instead of another, and that other.
_PLAIN_KEYS = {
    name: {other: plain for plain, other in table.alternatives.items()}
    for name, field in Scenario.model_fields.items()
    for table in (field.annotation, *get_args(field.annotation))
    if isinstance(table, type) and issubclass(table, WithAlternatives)
}


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE pairs, where the value is TOML or else a bare word."""
    overrides = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not key or not equals:
            raise InputError(f"--set {setting}: write KEY=VALUE, such as sensing.snr_db=16")
        warn_of_decimal_comma(f"--set {key}", text)
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            overrides[key] = {"true": True, "false": False}.get(text.lower(), text)
    return overrides


def key_parts(key: str) -> list[str]:
    """`rx2.loss`, `rx[2].loss` and `RX.2.loss` are all `rx.2.loss`."""
    return re.sub(r"^([a-z]+)\[?(\d+)\]?(?=\.|$)", r"\1.\2", key.strip().lower()).split(".")


def key_names(key: str) -> list[str]:
    """Its parts, without the number of an entry."""
    return [part for part in key_parts(key) if not part.isdecimal()]


def keys_clash(one: str, other: str) -> bool:
    """Whether they can set the very same value, as `rx.loss` and `rx.2.loss` do."""
    one, other = _plain(one), _plain(other)
    return one == other or key_parts(one) == key_names(other) or key_names(one) == key_parts(other)


def _plain(key: str) -> str:
    """The key, or the one that it stands instead of."""
    parts = key_parts(key)
    return ".".join([*parts[:-1], _PLAIN_KEYS.get(parts[0], {}).get(parts[-1], parts[-1])])


def apply_override(content: dict[str, Any], key: str, value: Any) -> None:
    """Without a number, a key of `[[rx]]` or the like is set on every entry. None unsets a key.

    `rx.count` keeps only the first entries.
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping) and value:  # a table's other keys stay as they are
        for inner, item in value.items():
            apply_override(content, f"{key}.{inner}", item)
        return
    name, *rest = key_parts(key)
    if name not in _LISTS or not rest:
        _set(content, [name, *rest], lower_keys(value), key)
        return
    entries = content.setdefault(name, [])
    if not isinstance(entries, list):
        raise InputError(f"{name}: write [[{name}]], with double brackets, for each one")
    if rest == ["count"]:
        if type(value) not in (int, float) or value not in range(len(entries) + 1):
            raise InputError(
                f"{key}: keeps the first so many of the {len(entries)} [[{name}]], so it cannot be "
                f"{value!r}; list every one that is needed"
            )
        del entries[int(value) :]
        return
    if not rest[0].isdecimal():
        if not entries:
            raise InputError(f"{key}: the scenario has no [[{name}]]; {name}.1.{rest[0]} adds one")
        for entry in entries:
            _set(entry, rest, lower_keys(value), key)
        return
    number = int(rest[0])
    if not 1 <= number <= len(entries) + 1:
        raise InputError(f"{key}: the scenario has {len(entries)} of [[{name}]], counted from 1")
    if number > len(entries):
        entries.append({})
    if len(rest) > 1:
        _set(entries[number - 1], rest[1:], lower_keys(value), key)
    else:
        entries[number - 1] = lower_keys(value)


def _set(table: Any, parts: list[str], value: Any, key: str) -> None:
    if not isinstance(table, dict):
        raise InputError(f"{key}: there is no table that holds {parts[0]!r}")
    if len(parts) > 1:
        _set(table.setdefault(parts[0], {}), parts[1:], value, key)
        return
    table[parts[0]] = None if isinstance(value, str) and value.lower() == "none" else value
    for pair in _PLAIN_KEYS.get(key_parts(key)[0], {}).items():
        if parts[0] in pair and table[parts[0]] is not None:  # the later of the two wins
            table.pop(pair[1 - pair.index(parts[0])], None)
