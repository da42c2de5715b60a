"""The versions of what computes the numbers."""

import contextlib
import platform
from importlib import metadata

_PACKAGES = ("isacnet", "numpy", "scipy", "numba", "cvxpy", "clarabel", "ray", "pyzmq", "msgpack")


def versions() -> dict[str, str]:
    """Of those that are installed, which on an Intel Mac leaves out Ray."""
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found
