"""`isacnet.study`: from a study file, through the workers, to a result folder."""

import contextlib
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from isacnet._input.toml_file import file_name
from isacnet._preflight import chosen_backend
from isacnet._progress import progress_bar
from isacnet._report import write_report
from isacnet._results.folder import Out, clear_results, result_folder
from isacnet._study.cautions import closing_warnings
from isacnet._study.pools import open_pool
from isacnet._study.result import StudyResult
from isacnet._study.runner import Runner
from isacnet._study.store import Manifest, Store, holds_study, read_manifest
from isacnet._study.study_file import Study, StudySource, load_study
from isacnet_model.errors import InputError, RunError
from isacnet_nodes.interrupts import interrupts_deferred

logger = logging.getLogger("isacnet")


def study(
    source: StudySource,
    *,
    overrides: Mapping[str, Any] | None = None,
    quick: bool = False,
    backend: str | None = None,
    address: str | None = None,
    workers: int | None = None,
    out: Out = None,
    force: bool = False,
    progress: bool = False,
) -> StudyResult:
    """Sweep parameters. The arguments are those of `isacnet study`; `overrides` is its `--set`.

    `source` is a file, the name of a built-in study, or a dict with a study file's keys.
    Without `out` nothing is kept on disk; with it, the same call resumes. Raises `InputError`
    for bad input or if every point is infeasible, and `RunError` if none has a result otherwise.
    """
    loaded = load_study(source, overrides or {}, quick)
    store = run_study(loaded, backend, address, workers, out, force, progress)
    return StudyResult.of(store, None if out is None else store.folder)


def default_folder(loaded: Study) -> Path:
    """Named after all that the numbers depend on, so that the same command finds it again."""
    return Path("results", f"{file_name(loaded.name)}-{Manifest.of(loaded).fingerprint[:8]}")


def run_study(
    loaded: Study,
    backend: str | None,
    address: str | None,
    workers: int | None,
    out: Out,
    force: bool,
    progress: bool,
) -> Store:
    backend = chosen_backend(backend, address)
    if workers is not None and (workers < 1 or (backend == "inline" and workers > 1)):
        raise InputError("--workers: must be at least 1, and the inline backend has only one")
    manifest = Manifest.of(loaded)
    resuming = out is not None and not force and _holds_this_study(Path(out).expanduser(), manifest)
    with result_folder(out, force or resuming) as folder, contextlib.ExitStack() as stack:
        store = Store(folder, manifest) if resuming else None
        done = sum(one.status != "failed" for one in store.outcomes.values()) if store else 0
        if resuming:
            logger.info(f"resuming in {folder}: {done} of {len(loaded.points)} points are done")
        elif out is not None:
            logger.info(f"saving each point as it comes, in {folder}")
        # Before earlier results are cleared, so that a Ray that does not start loses nothing.
        idle = done == len(loaded.points)
        pool = stack.enter_context(open_pool("inline" if idle else backend, address, workers))
        if store is None:
            clear_results(folder, keep=_input_files(loaded))
            store = Store(folder, manifest)
        store.save_manifest()
        try:
            runner = Runner(loaded, store)
            with progress_bar(progress, runner.points_left, "points") as bar:
                bar.say(loaded.name)
                runner.run(pool, bar)
        except KeyboardInterrupt:
            if out is not None:
                logger.warning(
                    f"stopped with {len(store.outcomes)} of {store.total} points in {folder}; "
                    "the same command, without --force, resumes"
                )
            raise
        finally:
            with interrupts_deferred():
                store.save_table()
        for warning in closing_warnings(store):
            logger.warning(warning)
        stack.close()  # the report needs no workers
        if out is not None:
            write_report(folder)
        else:
            store.hold_drawn_plans()
    _require_a_result(store)
    return store


def _holds_this_study(folder: Path, manifest: Manifest) -> bool:
    if not holds_study(folder):
        return False
    if read_manifest(folder).fingerprint != manifest.fingerprint:
        raise InputError(
            f"--out: {folder} holds a different study, or one computed by different code; "
            "choose another folder, or pass --force to replace its results"
        )
    return True


def _input_files(loaded: Study) -> tuple[Path | None, ...]:
    scenarios = [point.scenario for point in loaded.points if not isinstance(point.scenario, str)]
    return (*loaded.base_files, *{scenario.channel.paths for scenario in scenarios})


def _require_a_result(store: Store) -> None:
    outcomes = [outcome for _, outcome in sorted(store.outcomes.items())]
    if not any(outcome.status == "ok" for outcome in outcomes):
        if failed := [outcome for outcome in outcomes if outcome.status == "failed"]:
            raise RunError(f"no point of the study has a result: {failed[0].reason}")
        raise InputError(f"no point of the study is feasible: {outcomes[0].reason}")
