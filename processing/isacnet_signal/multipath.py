"""Several paths on one link: their joint least-squares fit, and finding them one by one."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_signal.ascent import ascend
from isacnet_signal.correlator import Echoes
from isacnet_signal.peaks import Peaks, highest_cells, ml_peaks, peaks_with_covariance

_RIDGE = 1e-9  # two paths may fall on one point of a link
_LONGEST_STEP_BINS = 0.2
_FALSE_PATHS_PER_MAP = 0.02


@dataclass(frozen=True)
class PathFit:
    """T paths per link at given coordinates, with the amplitudes that fit best."""

    atoms: Complexes  # (l, S, T) each path's samples at amplitude 1; 0 if it is not present
    amplitude: Complexes  # (l, T); its squared magnitude is the path's strength
    explained: Floats  # (l,) the log-likelihood ratio of all T paths against noise
    gradient: Floats  # (l, 2T) by the paths' (delay, Doppler) pairs
    information: Floats  # (l, 2T, 2T), with the amplitudes eliminated
    residual: Complexes  # (B, R) the samples less the paths


def fit_paths(echoes: Echoes, coordinates: Floats, present: Bools | None = None) -> PathFit:
    """Fit paths at coordinates (l, T, 2), leaving out those not `present` (l, T)."""
    correlator = echoes.correlator
    links, paths = coordinates.shape[:2]
    turn = correlator.turn[echoes.tx]  # (l, S, 2)
    heard = correlator.by_link(echoes.samples)
    atoms = correlator.waveform[echoes.tx, :, None] * np.exp(1j * (turn @ coordinates.mT))
    if present is not None:
        atoms *= present[:, None, :]
    solver = np.linalg.solve(atoms.conj().mT @ atoms + _RIDGE * np.eye(paths), atoms.conj().mT)
    amplitude = solver @ heard
    amplitude += solver @ (heard - atoms @ amplitude)  # undoes the ridge's bias
    residual = heard - atoms @ amplitude
    slopes = (1j * atoms * amplitude.mT)[..., None] * turn[:, :, None, :]
    slopes = slopes.reshape(links, -1, 2 * paths)
    slopes -= atoms @ (solver @ slopes)
    return PathFit(
        atoms,
        amplitude[..., 0],
        (np.abs(heard) ** 2 - np.abs(residual) ** 2).sum((1, 2)),
        2 * (slopes.conj().mT @ residual)[..., 0].real,
        2 * (slopes.conj().mT @ slopes).real,
        correlator.by_row(residual),
    )


def resolve_paths(echoes: Echoes, most: int) -> tuple[Floats, Bools]:
    """Find up to `most` paths per link that stand out from noise, refining them together.

    Returns coordinates (l, T, 2) and which of them are present (l, T), with T at least 1.
    """
    links = len(echoes.origin)
    coordinates: Floats = np.zeros((links, 0, 2))
    present = np.zeros((links, 0), bool)
    threshold = noise_threshold(echoes)
    rest, growing = echoes, np.ones(links, bool)
    for found in range(most):
        cells, heights = highest_cells(rest, 1)
        growing &= heights[0] > threshold
        if found and not growing.any():
            break
        present = np.column_stack([present, growing])
        start = np.concatenate([coordinates, cells[0, :, None]], 1).reshape(links, -1)
        model = partial(_joint_likelihood, echoes, present)
        coordinates = ascend(model, start, _LONGEST_STEP_BINS)[0].reshape(links, -1, 2)
        rest = echoes.with_samples(fit_paths(echoes, coordinates, present).residual)
    return coordinates, present


def resolved_peaks(echoes: Echoes, count: int, most_paths: int) -> Peaks:
    """`count` peaks per link: paths freed of each other's sidelobes, then the residual's peaks."""
    coordinates, present = resolve_paths(echoes, min(count, most_paths))
    fit = fit_paths(echoes, coordinates, present)
    rest = ml_peaks(echoes.with_samples(fit.residual), count)
    peaks = peaks_with_covariance(
        echoes,
        np.concatenate([coordinates, rest.coordinates], 1),
        np.concatenate([np.abs(fit.amplitude) ** 2, rest.strength], 1),
    )
    return Peaks(peaks.coordinates[:, :count], peaks.strength[:, :count], peaks.covariance)


def _joint_likelihood(
    echoes: Echoes, present: Bools, points: Floats
) -> tuple[Floats, Floats, Floats]:
    fit = fit_paths(echoes, points.reshape(len(points), -1, 2), present)
    return fit.explained, fit.gradient, fit.information


def noise_peak_count(area_bins2: float, unit_information: Floats) -> Floats:
    """C (...) such that noise gives about C u exp(-u) peaks above strength u in that area."""
    spread = np.sqrt(np.maximum(np.linalg.det(unit_information), 0))
    return np.asarray(np.maximum(area_bins2 * spread / (2 * np.pi), 1))


def noise_threshold(echoes: Echoes) -> Floats:
    """(l,) the strength that a map of noise seldom reaches."""
    window = echoes.correlator.window
    information = echoes.correlator.pilots.unit_information[echoes.tx]
    count = noise_peak_count(window.cells * float(window.step.prod()), information)
    level = np.log(count / _FALSE_PATHS_PER_MAP)
    return np.asarray(level + np.log(level))
