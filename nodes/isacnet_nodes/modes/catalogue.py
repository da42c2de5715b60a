"""Modes by name."""

import difflib
import re
from collections.abc import Iterable
from functools import cache
from importlib import import_module

from isacnet_model.errors import InputError
from isacnet_model.geometry import Deployment
from isacnet_model.scenario import Scenario
from isacnet_nodes.modes.base import Mode
from isacnet_nodes.modes.built_in import BuiltIn

# The files of this folder that define a `Kind`. Where `auto` has a tie, the earlier one wins.
_KINDS = (
    "samples",
    "grid",
    "block_floats",
    "top_peaks",
    "one_peak",
    "fft_peak",
    "power_profiles",
    "objects",
    "auto",
)


@cache
def kinds() -> list[type[BuiltIn]]:
    return [import_module(f"{__package__}.{name}").Kind for name in _KINDS]


@cache
def find_built_in(name: str) -> BuiltIn | None:
    """Raises InputError for a known form with a size that is out of range."""
    return next(filter(None, (kind.parse(name) for kind in kinds())), None)


def built_in(name: str, others: Iterable[str] = ()) -> BuiltIn:
    """`others` are the names of users' modes, for the message."""
    if (mode := find_built_in(name)) is not None:
        return mode
    forms = {form: str(kind.example_size) for kind in kinds() for form in kind.forms}
    examples = [re.sub("[A-Z]", size, form) for form, size in forms.items()]
    nearest = difflib.get_close_matches(name, [*examples, *others], n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    raise InputError(
        f"unknown mode {name!r}; {hint}The modes are {', '.join([*forms, *others])}; "
        "one of your own comes in with --plugin"
    )


def uses_beams(geometry: Deployment, modes: Iterable[Mode]) -> bool:
    return geometry.has_arrays or any(isinstance(m, BuiltIn) and m.uses_beams for m in modes)


def modes_of(scenario: Scenario, others: Iterable[str] = ()) -> tuple[Mode, ...]:
    """Raises InputError for a name that is not known, or a mode that cannot work there."""
    modes: list[Mode] = []
    for name in scenario.fusion.modes:
        try:
            if theirs := scenario.plugins.get(("mode", name)):
                modes.append(theirs.with_limit(scenario.cluster.plugin_timeout_s))
            else:
                modes.append(built_in(name, others))
            modes[-1].check(scenario)
        except InputError as error:
            raise InputError(f"fusion.modes: {error}") from None
    return tuple(modes)
