"""The report of `isacnet study`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from isacnet._report import curves, frontier, maps
from isacnet._report.area_maps import bound_map_charts
from isacnet._report.fft_size import fft_chart
from isacnet._report.labels import Sweep, title_of
from isacnet._report.objectives import objective_charts
from isacnet._report.page import Block, Chart, Heading, Page
from isacnet._report.panels import Panel
from isacnet._report.scene import scene_chart
from isacnet._results.estimates import estimates_of
from isacnet._study import tables
from isacnet._study.cautions import study_warnings
from isacnet._study.points import MOST_MAPPED_POINTS, SavedPoint, sampled
from isacnet._study.store import Store
from isacnet._study.study_file import FigureKind
from isacnet_nodes.modes.catalogue import find_built_in

_MOST_MAP_COLUMNS = 3


def study_page(store: Store) -> Page:
    manifest = store.manifest
    axes = [(key, *labels) for part in manifest.parts for key, labels in part.axes.items()]
    title, names = f"isacnet study: {manifest.name}", "".join(map(str, chain(*axes)))
    return Page(title, study_warnings(store), manifest.versions, _blocks(store), names)


def _blocks(store: Store) -> Iterator[Block]:
    parts, saved = store.manifest.parts, store.points()
    for number, part in enumerate(parts, 1):
        points = [point for point in saved if point.part is part]
        sweep = Sweep(part, [point for point in points if point.outcome.status == "ok"])
        prefix = ""
        if len(parts) > 1:
            yield Heading(part.name)
            prefix = f"{number}-{re.sub('[^a-zA-Z0-9]', '-', part.name)}-"
        if frames := sorted({row["frames"] // row.get("seeds", 1) for row in sweep.rows} - {0}):
            counts = f"{frames[0]:,}" + (f" to {frames[-1]:,}" if len(frames) > 1 else "")
            each = "seed" if part.repeats > 1 else "point"
            yield f"{counts} frames per {each}. The modes of a point share their echoes."
        for kind in dict.fromkeys(part.figures if sweep.points else ()):
            for block in _figure(kind, sweep, store):
                yield (
                    replace(block, name=prefix + block.name) if isinstance(block, Chart) else block
                )
        yield tables.trouble_table(points)
        yield tables.objectives_table(part, points)
        yield tables.results_table(part, points)


def _scene_charts(sweep: Sweep) -> Iterator[Block]:
    for number, point in enumerate(sweep.points[:MOST_MAPPED_POINTS], 1):
        scenario = point.outcome.scenario
        assert scenario is not None
        estimates = estimates_of(point.outcome.first_rows, len(scenario.sensing.area_m))
        chart = scene_chart(scenario, estimates, title_of(point.labels))
        yield replace(chart, name="scene" + f"-{number}" * (number > 1))
    if len(sweep.points) > MOST_MAPPED_POINTS:
        yield f"The scenes are the first {MOST_MAPPED_POINTS} of {len(sweep.points)} points."


def _figure(kind: FigureKind, sweep: Sweep, store: Store) -> Iterator[Block]:
    def panel(point: SavedPoint) -> Panel:
        """With repeats, that of the first seed with a result."""
        scenario = point.outcome.scenario
        assert scenario is not None
        return title_of(point.labels), scenario, store.plan(scenario)

    if kind in ("rmse", "frontier") and not any(row.get("position_rmse_m") for row in sweep.rows):
        yield f"There is no {kind} figure, since no point has an RMSE."
    elif kind == "frontier":
        yield from frontier.frontier_charts(sweep)
        yield tables.frontier_table(sweep.part, sweep.points)
    elif kind == "objectives":
        yield from objective_charts(sweep)
    elif kind == "scene":
        yield from _scene_charts(sweep)
    elif kind == "rmse":
        yield from curves.rmse_charts(sweep)
    elif kind in ("bounds", "crb"):
        yield from curves.bound_charts(sweep, kind)
    elif kind == "fft-size":
        yield fft_chart(sweep)
    elif kind == "re-maps":
        yield maps.use_chart(kind, [panel(point) for point in sampled(sweep.points)])
    elif kind == "ambiguity":
        panels = map(panel, sampled(sweep.points))
        surfaces = [(title, scenario, plan.sensing_power_w[0]) for title, scenario, plan in panels]
        chart = maps.ambiguity_chart(kind, surfaces)
        yield replace(chart, caption=f"{chart.caption} These are the surfaces of tx1.")
    else:
        # A codec's bound depends on the echoes, not on the plan alone.
        ours = filter(None, map(find_built_in, sweep.modes))
        forms = [mode.name for mode in ours if not mode.adds_noise] or ["slf"]
        forms, points = forms[:_MOST_MAP_COLUMNS], sweep.points[:MOST_MAPPED_POINTS]
        cells = [
            ((f"{form}, {title}".strip(", "), scenario, plan), form)
            for title, scenario, plan in map(panel, points)
            for form in forms
        ]
        yield from bound_map_charts(kind, cells, len(forms) if len(forms) > 1 else None)
        if len(points) < len(sweep.points):
            yield f"The maps show the first {len(points)} of {len(sweep.points)} points."
