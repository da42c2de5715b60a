"""Every host of a cluster must have our packages, in the versions that give the same numbers."""

from typing import Any

from isacnet_model.errors import RunError
from isacnet_nodes.versions import versions

_LIMIT_S = 60.0
_MUST_MATCH = ("isacnet", "numpy", "scipy", "cvxpy", "clarabel")  # Ray checks itself and Python


def check_hosts() -> None:
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    def look() -> Any:  # nested, so that it travels by value to a host that lacks the package
        try:
            import isacnet_nodes.backends.server
            import isacnet_nodes.versions

            return isacnet_nodes.versions.versions()
        except ImportError as error:
            return str(error)

    task, ours = ray.remote(look), versions()
    calls = {
        task.options(
            num_cpus=0,
            scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=False),
        ).remote(): node["NodeManagerAddress"]
        for node in ray.nodes()
        if node["Alive"]
    }
    done = ray.wait(list(calls), num_returns=len(calls), timeout=_LIMIT_S)[0]
    for call, host in calls.items():
        if call not in done:
            raise RunError(f"waited {_LIMIT_S:g} s for host {host} to run a first Ray task")
        try:
            theirs = ray.get(call, timeout=_LIMIT_S)
        except ray.exceptions.RayError as error:
            raise RunError(f"host {host} could not run a first Ray task: {error}") from error
        if isinstance(theirs, str):
            raise RunError(f"host {host} lacks a package ({theirs}); install isacnet there")
        for package in _MUST_MATCH:
            if theirs.get(package) != ours[package]:
                raise RunError(
                    f"host {host} has {package} {theirs.get(package)} and this one "
                    f"{ours[package]}; install the same versions everywhere"
                )
