"""Every mode that a name can stand for in this process: ours, and those that users brought in."""

import re

from isacnet_model.errors import InputError
from isacnet_model.scenario import Scenario
from isacnet_nodes.guard import UsersFault
from isacnet_nodes.modes.base import Mode
from isacnet_nodes.modes.catalogue import built_in, find_built_in
from isacnet_nodes.modes.users_mode import UsersMode

_BROUGHT_IN: dict[str, Mode] = {}


def bring_in(mode: Mode) -> str:
    """Returns its name, which now stands for it and no longer for an earlier one."""
    name, kind = getattr(mode, "name", None), type(mode).__name__
    if not isinstance(name, str) or not re.fullmatch(r"[a-z0-9][a-z0-9._+-]{0,39}", name):
        raise InputError(
            f"the mode {kind} needs a name of up to 40 lower-case letters, digits and hyphens, "
            f'such as name = "my-mode"; it has {name!r}'
        )
    if find_built_in(name) is not None:
        raise InputError(f"the mode {kind} is called {name!r}, as one of isacnet's own is")
    for method in ("encode", "decode"):
        if not Mode.replaces(mode, method):
            raise InputError(f"the mode {name} has no {method} method")
    _BROUGHT_IN[name] = mode
    return name


def modes_of(scenario: Scenario) -> tuple[Mode, ...]:
    """Raises InputError for a name that is not known, or a mode that cannot work there."""
    modes: list[Mode] = []
    for name in scenario.fusion.modes:
        try:
            if name in _BROUGHT_IN:
                modes.append(UsersMode(_BROUGHT_IN[name], scenario.cluster.plugin_timeout_s))
            else:
                modes.append(built_in(name, _BROUGHT_IN))
            modes[-1].check(scenario)
        except InputError as error:
            raise InputError(f"fusion.modes: {error}") from None
        except UsersFault as fault:
            raise InputError(f"fusion.modes: in the mode {name}, {fault}") from None
    return tuple(modes)
