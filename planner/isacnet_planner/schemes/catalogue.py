"""Schemes by name."""

import difflib
from collections.abc import Iterable
from functools import cache
from importlib import import_module

from isacnet_model.errors import InputError
from isacnet_model.scenario import Scenario
from isacnet_planner.schemes.base import Scheme

# The files of this folder that define `SCHEMES`, in the order in which they are compared.
_KINDS = ("optimized", "paper", "division", "random_masks", "prs", "comb")


@cache
def built_in_schemes() -> dict[str, Scheme]:
    modules = [import_module(f"{__package__}.{kind}") for kind in _KINDS]
    return {scheme.name: scheme for module in modules for scheme in module.SCHEMES}


def scheme_of(scenario: Scenario, others: Iterable[str] = ()) -> Scheme:
    """`others` are the names of users' schemes, for the message."""
    name = scenario.planner.scheme
    scheme: Scheme | None = scenario.plugins.get(("scheme", name), built_in_schemes().get(name))
    if scheme is not None:
        return scheme
    names = [*built_in_schemes(), *others]
    nearest = difflib.get_close_matches(name, names, n=1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(
        f"planner.scheme: must be {', '.join(map(repr, names))} or one that --plugin brings in, "
        f"not {name!r}{hint}"
    )


def promises_limit(name: str) -> bool:
    """Whether a plan that bears this name must meet the sidelobe limit."""
    return name in built_in_schemes() and built_in_schemes()[name].meets_limit
