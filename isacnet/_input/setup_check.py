"""What a file says of the numerology and stations that it was made with, against the scenario."""

import math

import numpy as np

from isacnet._input.array_file import ArrayFile
from isacnet_model.arrays import Floats
from isacnet_model.geometry import Deployment, spatial
from isacnet_model.scenario import Ofdm

FORMAT_VERSION = 1  # of recordings and paths files
NUMEROLOGY = ("carrier_hz", "spacing_hz", "cp_ratio", "symbol_period_s", "frame_period_s")
_SAME_PLACE_M = 0.01
_SAME_SHARE = 1e-6  # room for single precision


def numerology(ofdm: Ofdm, key: str) -> float:
    """The value in force."""
    return ofdm.symbol_s if key == "symbol_period_s" else float(getattr(ofdm, key))


def check_setup(file: ArrayFile, deployment: Deployment, ofdm_keys: tuple[str, ...]) -> None:
    """Each array is optional. Raises InputError with the key that differs."""
    if "format_version" in file and (version := _number(file, "format_version")) > FORMAT_VERSION:
        raise file.error(f"its format_version, {version:g}, needs a later release of isacnet")
    for key in filter(file.__contains__, ofdm_keys):
        theirs, ours = _number(file, key), numerology(deployment.ofdm, key)
        if not math.isclose(theirs, ours, rel_tol=_SAME_SHARE):
            raise file.error(
                f"it was made with ofdm.{key} = {theirs:.8g}, but the scenario has {ours:.8g}"
            )
    _check_stations(file, "tx", deployment.tx_m)
    _check_stations(file, "rx", deployment.rx_m)


def _number(file: ArrayFile, name: str) -> float:
    values = file.finite(name, "iuf")
    if values.size != 1:
        raise file.error(f"`{name}` must be one number, not of shape {values.shape}")
    return float(values.item())


def _check_stations(file: ArrayFile, table: str, ours_m: Floats) -> None:
    """Two columns mean z = 0, as in a scenario."""
    if (name := f"{table}_m") not in file:
        return
    theirs_m = file.finite(name, "iuf")
    fits = theirs_m.shape in ((len(ours_m), 2), ours_m.shape)
    if fits and np.abs(spatial(theirs_m.tolist()) - ours_m).max() <= _SAME_PLACE_M:
        return
    has_heights = ours_m[:, 2].any() or theirs_m.shape[-1:] == (3,)
    raise file.error(
        f"it was made with `{name}` = {theirs_m.tolist()}, but the scenario has "
        f"{ours_m[:, : 2 + has_heights].tolist()} in {table}.position_m"
        + "; [x, y] means z = 0"
        * bool(has_heights)
    )
