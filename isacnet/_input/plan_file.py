"""Plans as `.npz` and `.mat` files."""

from pathlib import Path
from typing import Any

import numpy as np

from isacnet._input.array_file import ArrayFile
from isacnet_model.plan import Plan

FORMAT_VERSION = 1


def write_plan(path: Path, plan: Plan) -> None:
    """The suffix picks the format."""
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "sensing_power_w": plan.sensing_power_w,
        "data_power_w": plan.data_power_w,
        "channel_gain": plan.channel_gain,
        "scheme": plan.scheme,
    }
    if plan.crb_lower_bound is not None:
        arrays["crb_lower_bound"] = plan.crb_lower_bound
    if path.suffix == ".mat":
        from scipy.io import savemat

        savemat(path, arrays, do_compression=True)
    else:
        np.savez_compressed(path, **arrays)


def read_plan(path: Path) -> Plan:
    """The certificate is left behind: it holds only for the scenario that it was made for."""
    file = ArrayFile(path)
    if "format_version" in file:
        version = file.read("format_version", "iuf").ravel().tolist()
        if version != [FORMAT_VERSION]:
            raise file.error(
                f"its format_version is {', '.join(map(str, version))}, and this release of "
                f"isacnet reads {FORMAT_VERSION}"
            )
    sensing, data, gain = (
        np.ascontiguousarray(file.finite(name, "iuf"), float)
        for name in ("sensing_power_w", "data_power_w", "channel_gain")
    )
    scheme = "".join(file.read("scheme", "U").ravel()) if "scheme" in file else "file"
    return Plan(sensing, data, gain, scheme)
