"""Pydantic's list of findings, as one sentence that names the key and the cause."""

import difflib
import re
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from isacnet._input.toml_file import DECIMAL_COMMA

_VECTORS = ("position_m", "velocity_mps", "position_spread_m", "velocity_spread_mps")


def explain(error: ValidationError, model: type[BaseModel]) -> tuple[str, str]:
    """The dotted key, with entries counted from 1, and a message that starts with it."""
    # A misspelt key also shows as a missing one; the misspelling is the cause.
    finding = min(error.errors(), key=lambda one: one["type"] != "extra_forbidden")
    place, kind, given = finding["loc"], finding["type"], finding["input"]
    in_a_value = False
    while place and isinstance(place[-1], int) and _table_at(model, place) is None:
        place, in_a_value = place[:-1], True
    key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in place)
    cause = finding["msg"].removeprefix("Value error, ")
    if not key:  # a rule across keys, whose message names the key itself
        return re.split("[: ]", cause)[0], cause

    is_list_of_tables = _table_at(model, (*place, 0)) is not None and len(place) == 1
    if kind == "extra_forbidden":
        cause = f"unknown key; {_suggestion(model, place)}"
    elif kind in ("missing", "too_short") and not in_a_value:
        cause = f"at least one [[{key}]] is required" if is_list_of_tables else "is required"
    elif kind == "missing":
        cause = f"needs two values, not {given!r}"
    elif kind == "too_long" and is_list_of_tables:
        cause = f"there are {len(given)}; the limit is {finding['ctx']['max_length']}"
    elif kind == "too_long":
        cause = f"needs two values, not {given!r}; {DECIMAL_COMMA}"
    elif kind == "tuple_type":
        form = f"written [[{key}]], with double brackets" if is_list_of_tables else "a list"
        form = "[x, y] or [x, y, z]" if key.endswith(_VECTORS) else form
        cause = f"must be {form}, not {given!r:.60}"
    elif kind == "model_type":
        cause = f"must be a table, not {given!r:.60}"
    elif kind != "value_error":
        cause = f"{cause.replace('Input should', 'must')}, not {given!r:.60}"
    elif _has_decimal_comma(key, given):
        cause += f"; {DECIMAL_COMMA}"
    return key, f"{key}: {cause}"


def _has_decimal_comma(key: str, given: Any) -> bool:
    """In a list, such a comma shows as one value too many."""
    if isinstance(given, list):
        return key.endswith(_VECTORS) and len(given) > 3
    return isinstance(given, str) and re.fullmatch(r"[-+]?[\d.]+,\d+", given) is not None


def _table_at(model: type[BaseModel], place: tuple[Any, ...]) -> type[BaseModel] | None:
    for name in (part for part in place if isinstance(part, str)):
        if name not in model.model_fields:
            return None
        annotation = model.model_fields[name].annotation
        kinds = (annotation, *get_args(annotation))
        tables = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        if not tables:
            return None
        model = tables[0]
    return model


def _suggestion(model: type[BaseModel], place: tuple[Any, ...]) -> str:
    name, table = str(place[-1]), _table_at(model, place[:-1]) or model
    for other in model.model_fields:
        elsewhere = _table_at(model, (other,))
        if elsewhere is not None and name in elsewhere.model_fields:
            return f"did you mean {other}.{name}?"
    if name in model.model_fields:
        return f"{name} belongs at the top of the file, before any table"
    known = list(table.model_fields)
    near = difflib.get_close_matches(name, known, 1) or [k for k in known if k.startswith(name)]
    return f"did you mean {near[0]}?" if near else f"the keys here are {', '.join(known)}"
