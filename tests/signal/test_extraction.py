import numpy as np
import pytest

from isacnet_model.geometry import Deployment
from isacnet_model.pilots import Pilots
from isacnet_model.streams import complex_noise
from isacnet_signal.correlator import Correlator, Echoes
from isacnet_signal.fft_peaks import FftExtractor
from isacnet_signal.resolution import resolved_peaks
from isacnet_signal.summits import ml_peaks
from isacnet_signal.window import Window
from scenarios import paper, random_powers

DEPLOYMENT = Deployment.of(paper())
LINKS = DEPLOYMENT.links_of(0)
sparse_and_dense = pytest.mark.parametrize("res_per_tx", [50, 2000])


def correlator_of(res_per_tx):
    power_w = random_powers(paper(), res_per_tx)
    power_w[1, :20] = 0  # unequal counts, so that padding is in play
    return Correlator(Pilots.from_powers(power_w, 1), Window.of_search(DEPLOYMENT).only(LINKS))


def atom(pilots, delay_bins, doppler_bins):
    cycles = doppler_bins * pilots.symbol / 64 - delay_bins * pilots.subcarrier / 128
    return pilots.values * np.exp(2j * np.pi * cycles) / np.sqrt(pilots.total_power_w[pilots.tx])


def heard(correlator, *paths, seed=None):
    """Each path is (delay, Doppler, strength), the same on both links."""
    samples = sum(np.sqrt(s) * atom(correlator.pilots, d, v) for d, v, s in paths)
    if seed is not None:
        samples = samples + complex_noise(np.random.default_rng(seed), samples.shape, 1.0)
    return Echoes(correlator, samples[None], np.zeros(1, int))


@sparse_and_dense
def test_maps_values_and_gradients_are_the_plain_correlation(res_per_tx):
    correlator = correlator_of(res_per_tx)
    echoes, pilots = heard(correlator, (12.3, -1.1, 50), seed=0), correlator.pilots

    def strength(point):
        return abs(np.vdot(atom(pilots, *point) * (pilots.tx == 1), echoes.samples[0])) ** 2

    point = echoes.origin[1] + correlator.window.step * (17, 9)
    value, gradient = echoes.strength_at(np.tile(point, (1, 2, 1)))
    slopes = [(strength(point + h) - strength(point - h)) / 2e-5 for h in 1e-5 * np.eye(2)]
    assert value[0, 1] == pytest.approx(strength(point))
    assert echoes.maps[1, 17, 9] == pytest.approx(strength(point), rel=1e-4)
    assert gradient[0, 1] == pytest.approx(slopes, rel=1e-5)


@sparse_and_dense
def test_reported_covariance_is_that_of_the_errors(res_per_tx):
    correlator = correlator_of(res_per_tx)
    reports = [ml_peaks(heard(correlator, (12.3, -1.1, 300), seed=seed)) for seed in range(300)]
    errors = [peaks.coordinates[:, 0] - (12.3, -1.1) for peaks in reports]
    squared = [
        error[link] @ np.linalg.solve(peaks.covariance[link], error[link])
        for error, peaks in zip(errors, reports, strict=True)
        for link in range(2)
    ]
    assert np.mean(squared) == pytest.approx(2, rel=0.12)


@pytest.mark.parametrize("points", [128, 200, 512, 800, 1024])
def test_fft_report_is_the_peak_of_a_real_fft(points):
    correlator = correlator_of(50)
    pilots = correlator.pilots
    extractor = FftExtractor(DEPLOYMENT, pilots, LINKS, points)
    for seed in range(5):
        echoes = heard(correlator, (10.4 + seed, 1.3 - 0.7 * seed, 400), seed=seed)
        matched = np.zeros((128, 64), complex)
        own = pilots.span(0)
        matched.flat[pilots.indices[own]] = (echoes.samples[0] * pilots.values.conj())[own]
        spectrum = np.abs(np.fft.fft2(matched, (points, points)))
        delays, dopplers = -128 * np.fft.fftfreq(points), 64 * np.fft.fftfreq(points)
        spectrum *= ((delays > 8) & (delays < 18.6))[:, None] & (np.abs(dopplers) < 3.3)
        row, column = np.unravel_index(spectrum.argmax(), spectrum.shape)
        found = extractor.peaks(echoes).coordinates[0, 0]
        assert found == pytest.approx([delays[row], dopplers[column]])


def test_a_weak_path_is_found_under_a_strong_ones_sidelobes():
    paths = [(11.0, 1.0, 1e6), (11.5, 0.7, 1e5), (15.2, -2.0, 1e3)]
    peaks = resolved_peaks(heard(correlator_of(50), *paths, seed=1), count=5, max_targets=4)
    assert peaks.coordinates[0, :3] == pytest.approx(np.array(paths)[:, :2], abs=0.04)
    assert 500 < peaks.strength[0, 2] < 1200  # less what the others can stand in for
    assert peaks.strength[0, 3] < 15


def test_the_strengths_of_close_paths_tell_their_errors():
    paths, correlator, squared = [(11.0, 1.0, 1e6), (11.3, 0.9, 1e5)], correlator_of(50), []
    unit = correlator.pilots.unit_information[0]
    for seed in range(60):
        peaks = resolved_peaks(heard(correlator, *paths, seed=seed), count=2, max_targets=2)
        order = np.argsort(peaks.coordinates[0, :, 0])
        errors = peaks.coordinates[0, order] - np.array(paths)[:, :2]
        squared.append(peaks.strength[0, order] * np.sum(errors @ unit * errors, 1))
    assert np.mean(squared, 0) == pytest.approx([2, 2], rel=0.4)  # two degrees of freedom
