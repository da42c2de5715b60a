"""`--plugin`: a file's modes and schemes join those that a command would have used anyway."""

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from isacnet._input.overrides import key_names
from isacnet._input.plugins import Key
from isacnet._input.scenario_file import load_scenario
from isacnet._study.study_file import Study
from isacnet_model.scenario import Scenario

logger = logging.getLogger("isacnet")
_MODES, _SCHEME = "fusion.modes", "planner.scheme"
Overrides = Mapping[str, Any]


def joined_run(scenario: Scenario, brought: list[Key], overrides: Overrides) -> Scenario:
    scenario = _with_modes(scenario, _unnamed("mode", brought, [scenario], overrides))
    warn_if_unused(brought, [scenario])
    return scenario


def joined_study(
    load: Callable[[Overrides], Study], brought: list[Key], overrides: Overrides
) -> Study:
    """Modes join every point. Schemes join a sweep over `planner.scheme`."""
    study = load(overrides)
    schemes = _unnamed("scheme", brought, _scenarios(study), overrides)
    if schemes and len(study.parts) == 1 and (swept := study.parts[0].axes.get(_SCHEME)):
        study = load({**overrides, _SCHEME: [*swept, *schemes]})
    modes = _unnamed("mode", brought, _scenarios(study), overrides)
    points = [
        point
        if isinstance(point.scenario, str) or _MODES in point.labels
        else replace(point, scenario=_with_modes(point.scenario, modes))
        for point in study.points
    ]
    study = replace(study, points=points)
    warn_if_unused(brought, _scenarios(study))
    return study


def warn_if_unused(brought: list[Key], scenarios: list[Scenario]) -> None:
    """Or our scheme's numbers could be taken for the user's."""
    if names := _unnamed("scheme", brought, scenarios, {}):
        logger.warning(f"the scheme {names[0]} is not used; --set {_SCHEME}={names[0]} picks it")


def _unnamed(
    kind: str, brought: list[Key], scenarios: Iterable[Scenario], overrides: Overrides
) -> list[str]:
    """The names of that kind; none if the user has chosen, by an option or by naming one."""
    keys = [key for key in brought if key[0] == kind]
    setting = _MODES if kind == "mode" else _SCHEME
    if any(".".join(key_names(key)) == setting for key in overrides):
        return []
    if any(key in scenario.plugins for scenario in scenarios for key in keys):
        return []
    return [name for _, name in keys]


def _with_modes(scenario: Scenario, names: list[str]) -> Scenario:
    if not names:
        return scenario
    return load_scenario(scenario, {_MODES: [*scenario.fusion.modes, *names]})


def _scenarios(study: Study) -> list[Scenario]:
    return [point.scenario for point in study.points if isinstance(point.scenario, Scenario)]
