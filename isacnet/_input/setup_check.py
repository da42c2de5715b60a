"""What a file says of the numerology and stations that it was made with, against the scenario."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from isacnet._input.array_file import ArrayFile
from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Floats
from isacnet_model.geometry import Deployment, spatial
from isacnet_model.limits import MAX_ELEMENTS
from isacnet_model.scenario import Ofdm

FORMAT_VERSION = 1  # of recordings and paths files
NUMEROLOGY = ("carrier_hz", "spacing_hz", "cp_ratio", "symbol_period_s", "frame_period_s")
_ARRAY_KEYS = ("rows", "columns", "spacing", "orientation_deg")
_SAME_PLACE_M = 0.01
_SAME_SHARE = 1e-6  # room for single precision
_SAME_DIRECTION = 1e-4  # in radians: 1 cm at 100 m


def numerology(ofdm: Ofdm, key: str) -> float:
    """The value in force."""
    return ofdm.symbol_s if key == "symbol_period_s" else float(getattr(ofdm, key))


def array_setup(apertures: Sequence[Aperture]) -> dict[str, Floats]:
    """How a file tells of its receivers' arrays: `rx_` and a key of `rx.array`, by receiver."""
    return {f"rx_{key}": np.array([getattr(one, key) for one in apertures]) for key in _ARRAY_KEYS}


def check_setup(
    file: ArrayFile, deployment: Deployment, ofdm_keys: tuple[str, ...], takes_parts: bool = False
) -> None:
    """Each array is optional. Raises InputError with the key that differs.

    With `takes_parts`, a receiver may use only the first of the file's elements.
    """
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
    _check_arrays(file, deployment.apertures, takes_parts)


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


def _check_arrays(file: ArrayFile, apertures: Sequence[Aperture], takes_parts: bool) -> None:
    """Keys are judged by where they put the elements, since several turns lead to one pose."""
    stated = {}
    for name, own in array_setup(apertures).items():
        if name in file:
            values = file.finite(name, "iuf")
            if values.size != own.size or (own.ndim > 1 and values.shape[-1] != own.shape[1]):
                raise file.error(f"`{name}` has shape {values.shape}, and must have {own.shape}")
            if own.ndim == 1 and not np.isin(values, np.arange(1, MAX_ELEMENTS + 1)).all():
                raise file.error(f"`{name}` must be whole numbers from 1 to {MAX_ELEMENTS:,}")
            kind = int if own.ndim == 1 else float
            stated[name.removeprefix("rx_")] = values.reshape(own.shape).astype(kind).tolist()
    for q, ours in enumerate(apertures):
        theirs = replace(ours, **{key: values[q] for key, values in stated.items()})
        count = ours.elements
        if count == theirs.elements or (takes_parts and count < theirs.elements):
            places = _places(ours)
            apart = np.abs(_places(theirs)[:count] - places).max()
            if apart <= _SAME_DIRECTION * np.abs(places).max():
                continue
        key = next(k for k in stated if not np.allclose(getattr(theirs, k), getattr(ours, k)))
        made, given = (np.round(getattr(one, key), 4).tolist() for one in (theirs, ours))
        raise file.error(
            f"it was made with rx.{q + 1}.array.{key} = {made}, but the scenario has {given}"
        )


def _places(aperture: Aperture) -> Floats:
    """(K, 3) of the elements, from the first, in wavelengths on the global axes."""
    return np.asarray((aperture.turn - aperture.turn[0]) @ aperture.angle_axes / (2 * np.pi))
