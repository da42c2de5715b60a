"""The report of `isacnet study`."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from isacnet._report import curves, frontier, maps
from isacnet._report.area_maps import bound_map_charts
from isacnet._report.fft_size import fft_chart
from isacnet._report.labels import Sweep, title_of
from isacnet._report.page import Block, Chart, Heading, Page
from isacnet._report.panels import Panel
from isacnet._results.cautions import headline_of
from isacnet._study import tables
from isacnet._study.cautions import gathered_cautions
from isacnet._study.store import SavedPoint, Store
from isacnet._study.study_file import FigureKind
from isacnet_nodes.modes.catalogue import find_built_in

_MOST_MAP_ROWS, _MOST_MAP_COLUMNS = 4, 3
_MOST_WARNINGS = 12


def study_page(folder: Path) -> Page:
    store = Store.open(folder)
    store.catch_up_table()
    manifest = store.manifest
    points = store.points()
    said = dict.fromkeys(warning for point in points for warning in point.outcome.warnings)
    warnings = [warning for warning in said if not headline_of(warning)]
    if len(warnings) > _MOST_WARNINGS:
        more = len(warnings) - _MOST_WARNINGS
        warnings[_MOST_WARNINGS:] = [f"{more} more are in the files under points/"]
    warnings += gathered_cautions(points) + store.idle_axes()
    if len(store.outcomes) < store.total:
        warnings.insert(0, f"only {len(store.outcomes)} of the {store.total} points are done")
    return Page(f"isacnet study: {manifest.name}", warnings, manifest.versions, _blocks(store))


def _blocks(store: Store) -> Iterator[Block]:
    parts, saved = store.manifest.parts, store.points()
    for number, part in enumerate(parts, 1):
        points = [point for point in saved if point.part is part]
        sweep = Sweep(part, [point for point in points if point.outcome.status == "ok"])
        prefix = ""
        if len(parts) > 1:
            yield Heading(part.name)
            prefix = f"{number}-{''.join(c if c.isalnum() else '-' for c in part.name)}-"
        if frames := sorted({row["frames"] for row in sweep.rows} - {0}):
            counts = f"{frames[0]:,}" + (f" to {frames[-1]:,}" if len(frames) > 1 else "")
            yield f"{counts} frames per point. The modes of a point share their echoes."
        for kind in dict.fromkeys(part.figures if sweep.points else ()):
            for block in _figure(kind, sweep, store):
                yield (
                    replace(block, name=prefix + block.name) if isinstance(block, Chart) else block
                )
        yield tables.trouble_table(points)
        yield tables.results_table(part, points)


def _figure(kind: FigureKind, sweep: Sweep, store: Store) -> Iterator[Block]:
    def panel(point: SavedPoint) -> Panel:
        scenario = point.outcome.scenario
        assert scenario is not None
        return title_of(point.labels), scenario, store.plan(scenario)

    if kind in ("rmse", "frontier") and not any(row.get("position_rmse_m") for row in sweep.rows):
        yield f"There is no {kind} figure, since no point has an RMSE."
    elif kind == "frontier":
        yield from frontier.frontier_charts(sweep)
        yield tables.frontier_table(sweep.part, sweep.points)
    elif kind == "rmse":
        yield from curves.rmse_charts(sweep)
    elif kind in ("bounds", "crb"):
        yield from curves.bound_charts(sweep, kind)
    elif kind == "fft-size":
        yield fft_chart(sweep)
    elif kind == "re-maps":
        yield maps.use_chart(kind, [panel(point) for point in sweep.samples()])
    elif kind == "ambiguity":
        panels = map(panel, sweep.samples())
        surfaces = [(title, scenario, plan.sensing_power_w[0]) for title, scenario, plan in panels]
        chart = maps.ambiguity_chart(kind, surfaces)
        yield replace(chart, caption=f"{chart.caption} These are the surfaces of tx1.")
    else:
        # A codec's bound depends on the echoes, not on the plan alone.
        ours = filter(None, map(find_built_in, sweep.modes))
        forms = [mode.name for mode in ours if not mode.adds_noise] or ["slf"]
        forms, points = forms[:_MOST_MAP_COLUMNS], sweep.points[:_MOST_MAP_ROWS]
        cells = [
            ((f"{form}, {title}".strip(", "), scenario, plan), form)
            for title, scenario, plan in map(panel, points)
            for form in forms
        ]
        yield from bound_map_charts(kind, cells, len(forms) if len(forms) > 1 else None)
        if len(points) < len(sweep.points):
            yield f"The maps show the first {len(points)} of {len(sweep.points)} points."
