"""Emulate a cooperative OFDM sensing and communication network.

The names in `__all__` are the whole public API. They load on first use, so that the command
line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from isacnet._bounds import bounds
    from isacnet._input.scenario_file import load_scenario
    from isacnet._planning import plan
    from isacnet._results.estimates import Estimates
    from isacnet._results.objects import PlanResult, RunResult
    from isacnet._run import run
    from isacnet._saved import figures, load_result
    from isacnet._sionna import write_sionna_paths
    from isacnet._study.result import StudyResult
    from isacnet._sweeping import study
    from isacnet_model.errors import InputError, RunError
    from isacnet_model.plan import Plan
    from isacnet_model.scenario import Scenario
    from isacnet_nodes.modes.base import Mode, Reports, Samples
    from isacnet_planner.schemes.base import Scheme

__all__ = [
    "Estimates",
    "InputError",
    "Mode",
    "Plan",
    "PlanResult",
    "Reports",
    "RunError",
    "RunResult",
    "Samples",
    "Scenario",
    "Scheme",
    "StudyResult",
    "bounds",
    "figures",
    "load_result",
    "load_scenario",
    "plan",
    "run",
    "study",
    "write_sionna_paths",
]

_HOMES = {
    "isacnet._bounds": ("bounds",),
    "isacnet._input.scenario_file": ("load_scenario",),
    "isacnet._planning": ("plan",),
    "isacnet._results.estimates": ("Estimates",),
    "isacnet._results.objects": ("PlanResult", "RunResult"),
    "isacnet._run": ("run",),
    "isacnet._saved": ("figures", "load_result"),
    "isacnet._sionna": ("write_sionna_paths",),
    "isacnet._study.result": ("StudyResult",),
    "isacnet._sweeping": ("study",),
    "isacnet_model.errors": ("InputError", "RunError"),
    "isacnet_model.plan": ("Plan",),
    "isacnet_model.scenario": ("Scenario",),
    "isacnet_nodes.modes.base": ("Mode", "Reports", "Samples"),
    "isacnet_planner.schemes.base": ("Scheme",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("isacnet")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'isacnet' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
