"""Users' modes and schemes: from `--plugin`, from entry points, or passed in Python.

Nothing in a scenario, study or result file decides what is imported here.
"""

import logging
import re
import sys
from collections.abc import Iterable
from functools import cache
from importlib.metadata import entry_points
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from isacnet_model.errors import InputError
from isacnet_model.scenario import Scenario
from isacnet_nodes.guard import users_traceback
from isacnet_nodes.modes.base import Mode
from isacnet_nodes.modes.catalogue import find_built_in
from isacnet_nodes.modes.users_mode import UsersMode
from isacnet_nodes.reach import is_local, is_ours
from isacnet_nodes.users_scheme import UsersScheme
from isacnet_planner.schemes.base import Scheme
from isacnet_planner.schemes.catalogue import built_in_schemes

Key = tuple[str, str]  # "mode" or "scheme", and the name
Plugins = dict[Key, UsersMode | UsersScheme]
GIVEN_MASK = "mask"
_PLANS_OF_NO_SCHEME = (GIVEN_MASK, "file", "recorded")
_FROM_FILES: Plugins = {}


def is_plugin(value: object) -> bool:
    return issubclass(value if isinstance(value, type) else type(value), Mode | Scheme)


def adopt(given: Any, plugins: Plugins) -> str:
    """Check a mode or a scheme, or a class of one, and add it to `plugins`. Returns its name."""
    theirs = _instance(given) if isinstance(given, type) else given
    kind, base = ("mode", Mode) if isinstance(theirs, Mode) else ("scheme", Scheme)
    name, title = getattr(theirs, "name", None), f"the {kind} {type(theirs).__name__}"
    if not isinstance(name, str) or not re.fullmatch(r"[a-z0-9][a-z0-9._+-]{0,39}", name):
        raise InputError(
            f"{title} needs a name of up to 40 lower-case letters, digits and hyphens, "
            f'such as name = "my-{kind}"; it has {name!r}'
        )
    taken = [*built_in_schemes(), *_PLANS_OF_NO_SCHEME]
    if name == "none" or (find_built_in(name) if base is Mode else name in taken):
        raise InputError(f"{title} is called {name!r}, a name that isacnet has for its own use")
    for step in ("encode", "decode") if base is Mode else ("mask",):
        if getattr(type(theirs), step) is getattr(base, step):
            raise InputError(f"the {kind} {name} has no {step} method")
    if (kind, name) in plugins:
        raise InputError(f"two {kind}s are called {name!r}; give each a name of its own")
    try:
        plugins[kind, name] = UsersMode(theirs) if base is Mode else UsersScheme(theirs)
    except Exception as error:
        raise InputError(
            f"the {kind} {name} cannot be copied to the nodes: {error}. "
            "Open files, locks and the like in its methods, not before"
        ) from None
    return name


def offered() -> Plugins:
    """Those that can be asked for by name alone."""
    return _installed()[0] | _FROM_FILES


def load_files(paths: Iterable[Path]) -> list[Key]:
    """`--plugin`: offer what these files define, in place of earlier files', and return it."""
    origins = dict(_installed()[1])
    _FROM_FILES.clear()
    for path in dict.fromkeys(path.expanduser().resolve() for path in paths):
        try:
            if not (found := _defined_in(_run_file(path))):
                raise InputError("it defines no isacnet.Mode or isacnet.Scheme that has a name")
            _claim(found, str(path), origins)
        except InputError as error:
            raise InputError(f"--plugin {path}: {error}") from None
        _FROM_FILES.update(found)
    return list(_FROM_FILES)


def plugin_digests(scenarios: Iterable[Scenario | str]) -> list[str]:
    """For a study's fingerprint. Its tables and plans go by names, so each must mean one thing."""
    used = [one.plugins for one in scenarios if isinstance(one, Scenario)]
    codes = {id(one.code): (key, one.code) for own in used for key, one in own.items()}
    digests: dict[Key, str] = {}
    for (kind, name), code in codes.values():
        if digests.setdefault((kind, name), digest := code.digest()) != digest:
            raise InputError(f"two {kind}s are called {name!r}; give each a name of its own")
    return list(digests.values())


@cache
def _installed() -> tuple[Plugins, dict[Key, str]]:
    """With where each is from. One that is broken must not stop work that does not use it."""
    plugins: Plugins = {}
    origins: dict[Key, str] = {}
    for entry in entry_points(group="isacnet.plugins"):
        found: Plugins = {}
        try:
            if is_plugin(loaded := entry.load()):
                adopt(loaded, found)
            else:
                found = _defined_in(loaded)
        except (Exception, SystemExit) as error:
            cause = error if isinstance(error, InputError) else f"\n{users_traceback(error)}"
            logging.getLogger("isacnet").warning(f"the plug-in {entry.value} is left out: {cause}")
            continue
        _claim(found, f"the installed {entry.value}", origins)
        plugins |= found
    return plugins, origins


def _claim(found: Plugins, origin: str, origins: dict[Key, str]) -> None:
    for kind, name in found:
        if (first := origins.setdefault((kind, name), origin)) != origin:
            raise InputError(f"two {kind}s are called {name!r}, in {first} and in {origin}")


def _run_file(path: Path) -> ModuleType:
    """As Python runs a script, so that it can import its neighbours, but not as `__main__`."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    for neighbour in {file.stem for file in path.parent.glob("*.py")} & sys.modules.keys():
        if neighbour != "__main__" and is_local(neighbour):
            del sys.modules[neighbour]  # another plug-in's, of the same name
    module = ModuleType("_plugin_" + re.sub(r"\W", "_", path.stem))
    module.__file__, sys.modules[module.__name__] = str(path), module
    sys.path.insert(0, folder := str(path.parent))
    try:
        exec(compile(decode_source(source), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"it raised an error.\n{users_traceback(error)}") from None
    finally:
        sys.path.remove(folder)
    return module


def _defined_in(module: ModuleType) -> Plugins:
    """Its instances, alone or in a list, and its named classes that have no such instance."""
    values = [
        value
        for name, member in vars(module).items()
        for value in (member if isinstance(member, list | tuple) else [member])
        if not name.startswith("_") and is_plugin(value) and not is_ours(value.__module__)
    ]
    values = list({id(value): value for value in values}.values())
    with_instances = {type(value) for value in values}
    # A class that is imported only to be built on is not this module's to offer.
    borrowed = {
        base
        for value in values
        for base in (value if isinstance(value, type) else type(value)).__mro__[1:]
        if base.__module__ != module.__name__
    }
    plugins: Plugins = {}
    for value in values:
        if not isinstance(value, type) or (
            hasattr(value, "name") and value not in with_instances | borrowed
        ):
            adopt(value, plugins)
    return plugins


def _instance(kind: type) -> Any:
    try:
        return kind()
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{kind.__name__}() raised an error; if it takes arguments, give an instance of it.\n"
            + users_traceback(error)
        ) from None
