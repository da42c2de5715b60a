"""The Ray actor around a node's server. Import this only inside a `ray_session`."""

import contextlib
import traceback
from collections.abc import Iterator
from typing import Any

import ray

from isacnet_model.errors import InputError, RunError
from isacnet_nodes.backends.server import Server
from isacnet_nodes.backends.sockets import Keys
from isacnet_nodes.job import Job


class NodeActor:
    def open(self, name: str, life: int, job: Job, keys: Keys, driver: str) -> tuple[str, int]:
        with _failure_as_text():
            self._server = Server(name, life, job, ray.util.get_node_ip_address(), keys, driver)
        return self._server.address, self._server.pid

    def serve(self) -> None:
        with _failure_as_text():
            self._server.serve()


def actor_class(node: str) -> Any:
    """Ray shows an actor's class in `ps`, so each node gets a class of its own name."""
    return ray.remote(num_cpus=0)(type(f"isacnet_{node}", (NodeActor,), {}))


def own_error(error: Exception) -> str:
    """What the node itself raised, or else what Ray says of its process."""
    if isinstance(error, ray.exceptions.RayTaskError):
        return str(error.cause)
    detail = str(error).strip().splitlines()[-1].rpartition("Worker exit detail: ")[2]
    return f"its process ended. Ray says: {detail.partition(' Some common causes')[0]}"


@contextlib.contextmanager
def _failure_as_text() -> Iterator[None]:
    """Not every exception survives the way to the driver, and Ray rewrites their tracebacks."""
    try:
        yield
    except (InputError, RunError):
        raise
    except Exception:
        raise RunError(traceback.format_exc().strip()) from None
