"""Whether the Ray that is installed can be used, found out without importing it."""

from isacnet_model.errors import InputError
from isacnet_nodes.versions import versions

SERIES = "2.61"  # as in pyproject.toml; `ray_session` patches its internals


def has_ray() -> bool:
    return "ray" in versions()


def check_ray() -> None:
    if (found := versions().get("ray")) is None:
        raise InputError(
            "the ray backend needs Ray, which is not installed (it has no build for Intel Macs); "
            "`--backend inline` gives the same numbers in one process"
        )
    if found.split(".")[:2] != SERIES.split("."):
        raise InputError(
            f"Ray {found} is installed, and isacnet can keep only Ray {SERIES} off the network; "
            f"run `pip install ray~={SERIES}.0`, or use `--backend inline`"
        )
