"""Ray-traced paths."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from isacnet._input.array_file import ArrayFile
from isacnet._input.array_stores import Array
from isacnet._input.echo_match import match_echoes
from isacnet._input.setup_check import check_setup
from isacnet._input.truth_array import read_truth
from isacnet_model.channel.ray_traced import TracedPaths
from isacnet_model.errors import InputError
from isacnet_model.geometry import Deployment
from isacnet_model.scenario import Scenario


def read_paths(path: Path, scenario: Scenario) -> TracedPaths:
    try:
        return _read(ArrayFile(path), Deployment.of(scenario))
    except InputError as error:
        raise InputError(f"channel.paths: {error}") from None


def _with_four_axes(values: Array) -> Array:
    """MATLAB drops the last axes if their size is 1."""
    return values.reshape(values.shape + (1,) * (4 - values.ndim))


def _read(file: ArrayFile, deployment: Deployment) -> TracedPaths:
    stations = (len(deployment.rx_m), len(deployment.tx_m))
    amplitude = _with_four_axes(file.finite("a", "fc")).astype(complex)
    if amplitude.ndim != 4 or amplitude.shape[1:3] != stations or not amplitude.size:
        raise file.error(
            f"`a` has shape {file.header('a').shape}, but the scenario needs "
            f"(frames, receivers, transmitters, paths) = (..., {stations[0]}, {stations[1]}, ...)"
        )
    arrays = {
        name: _with_four_axes(file.finite(name, "iuf")).astype(float)
        for name in ("tau_s", "doppler_hz")
    }
    marked = (
        _with_four_axes(file.read("is_target"))
        if "is_target" in file
        else np.zeros(amplitude.shape)
    )
    for name, values in (arrays | {"is_target": marked}).items():
        if values.shape != amplitude.shape:
            raise file.error(f"`{name}` has shape {values.shape}, and `a` {amplitude.shape}")
    if not (np.abs(arrays["tau_s"] - 0.05)[amplitude != 0] <= 0.05).all():
        raise file.error("`tau_s` must lie between 0 and 0.1 s on every path in use")
    if np.abs(amplitude).max() > 1e3:
        raise file.error("`a` is too large to be a channel's amplitude")
    check_setup(file, deployment, ("carrier_hz",))
    truth = read_truth(file, len(amplitude), deployment) if "truth" in file else None
    traced = TracedPaths(amplitude, arrays["tau_s"], arrays["doppler_hz"], marked != 0, truth)
    if truth is None or "is_target" in file:
        return traced
    found = np.zeros(amplitude.shape, bool)
    for states in truth.swapaxes(0, 1):
        match = match_echoes(traced, deployment, states)
        found |= match.at_delay & match.at_doppler
    return replace(traced, is_target=found)
