"""The command line. Commands import what they need, so that `--help` answers at once."""

import contextlib
import io
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from isacnet_model.errors import InputError, RunError

app = typer.Typer(
    help="Emulate a cooperative OFDM sensing network, and see what accuracy its fronthaul buys.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ScenarioFile = Annotated[
    str | None,
    typer.Argument(metavar="[SCENARIO]", help="A file or an example. Default: the paper's."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as sensing.snr_db=16."),
]
OutFolder = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Default: a new folder under results/.")
]
PluginFiles = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Add the modes and schemes of this file."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace what is there.")]
BackendName = Annotated[
    str | None,
    typer.Option(
        metavar="ray|inline", help="Default: ray, if installed. inline gives the same numbers."
    ),
]
Address = Annotated[
    str | None, typer.Option(metavar="ADDR", help="A Ray cluster's HOST:PORT, or auto.")
]


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"isacnet {version('isacnet')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    scenario: ScenarioFile = None,
    backend: BackendName = None,
    modes: Annotated[str | None, typer.Option(metavar="A,B", help="The fusion modes.")] = None,
    plan: Annotated[Path | None, typer.Option(metavar="FILE", help="Use a saved plan.")] = None,
    echoes: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="Fuse a recording: .npz, .mat, or SigMF for each receiver."
        ),
    ] = None,
    pilots: Annotated[
        Path | None, typer.Option(metavar="FILE", help="`pilots`, where the recording has none.")
    ] = None,
    record: Annotated[bool, typer.Option("--record", help="Save the echoes.")] = False,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Pace frames to the wall clock.")
    ] = False,
    address: Address = None,
    plugins: PluginFiles = None,
    settings: Settings = None,
    out: OutFolder = None,
    force: Force = False,
) -> None:
    """Emulate the network."""
    from isacnet._emulation import emulate
    from isacnet._input.overrides import parse_settings
    from isacnet._input.scenario_file import load_scenario
    from isacnet._plugins import joined_run
    from isacnet._preflight import chosen_backend, prepare_run
    from isacnet._results.folder import result_folder

    overrides = parse_settings(settings or []) | ({} if modes is None else {"fusion.modes": modes})
    brought = _load_plugins(plugins)
    backend = chosen_backend(backend and backend.lower(), address)
    loaded = joined_run(load_scenario(scenario, overrides), brought, overrides)
    prepared = prepare_run(loaded, plan, echoes or None, record, realtime, pilots=pilots)
    with _folder(out, "run") as chosen, result_folder(chosen, force) as folder:
        emulate(prepared, folder, backend, address, progress=True, when_kept=_show)


@app.command()
def plan(
    scenario: ScenarioFile = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Set every scheme side by side.")
    ] = False,
    plugins: PluginFiles = None,
    settings: Settings = None,
    out: OutFolder = None,
    force: Force = False,
) -> None:
    """Allocate REs and power."""
    from isacnet import _planning
    from isacnet._input.overrides import parse_settings
    from isacnet._input.scenario_file import load_scenario
    from isacnet._plugins import warn_if_unused
    from isacnet._terminal import print_summary

    brought = _load_plugins(plugins)
    loaded = load_scenario(scenario, parse_settings(settings or []))
    warn_if_unused([] if compare else brought, [loaded])
    with _folder(out, "plan") as folder:
        result = _planning.plan(loaded, compare=compare, out=folder, force=force, progress=True)
        print_summary(result.summary, folder)


@app.command()
def study(
    source: Annotated[
        str, typer.Argument(metavar="NAME|FILE", help="`isacnet init list` shows the names.")
    ],
    backend: BackendName = None,
    address: Address = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Points at a time. Default: one per core.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A tenth of the frames.")] = False,
    plugins: PluginFiles = None,
    settings: Settings = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: this study's own, under results/.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Start afresh, not resume.")] = False,
) -> None:
    """Sweep parameters. The same command resumes an interrupted study."""
    from isacnet._input.overrides import parse_settings
    from isacnet._plugins import joined_study
    from isacnet._study.study_file import load_study
    from isacnet._sweeping import default_folder, run_study
    from isacnet._terminal import print_study

    overrides, brought = parse_settings(settings or []), _load_plugins(plugins)
    loaded = joined_study(lambda keys: load_study(source, keys, quick), brought, overrides)
    folder = out or default_folder(loaded)
    backend = backend and backend.lower()
    print_study(run_study(loaded, backend, address, workers, folder, force, progress=True))


@app.command()
def init(
    name: Annotated[
        str, typer.Argument(metavar="[NAME]", help="An example, a study or plugin; see `list`.")
    ] = "default",
    out: Annotated[
        Path | None, typer.Option(metavar="PATH", help="A file, or a folder for it.")
    ] = None,
    force: Force = False,
) -> None:
    """Write a commented scenario, study or plug-in to start from."""
    from isacnet._starters import kind_of, starters, write_starter

    if name == "list":
        for known, path in starters().items():
            about = path.read_text(encoding="utf-8").splitlines()[0].lstrip("# ")
            print(f"{known:14}{kind_of(path):10}{about}")
        return
    for path in write_starter(name, out, force):
        print(f"Wrote {path}")


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Redraw the report from saved results."""
    from isacnet._report import write_report
    from isacnet._study.store import Store, holds_study
    from isacnet._terminal import print_study

    if holds_study(folder):
        write_report(folder)
        print_study(Store.open(folder))
    else:
        _show(folder)


def _load_plugins(files: list[Path] | None) -> list[tuple[str, str]]:
    from isacnet._input.plugins import load_files
    from isacnet._terminal import show_log_messages

    show_log_messages()
    return load_files(files or [])


def _show(folder: Path) -> None:
    from isacnet._report import write_report
    from isacnet._results.reload import settled_summary
    from isacnet._terminal import print_summary

    summary = settled_summary(folder)
    write_report(folder)
    print_summary(summary, folder)


@contextlib.contextmanager
def _folder(out: Path | None, command: str) -> Iterator[Path]:
    from isacnet._results.folder import new_folder, remove_if_empty
    from isacnet._terminal import show_log_messages

    show_log_messages()
    folder = out or new_folder(command)
    try:
        yield folder
    finally:
        if out is None:
            remove_if_empty(folder)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors != "backslashreplace":
        sys.stdout.reconfigure(errors="backslashreplace")  # users' names, whatever the locale
    try:
        app()
    except (InputError, RunError, OSError, MemoryError) as error:
        print(f"error: {error or 'out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
