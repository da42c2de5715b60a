"""`isacnet.write_sionna_paths`: from Sionna RT's objects, which are only read, to a paths file."""

import logging
import math
from collections.abc import Iterable, Sized
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isacnet._input.array_stores import Array
from isacnet._input.setup_check import FORMAT_VERSION, array_setup
from isacnet_model.aperture import Aperture
from isacnet_model.errors import InputError

logger = logging.getLogger("isacnet")
_SENSING = 16  # sionna.rt.InteractionType.SENSING, a flag
_BY_PATH = ("a", "tau_s", "doppler_hz", "is_target")


def write_sionna_paths(
    file: str | PathLike[str], paths: Any, scene: Any, *, truth: ArrayLike | None = None
) -> Path:
    """Write the file that `channel.paths` names, and return its path.

    `paths` is one frame's `sionna.rt.Paths`, or an iterable of them. The true states are those of
    the scene's sensing targets as each frame arrives, so let a generator move them and solve. A
    list is solved already and the scene has moved on: give `truth` (frames, targets, 6) with it.
    Raises `InputError` for antennas that no scenario has, and if stations or the carrier change.
    """
    many = paths if isinstance(paths, Iterable) else [paths]
    frames = [_frame(one, scene) for one in many]
    if not frames:
        raise InputError("paths: there are no frames")
    arrays = {"format_version": np.array(FORMAT_VERSION)}
    for name in sorted(frames[0].keys() - {*_BY_PATH, "truth"}):
        arrays[name] = frames[0][name]
        if not all(np.array_equal(frame[name], arrays[name]) for frame in frames):
            raise InputError(f"paths: `{name}` changes between frames, and a scenario's does not")
    slots = max(1, *(frame["a"].shape[-1] for frame in frames))
    for name in _BY_PATH:
        arrays[name] = np.stack([_padded(frame[name], slots) for frame in frames])
    if truth is not None:
        arrays["truth"] = np.asarray(truth, float)
    elif len({len(frame["truth"]) for frame in frames}) > 1:
        logger.warning("the file has no truth, as the number of sensing targets changes")
    elif isinstance(many, Sized) and len(frames) > 1:
        logger.warning(
            "the file has no truth, as the scene holds only its last state; give `truth`, or a "
            "generator that solves each frame in turn"
        )
    elif len(frames[0]["truth"]):
        arrays["truth"] = np.stack([frame["truth"] for frame in frames])
    try:
        with Path(file).open("wb") as stream:
            np.savez(stream, allow_pickle=False, **arrays)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    return Path(file)


def _frame(paths: Any, scene: Any) -> dict[str, Array]:
    if not (hasattr(paths, "cir") and hasattr(scene, "transmitters")):
        given = f"{type(paths).__name__} and {type(scene).__name__}"
        raise InputError(f"paths, scene: must be Sionna RT's Paths and Scene, not {given}")
    # (rx, rx antennas, tx, tx antennas, paths, 1), with the carrier's phase over each delay in it.
    a, tau_s = paths.cir(normalize_delays=False, out_type="numpy")
    receivers, rx_antennas, transmitters, tx_antennas, count, _ = a.shape
    if tx_antennas != 1:
        raise InputError(
            f"scene.tx_array has {tx_antennas} antennas, and a transmitter has one: use one row, "
            "one column and one polarization"
        )
    shape = (receivers, transmitters, count)
    if tau_s.size != math.prod(shape):
        raise InputError("paths: an array's elements share each delay, so use synthetic_array=True")
    a = a.reshape(receivers, rx_antennas, transmitters, count)
    used = a.any(1)
    sensed = (np.asarray(paths.interactions) & _SENSING).any(0) if count else used
    targets = getattr(scene, "sensing_targets", {}).values()
    return {
        **(array_setup(_apertures(scene, rx_antennas)) if rx_antennas > 1 else {}),
        "a": a if rx_antennas > 1 else a[:, 0],
        "tau_s": np.where(used, tau_s.reshape(shape), 0),
        "doppler_hz": np.where(used, np.asarray(paths.doppler).reshape(shape), 0),
        "is_target": used & np.reshape(sensed, shape),
        "carrier_hz": np.array(_flat(scene.frequency)[0]),
        "tx_m": np.array([_flat(tx.position) for tx in scene.transmitters.values()]),
        "rx_m": np.array([_flat(rx.position) for rx in scene.receivers.values()]),
        "truth": np.array([[*_flat(one.position), *_flat(one.velocity)] for one in targets]),
    }


def _apertures(scene: Any, antennas: int) -> list[Aperture]:
    """Sionna's receivers share one array, and each has an orientation of its own."""
    places = np.array(scene.rx_array.normalized_positions, float).reshape(3, -1)
    y, z = (np.unique(axis.round(5)) for axis in places[1:])
    d_v, d_h = (np.ptp(axis) / (len(axis) - 1) if len(axis) > 1 else 0.5 for axis in (z, y))
    array = Aperture(len(z), len(y), (d_v, d_h))
    planar = (array.turn @ array.angle_axes).T / (2 * np.pi)
    if not (antennas == places.shape[1] == array.elements and np.allclose(places, planar, 0, 1e-4)):
        raise InputError("scene.rx_array: it must be a PlanarArray with one polarization")
    turns_deg = (np.degrees(_flat(rx.orientation)).round(4) for rx in scene.receivers.values())
    return [replace(array, orientation_deg=tuple(turn)) for turn in turns_deg]


def _flat(value: Any) -> Array:
    return np.array(value).astype(float).ravel()


def _padded(values: Array, slots: int) -> Array:
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, slots - values.shape[-1])])
