"""The tables and the transforms behind them, against sums over the samples themselves."""

import numpy as np
import pytest

from isacnet_model.geometry import Deployment
from isacnet_model.pilots import Pilots
from isacnet_model.streams import complex_noise
from isacnet_signal.correlator import Correlator, Echoes
from isacnet_signal.noise import NoiseMeter
from isacnet_signal.resolution import resolve_paths
from isacnet_signal.tables import tables_of, without_paths
from isacnet_signal.window import Window
from scenarios import paper, random_powers

WIDE = {
    "ofdm": {"carrier_hz": 3.5e9, "spacing_hz": 30e3, "subcarriers": 1201, "symbols": 14},
    "sensing": {"area_m": [[-500, 500], [-500, 500]]},
}


def correlator_of(res_per_tx, **changes):
    scenario = paper(**changes)
    power_w, deployment = random_powers(scenario, res_per_tx), Deployment.of(scenario)
    power_w[1, :20] = 0  # unequal counts, so that padding is in play
    window = Window.of_search(deployment).only(deployment.links_of(0))
    return Correlator(Pilots.from_powers(power_w, 1), window)


def atoms(pilots, tx, coordinates):
    """(S, T) of norm 1."""
    own, (subcarriers, symbols) = pilots.span(tx), pilots.shape
    places = np.column_stack([-pilots.subcarrier[own] / subcarriers, pilots.symbol[own] / symbols])
    values = pilots.values[own].astype(complex)
    return (values / np.linalg.norm(values))[:, None] * np.exp(2j * np.pi * places @ coordinates.T)


def heard(correlator, coordinates, strengths, seed=0):
    pilots = correlator.pilots
    samples = np.concatenate([atoms(pilots, p, coordinates) @ np.sqrt(strengths) for p in (0, 1)])
    noise = complex_noise(np.random.default_rng(seed), samples.shape, 1.0)
    return Echoes(correlator, (samples + noise)[None], np.zeros(1, int))


@pytest.mark.parametrize(
    ("res_per_tx", "changes", "uses_ffts"),
    [(50, {}, False), (2000, {}, False), (60, WIDE, False), (3000, WIDE, True)],
    ids=["sparse", "dense", "wide and sparse", "wide and dense"],
)
def test_paths_fitted_on_the_tables_are_those_of_least_squares(res_per_tx, changes, uses_ffts):
    correlator = correlator_of(res_per_tx, **changes)
    window, pilots = correlator.window, correlator.pilots
    middle = window.origin.max(0) + window.step * window.shape / 2
    true = middle + np.array([[0.1, 0.05], [0.9, -0.1], [-2.3, 0.1]])
    echoes = heard(correlator, true, [1e6, 1e4, 1e3])
    assert ("Chirp" in repr(vars(correlator.padded.kernel).get("_to_delays"))) == uses_ffts

    tables = tables_of(echoes)
    paths = resolve_paths(tables, 5, np.full(2, 25.0))
    rest = without_paths(tables, paths.coordinates, paths.amplitude).correlation.view("c8")
    assert paths.present.tolist() == [3, 3]
    for tx in (0, 1):
        samples, found = echoes.samples[0, pilots.span(tx)], paths.coordinates[tx, :3]

        def residual(coordinates, samples=samples, tx=tx):
            basis = atoms(pilots, tx, coordinates)
            return samples - basis @ np.linalg.lstsq(basis, samples)[0]

        least = np.sum(np.abs(residual(found)) ** 2)
        assert least < np.sum(np.abs(residual(true)) ** 2)
        for nudge in 1e-3 * np.concatenate([np.eye(6), -np.eye(6)]):
            assert np.sum(np.abs(residual(found + nudge.reshape(3, 2))) ** 2) > least - 1e-3
        cells = np.random.default_rng(1).integers(5, np.array(rest.shape[1:]) - 5, size=(20, 2))
        left = atoms(pilots, tx, tables.origin[tx] + cells / 4).conj().T @ residual(found)
        assert np.abs(rest[tx, *cells.T]) == pytest.approx(np.abs(left), abs=2e-3)


@pytest.mark.parametrize("res_per_tx", [50, 2000])
@pytest.mark.parametrize("level", [1e-12, 0.5, 1, 2, 1e14])
def test_noise_is_measured_beside_strong_paths_in_any_unit(res_per_tx, level):
    correlator, meter = correlator_of(res_per_tx), NoiseMeter(max_targets=1)
    paths = np.array([[11.0, 1.0], [13.5, -2.0], [16.0, 0.3]])
    for seed in range(8):
        echoes = heard(correlator, paths, [1e5, 1e4, 1e4], seed)
        meter.measure(echoes.with_samples(echoes.samples * np.sqrt(level)), np.ones(2, bool))
    assert meter.level == pytest.approx(level, rel=0.12 if res_per_tx == 50 else 0.03)
    assert meter.differs == (level != 1)
    assert meter.gain * level == pytest.approx(1, rel=0.12)
