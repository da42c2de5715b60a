"""Which host each actor goes to. Import this only inside a `ray_session`."""

from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from isacnet_model.errors import InputError
from isacnet_nodes.backends.sockets import numeric_host
from isacnet_nodes.job import Job
from isacnet_nodes.wire.messages import FUSION, PLANNER

_SLIVER = 0.001  # of a pinning resource, so that one unit can hold every node
_NOT_FOR_PINNING = {"CPU", "GPU", "memory", "object_store_memory"}


class Placement:
    """A node is pinned by its resource; the others are dealt over the hosts in turn."""

    def __init__(self, job: Job) -> None:
        scenario = job.scenario
        self._nodes = job.node_names
        self._resources = {
            FUSION: scenario.fusion.ray_resource,
            **dict.fromkeys(job.worker_names, scenario.fusion.ray_resource),
            PLANNER: scenario.planner.ray_resource,
            **{n: tx.ray_resource for n, tx in zip(scenario.tx_names, scenario.tx, strict=True)},
            **{n: rx.ray_resource for n, rx in zip(scenario.rx_names, scenario.rx, strict=True)},
        }
        # Ray takes a minute to notice that a host is cut off, and would go on using it.
        self.lost_hosts: set[str] = set()
        offered = {name for host in _live_hosts() for name in host["Resources"]} - _NOT_FOR_PINNING
        for node in self._nodes:
            if (resource := self._resources[node]) is not None and resource not in offered:
                table = node if node in (FUSION, PLANNER) else f"{node[:2]}.{node[2:]}"
                raise InputError(
                    f"{table}.ray_resource: no host offers the custom resource {resource!r}; "
                    f"the cluster has {', '.join(sorted(offered))}"
                )

    def options(self, node: str) -> dict[str, Any]:
        if (resource := self._resources[node]) is not None:
            return {"resources": {resource: _SLIVER}}
        live = _live_hosts()
        hosts = [h for h in live if numeric_host(h["NodeManagerAddress"]) not in self.lost_hosts]
        hosts = hosts or live
        host = hosts[self._nodes.index(node) % len(hosts)]
        # Ray ignores a soft affinity, and picks at random, for an actor that asks for no resource.
        return {"scheduling_strategy": NodeAffinitySchedulingStrategy(host["NodeID"], soft=False)}


def _live_hosts() -> list[dict[str, Any]]:
    return sorted((h for h in ray.nodes() if h["Alive"]), key=lambda h: h["NodeManagerAddress"])
