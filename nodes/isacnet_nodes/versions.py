"""The versions of what computes the numbers."""

import platform
from importlib import metadata

_PACKAGES = ("isacnet", "numpy", "scipy", "numba", "cvxpy", "clarabel", "ray", "pyzmq", "msgpack")


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {p: metadata.version(p) for p in _PACKAGES}
