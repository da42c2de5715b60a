"""`isacnet init`: the example scenarios, the built-in studies and a plug-in, as files to edit."""

import difflib
import shutil
from pathlib import Path

from isacnet._input.scenario_file import EXAMPLES
from isacnet._input.toml_file import read_toml
from isacnet_model.errors import InputError

STUDIES = EXAMPLES / "studies"
_PLUGIN = EXAMPLES / "plugin.py"


def starters() -> dict[str, Path]:
    paths = [path for kind in (EXAMPLES, STUDIES) for path in sorted(kind.glob("*.toml"))]
    return {path.stem: path for path in [*paths, _PLUGIN]}


def kind_of(starter: Path) -> str:
    return "plug-in" if starter == _PLUGIN else "study" if starter.parent == STUDIES else "scenario"


def find_starter(name: str, kind: Path | None = None) -> Path:
    """`kind` is `EXAMPLES` or `STUDIES`, to look among those alone."""
    known = {
        known: path
        for known, path in starters().items()
        if kind is None or (kind == path.parent and path != _PLUGIN)
    }
    if (source := known.get(name.lower().removesuffix(".toml").removesuffix(".py"))) is None:
        near = difflib.get_close_matches(name, known, 1)
        hint = f"did you mean {near[0]}? " if near else ""
        what = {STUDIES: "no built-in study", EXAMPLES: "no example", None: "nothing"}[kind]
        raise InputError(f"{what} is called {name!r}; {hint}There are {', '.join(known)}")
    return source


def write_starter(name: str, out: Path | None, force: bool) -> list[Path]:
    """Write the file, and beside it any files that it names. Returns them, that one first."""
    source = find_starter(name)
    file_name = "scenario.toml" if source.stem == "default" else source.name
    target = (
        Path(file_name) if out is None else out if out.suffix == source.suffix else out / file_name
    )
    copies = {target: source} | {target.with_name(one.name): one for one in _companions(source)}
    for path, origin in copies.items():
        if (
            path.exists()
            and not force
            and (path == target or path.read_bytes() != origin.read_bytes())
        ):
            raise InputError(f"{path} exists; pass --force to replace it")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        for path, origin in copies.items():
            shutil.copyfile(origin, path)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None
    return list(copies)


def _companions(source: Path) -> list[Path]:
    content = {} if source == _PLUGIN else read_toml(source).content
    names = [content.get("channel", {}).get("paths"), *content.get("studies", ())]
    return [source.with_name(name) for name in names if name]
