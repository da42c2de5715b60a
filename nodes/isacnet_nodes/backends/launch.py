"""A backend by name, with whatever it needs set up around it."""

import contextlib
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

from isacnet_model.geometry import Deployment
from isacnet_nodes.backends.base import Backend
from isacnet_nodes.backends.compiling import compiling
from isacnet_nodes.backends.inline import InlineBackend
from isacnet_nodes.backends.ray_session import ray_session
from isacnet_nodes.job import Job
from isacnet_nodes.modes.catalogue import uses_beams


@contextlib.contextmanager
def open_backend(name: str, job: Job, address: str | None = None) -> Iterator[Backend]:
    geometry = Deployment.of(job.scenario)
    kinds = geometry.has_arrays, uses_beams(geometry, job.modes)
    # One BLAS thread everywhere: it is faster on arrays this small, and gives the same bits.
    with threadpool_limits(1), compiling(*kinds) as compilation:
        if name == "inline":
            compilation.wait()
            yield InlineBackend(job)
            return
        with ray_session(address):
            from isacnet_nodes.backends.ray_backend import RayBackend

            with contextlib.closing(RayBackend(job, compilation.is_underway)) as backend:
                yield backend
