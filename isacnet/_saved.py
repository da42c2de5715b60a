"""`isacnet.load_result` and `isacnet.figures`: results that are already there."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from isacnet._report import Result, draw_figures
from isacnet._results.reload import read_result, settled_summary
from isacnet._study.result import StudyResult
from isacnet._study.store import Store, holds_study
from isacnet_model.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def load_result(folder: str | PathLike[str]) -> Result:
    """A saved run, plan or study, as the object that made it. It changes no file."""
    path = Path(folder).expanduser().absolute()
    if path.is_file():
        raise InputError(f"{folder} is a file; give the folder that holds the results")
    if holds_study(path):
        return StudyResult.of(Store.open(path), path)
    return read_result(path, settled_summary(path, save=False))


def figures(result: Result | str | PathLike[str]) -> "dict[str, Figure]":
    """The report's matplotlib figures, by their names in `figures/`. A folder is loaded first."""
    if isinstance(result, str | PathLike):
        result = load_result(result)
    if not isinstance(result, Result):
        kind = type(result).__name__
        raise InputError(f"figures: give what run, plan or study returns, not {kind}")
    return draw_figures(result)
