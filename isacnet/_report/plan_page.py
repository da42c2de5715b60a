"""The report of `isacnet plan`."""

from collections.abc import Iterator

import numpy as np

from isacnet._report import maps, style
from isacnet._report.area_maps import bound_map_charts
from isacnet._report.facts import scenario_facts
from isacnet._report.page import Block, Chart, Heading, Page
from isacnet._results import tables
from isacnet._results.objects import PlanResult
from isacnet_model.plan import PlanSummary
from isacnet_model.scenario import Scenario

_SURFACES_PER_FIGURE = 12


def plan_page(result: PlanResult) -> Page:
    summary, facts = result.summary, scenario_facts(result.scenario, result.summary.plan.scheme)
    return Page("isacnet plan", summary.warnings, summary.versions, _blocks(result), facts=facts)


def _blocks(result: PlanResult) -> Iterator[Block]:
    scenario, plan, summary = result.scenario, result.plan, result.summary
    yield tables.plan_table(summary)
    yield Heading("REs, ambiguity and the bound over the area")
    yield maps.allocation_chart(plan)
    surfaces = [(f"tx{p}", scenario, power_w) for p, power_w in enumerate(plan.sensing_power_w, 1)]
    for start in range(0, len(surfaces), _SURFACES_PER_FIGURE):
        name = f"ambiguity-from-tx{start + 1}" if start else "ambiguity"
        yield maps.ambiguity_chart(name, surfaces[start : start + _SURFACES_PER_FIGURE])
    yield from bound_map_charts("bound-map", [(("SLF", scenario, plan), None)])

    compared = {name: one for name, one in summary.comparison.items() if not isinstance(one, str)}
    if compared:
        panels = [(name, scenario, result.compared[name]) for name in compared]
        yield Heading("The schemes side by side")
        yield _comparison_chart(scenario, compared)
        yield maps.use_chart("compare-re-maps", panels)
        yield maps.ambiguity_chart(
            "compare-ambiguity",
            [(f"{name}, tx1", scenario, one.sensing_power_w[0]) for name, _, one in panels],
        )
        yield from bound_map_charts("compare-bound-maps", [(panel, None) for panel in panels])


def _comparison_chart(scenario: Scenario, plans: dict[str, PlanSummary]) -> Chart:
    figure, (grid,) = style.new_figure(1, 3, 0.6 + 0.22 * len(plans), sharey=True)
    places = np.arange(len(plans))
    for axes, field, label in (
        (grid[0], "position_bound_m", "Position\nbound (m)"),
        (grid[1], "velocity_bound_mps", "Velocity\nbound (m/s)"),
    ):
        bars = axes.barh(places, [getattr(one, field) or 0 for one in plans.values()], 0.6)
        bars_text = [tables.number(getattr(one, field)) for one in plans.values()]
        axes.bar_label(bars, bars_text, padding=2, fontsize=7)
        axes.set(xlabel=label, xmargin=0.75)
        axes.grid(False)
    grid[0].set_yticks(places, [style.shortened(name, 12) for name in plans])
    grid[0].invert_yaxis()
    entries = []
    for field, label, look in (
        (
            "sidelobe_db",
            "at whole bins",
            {"marker": "o", "markerfacecolor": "none", "markersize": 6},
        ),
        ("sidelobe_off_lattice_db", "between bins too", {"marker": "x", "markersize": 3.5}),
    ):
        levels_db = [getattr(one, field) for one in plans.values()]
        entries += grid[2].plot(levels_db, places, ls="", color=style.BLACK, label=label, **look)
    if scenario.planner.sidelobe_form == "relative":
        limit_db = scenario.planner.sidelobe_db
        entries.append(grid[2].axvline(limit_db, ls=":", color=style.VERMILION, label="limit"))
    grid[2].set(xlabel="Peak sidelobe\n(dB)", xmargin=0.15)
    style.add_legend(figure, entries)
    caption = "Each scheme's bounds and sidelobes, under the same power budget and required rate."
    return Chart("compare", figure, caption)
