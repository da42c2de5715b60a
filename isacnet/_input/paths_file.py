"""Ray-traced paths."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from isacnet._input.array_file import ArrayFile
from isacnet._input.array_stores import Array
from isacnet._input.echo_match import match_echoes
from isacnet._input.setup_check import check_setup
from isacnet._input.truth_array import read_truth
from isacnet_model.arrays import Complexes
from isacnet_model.channel.ray_traced import TracedPaths
from isacnet_model.errors import InputError
from isacnet_model.geometry import Deployment
from isacnet_model.scenario import Scenario


def read_paths(path: Path, scenario: Scenario) -> TracedPaths:
    try:
        return _read(ArrayFile(path), Deployment.of(scenario))
    except InputError as error:
        raise InputError(f"channel.paths: {error}") from None


def _with_axes(values: Array, count: int = 4) -> Array:
    """MATLAB drops the last axes if their size is 1."""
    return values.reshape(values.shape + (1,) * (count - values.ndim))


def _amplitude(file: ArrayFile, deployment: Deployment) -> Complexes:
    """(frames, Q, K, P, paths). A file of single antennas need not have their axis."""
    stations = (len(deployment.rx_m), len(deployment.tx_m))
    values, elements = file.finite("a", "fc").astype(complex), int(deployment.link_elements.max())
    tau_shape = (*file.header("tau_s").shape, 1, 1, 1, 1)[:4]
    amplitude = _with_axes(values, 5)
    if values.ndim < 5 and amplitude.shape[:2] + amplitude.shape[3:] != tau_shape:
        amplitude = _with_axes(values)[:, :, None]
    shape = amplitude.shape
    if len(shape) != 5 or shape[1:4:2] != stations or shape[2] < elements or not amplitude.size:
        axis, size = ("antennas, ", f"{elements}, ") if elements > 1 else ("", "")
        raise file.error(
            f"`a` has shape {values.shape}, but the scenario needs (frames, receivers, {axis}"
            f"transmitters, paths) = (..., {stations[0]}, {size}{stations[1]}, ...)"
        )
    for q, aperture in enumerate(deployment.apertures):
        held = np.flatnonzero(amplitude[:, q].any((0, 2, 3)))
        if len(held) and held[-1] + 1 < aperture.elements:
            raise file.error(
                f"`a` has {held[-1] + 1} antennas at rx{q + 1} and then zeros, but "
                f"rx.{q + 1}.array has {aperture.elements} elements"
            )
    return amplitude


def _read(file: ArrayFile, deployment: Deployment) -> TracedPaths:
    amplitude = _amplitude(file, deployment)
    used = amplitude.any(2)
    arrays = {
        name: _with_axes(file.finite(name, "iuf")).astype(float) for name in ("tau_s", "doppler_hz")
    }
    marked = _with_axes(file.read("is_target")) if "is_target" in file else np.zeros(used.shape)
    for name, values in (arrays | {"is_target": marked}).items():
        if values.shape != used.shape:
            raise file.error(
                f"`{name}` has shape {values.shape}, but `a` has (frames, receivers, transmitters, "
                f"paths) = {used.shape}"
            )
    if not (np.abs(arrays["tau_s"] - 0.05)[used] <= 0.05).all():
        raise file.error("`tau_s` must lie between 0 and 0.1 s on every path in use")
    if np.abs(amplitude).max() > 1e3:
        raise file.error("`a` is too large to be a channel's amplitude")
    check_setup(file, deployment, ("carrier_hz",), takes_parts=True)
    truth = read_truth(file, len(amplitude), deployment) if "truth" in file else None
    traced = TracedPaths(amplitude, arrays["tau_s"], arrays["doppler_hz"], marked != 0, truth)
    if truth is None or "is_target" in file:
        return traced
    found = np.zeros(used.shape, bool)
    for states in truth.swapaxes(0, 1):
        match = match_echoes(traced, deployment, states)
        found |= match.at_delay & match.at_doppler
    return replace(traced, is_target=found)
