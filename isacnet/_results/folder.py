"""Choosing a result folder without harming earlier results, and its small files."""

import contextlib
import itertools
import json
import shutil
import tempfile
import time
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from isacnet._input.scenario_file import scenario_text
from isacnet._results.summary import FORMAT_VERSION, PlanningSummary, RunSummary
from isacnet_model.errors import InputError
from isacnet_model.scenario import Scenario

# All that any command writes, and so all that `--force` may remove.
_RESULT_FILES = (
    "scenario.toml",
    "summary.json",
    "frames.csv",
    "fronthaul.csv",
    "plan.npz",
    "plan.mat",
    "plan-*.npz",
    "paths.npz",
    "echoes.npz",
    "echoes*.parts/*.npy",
    "echoes.sigmf-collection",
    "echoes-rx*.sigmf-????",
    "echoes-pilots.npz",
    "snapshot.npz",
    "report.html",
    "study.json",
    "results.csv",
    "points/point-?????.json",
    "plans/plan-????????????????.npz",
)
Out = str | PathLike[str] | None


def new_folder(command: str) -> Path:
    """A folder under `results/` that no other run has, even one started in the same second."""
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{command}"
    for attempt in itertools.count(1):
        path = Path("results", stem if attempt == 1 else f"{stem}-{attempt}")
        with _writing_to(path):
            path.parent.mkdir(exist_ok=True)
            with contextlib.suppress(FileExistsError):
                path.mkdir()
                return path
    raise AssertionError


def earlier_results(folder: Path) -> list[Path]:
    return sorted(path for pattern in _RESULT_FILES for path in folder.glob(pattern))


@contextlib.contextmanager
def result_folder(out: Out, force: bool) -> Iterator[Path]:
    """A folder that can be written, or without `out` a temporary one.

    Earlier results stay until `clear_results`, so a request that fails before then loses nothing.
    """
    if out is None:
        with tempfile.TemporaryDirectory(prefix="isacnet-") as name:
            yield Path(name)
        return
    folder = Path(out).expanduser()
    with _writing_to(folder):
        is_new = not folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    held = {path.name for path in earlier_results(folder)}
    if "scenario.toml" in held and not held & {"summary.json", "frames.csv", "study.json"}:
        raise InputError(
            f"--out: {folder} holds a scenario.toml that is not part of any results, and they "
            "would replace it; choose another folder"
        )
    if not force and (earlier := earlier_results(folder)):
        raise InputError(
            f"--out: {folder} already holds {earlier[0].name}; "
            "choose another folder, or pass --force to replace its results"
        )
    try:
        yield folder
    finally:
        if is_new:
            remove_if_empty(folder)


def remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


def clear_results(folder: Path, keep: tuple[Path | None, ...] = ()) -> None:
    """`keep` are the inputs of this very run."""
    kept = {path.resolve() for path in keep if path is not None}
    for path in earlier_results(folder):
        if path.resolve() not in kept:
            path.unlink()


def write_scenario(folder: Path, scenario: Scenario, comment: str = "") -> None:
    """A paths file is copied in, so that the folder can be run again wherever it is moved."""
    if (paths := scenario.channel.paths) is not None:
        with contextlib.suppress(shutil.SameFileError):
            shutil.copyfile(paths, folder / "paths.npz")
        channel = scenario.channel.model_copy(update={"paths": Path("paths.npz")})
        scenario = scenario.model_copy(update={"channel": channel})
    header = f"# {comment}\n" if comment else ""
    (folder / "scenario.toml").write_text(header + scenario_text(scenario), encoding="utf-8")


def write_atomically(path: Path, content: bytes) -> None:
    """A reader finds the old content or the new, whenever the writer is killed."""
    draft = path.with_name(f".{path.name}.draft")
    draft.write_bytes(content)
    draft.replace(path)


def write_summary(folder: Path, summary: RunSummary | PlanningSummary) -> None:
    content = TypeAdapter(type(summary)).dump_json(summary, indent=2)  # NaN becomes null
    write_atomically(folder / "summary.json", content + b"\n")


def read_summary(folder: Path) -> RunSummary | PlanningSummary:
    path = folder / "summary.json"
    try:
        content: Any = json.loads(path.read_bytes())
        if content["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer release of isacnet")
        kind: Any = RunSummary if "modes" in content else PlanningSummary
        summary: RunSummary | PlanningSummary = TypeAdapter(kind).validate_python(content)
    except OSError as error:
        raise InputError(f"{folder} holds no results: summary.json: {error.strerror}") from None
    except (json.JSONDecodeError, UnicodeError, ValidationError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or is not a summary that isacnet wrote") from None
    return summary


@contextlib.contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"--out: cannot write to {folder}: {cause}") from None
