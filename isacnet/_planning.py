"""`isacnet.plan`: allocate REs and power, and set the schemes side by side."""

import logging
from pathlib import Path

from numpy.typing import ArrayLike

from isacnet._checks.search import scenario_warnings
from isacnet._checks.targets import height_warnings
from isacnet._input.plan_file import write_plan
from isacnet._input.plugins import GIVEN_MASK, is_plugin, offered
from isacnet._input.scenario_file import ScenarioSource, load_scenario
from isacnet._progress import progress_bar
from isacnet._report import write_report
from isacnet._results import folder as files
from isacnet._results.objects import PlanResult
from isacnet._results.summary import PlanningSummary
from isacnet_model.errors import InputError
from isacnet_model.plan import Plan, PlanSummary, summarise_plan
from isacnet_model.scenario import Scenario
from isacnet_nodes.versions import versions
from isacnet_planner.schemes.base import Scheme, checked_mask
from isacnet_planner.schemes.catalogue import built_in_schemes, scheme_of

logger = logging.getLogger("isacnet")


def plan(
    scenario: ScenarioSource = None,
    *,
    mask: ArrayLike | Scheme | None = None,
    compare: bool = False,
    out: files.Out = None,
    force: bool = False,
    progress: bool = False,
) -> PlanResult:
    """Allocate REs and power. The arguments are those of `isacnet plan`.

    `mask` (P, N, M), as `Scheme.mask` gives it, or a `Scheme`, replaces `planner.scheme`.
    Without `out` nothing is kept on disk. Raises `InputError` for an impossible request.
    """
    loaded = load_scenario(scenario, {"planner.scheme": mask} if is_plugin(mask) else None)
    scheme = scheme_of(loaded) if mask is None or is_plugin(mask) else _GivenMask(mask)
    if not loaded.target and loaded.channel.paths is None:
        raise InputError("target: a [[target]] is required, as the state to plan for")
    with files.result_folder(out, force) as folder:
        plans, summaries = _plan_schemes(loaded, scheme, compare, progress)
        chosen, own = plans[scheme.name], summaries[scheme.name]
        assert isinstance(own, PlanSummary)
        warnings = [*scenario_warnings(loaded), *height_warnings(loaded), *chosen.notes]
        for warning in warnings:
            logger.warning(warning)
        summary = PlanningSummary(
            versions(), own, comparison=summaries if compare else {}, warnings=warnings
        )
        result = PlanResult(
            loaded, chosen, summary, plans if compare else {}, None if out is None else folder
        )
        if out is not None:
            _save(folder, result)
    return result


class _GivenMask(Scheme):
    name = GIVEN_MASK

    def __init__(self, given: object) -> None:
        self._given = given

    def mask(self, scenario: Scenario) -> ArrayLike:
        return checked_mask(self._given, scenario, may_overlap=False)


def _plan_schemes(
    scenario: Scenario, first: Scheme, compare: bool, progress: bool
) -> tuple[dict[str, Plan], dict[str, PlanSummary | str]]:
    from isacnet_planner.planning import make_plan  # loads the solvers

    own, theirs = first.name, [name for kind, name in offered() if kind == "scheme"]
    names = dict.fromkeys([*built_in_schemes(), *theirs, scenario.planner.scheme])
    others = [name for name in names if name != own and compare]
    with progress_bar(progress, 1 + len(others), "plans") as bar:
        bar.say(own)
        plans: dict[str, Plan] = {own: make_plan(scenario, scheme=first)}
        comparison: dict[str, PlanSummary | str] = {own: summarise_plan(scenario, plans[own])}
        bar.advance()
        for scheme in others:
            bar.say(scheme)
            try:
                plans[scheme] = make_plan(load_scenario(scenario, {"planner.scheme": scheme}))
                comparison[scheme] = summarise_plan(scenario, plans[scheme])
            except InputError as refusal:
                comparison[scheme] = str(refusal)
            bar.advance()
    return plans, comparison


def _save(folder: Path, result: PlanResult) -> None:
    files.clear_results(folder, keep=(result.scenario.channel.paths,))
    files.write_scenario(folder, result.scenario)
    write_plan(folder / "plan.npz", result.plan)
    write_plan(folder / "plan.mat", result.plan)
    for scheme, other in result.compared.items():
        write_plan(folder / f"plan-{scheme}.npz", other)
    files.write_summary(folder, result.summary)
    write_report(folder)
