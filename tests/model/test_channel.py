import numpy as np
import pytest
from scipy import stats

import textbook
from isacnet_model.channel.antenna import Antenna
from isacnet_model.channel.paths import Paths
from isacnet_model.channel.scene import PointScene
from isacnet_model.channel.waveform import through_time_domain
from isacnet_model.link_budget import LinkBudget
from isacnet_model.pilots import Pilots
from isacnet_model.streams import Stream, qpsk, sample_noise
from scenarios import example, paper, random_powers, stations


def antenna_of(scenario, receiver=0):
    return Antenna(scenario, PointScene(scenario), receiver)


@pytest.mark.parametrize("res_per_tx", [40, 4096])
def test_echo_is_the_papers_signal_plus_noise_of_the_stated_power(res_per_tx):
    scenario = paper(sensing={"snr_db": 80})
    pilots = Pilots.from_powers(random_powers(scenario, res_per_tx), 1)
    scene = PointScene(scenario)
    alpha = np.array([scene.paths(7, q).amplitude[:, 0] for q in range(2)])
    expected = textbook.echoes(scenario, pilots.grids(), scene.truth(7).states[0], alpha)[1]
    grid = antenna_of(scenario, 1).hear_grid(7, pilots, pilots.grids())
    assert np.mean(np.abs(grid - expected) ** 2) == pytest.approx(1e-11, rel=0.04)
    assert np.mean(np.abs(alpha) ** 2) * 10**1.3 / 1e-11 == pytest.approx(1e8)
    alone = antenna_of(scenario, 1).hear_pilots(7, pilots, pilots.values)
    assert np.array_equal(alone, grid.ravel()[pilots.indices])


def test_a_frame_does_not_depend_on_earlier_ones_or_on_other_receivers():
    radar = {"link_budget": "radar", "noise_dbm": -140}
    two = paper(sensing=radar)
    three = paper(sensing=radar, rx=stations([80, 80], [-80, -80], [0, 100]))
    pilots = Pilots.from_powers(random_powers(two, 40), 1)
    in_order = antenna_of(two)
    heard = [in_order.hear_pilots(frame, pilots, pilots.values) for frame in range(40)]
    assert np.array_equal(heard[39], antenna_of(three).hear_pilots(39, pilots, pilots.values))
    assert not np.allclose(heard[38], heard[39], atol=0)


def test_radar_equation_matches_the_ray_tracer():
    scenario = example("free-space")
    traced = np.load(scenario.channel.paths)
    gain = LinkBudget(scenario).radar_gain(traced["truth"][:, 0, :2], 10.0)
    assert np.abs(10 * np.log10(gain / np.abs(traced["a"].reshape(24, 4)) ** 2)).max() < 0.01


def departure_from_re_model(delay_bins, doppler_bins):
    """The time-domain waveform's error power, over the signal's. The prefix is 32 bins."""
    sent = qpsk(np.random.default_rng(0), 128 * 64).reshape(1, 128, 64)
    paths = Paths(np.array([[0.6 + 0.8j]]), np.array([[[delay_bins, doppler_bins]]]))
    expected = sent[0] * paths.response((128, 64))[0]
    return np.mean(np.abs(through_time_domain(sent, paths, 0.25) - expected) ** 2)


@pytest.mark.parametrize("doppler_bins", [0, 0.5, -3])
@pytest.mark.parametrize("delay_bins", [9.65, 31.9])
def test_inside_the_prefix_the_waveform_departs_by_inter_carrier_interference(
    delay_bins, doppler_bins
):
    share_of_spacing = doppler_bins / 64 / 1.25
    predicted = (np.pi * share_of_spacing) ** 2 / 3
    found = departure_from_re_model(delay_bins, doppler_bins)
    assert found == pytest.approx(predicted, rel=0.03, abs=1e-13)


@pytest.mark.parametrize("excess_bins", [4, 16, 64])
def test_beyond_the_prefix_the_previous_symbol_leaks_in(excess_bins):
    # That share of the window holds the wrong symbol: twice its power is error.
    assert departure_from_re_model(32 + excess_bins, 0) == pytest.approx(excess_bins / 64, rel=0.1)


@pytest.mark.parametrize("end", ["tx", "rx"])
def test_a_radio_wanders_by_as_much_as_its_keys_say(end):
    keys = {"gain_drift_db": 2, "timing_jitter_s": 10e-9, "phase_noise_deg": 3}
    steady = example("default", sensing__snr_db=120, ofdm__subcarriers=16)
    shaky = example(
        "default",
        sensing__snr_db=120,
        ofdm__subcarriers=16,
        **{f"{end}__{key}": value for key, value in keys.items()},
    )
    pilots = Pilots.from_powers(np.stack([np.ones((16, 64)), np.zeros((16, 64))]), 1)
    antennas, frames = [antenna_of(one) for one in (steady, shaky)], range(0, 2000, 5)
    plain, moved = ([one.hear_grid(k, pilots, pilots.grids()) for k in frames] for one in antennas)
    factor = np.divide(moved, plain)
    assert np.std(20 * np.log10(np.abs(factor[:, 0, 0]))) == pytest.approx(2, rel=0.2)
    delay_s = np.angle(factor[:, 0, 0] / factor[:, 1, 0]) / (2 * np.pi * 120e3)
    assert np.std(delay_s) == pytest.approx(10e-9, rel=0.12)
    steps = np.angle(factor[:, 0, 1:] / factor[:, 0, :-1], deg=True)
    assert np.std(steps) == pytest.approx(3, rel=0.03)
    alone = antenna_of(shaky).hear_pilots(1995, pilots, pilots.values)
    assert np.array_equal(alone, moved[-1].ravel()[pilots.indices])


@pytest.mark.parametrize("shape", [(1000,), (8, 5000)])
def test_noise_is_white_circular_and_gaussian(shape):
    noise = np.array([sample_noise(Stream(1, "test").at(f), shape, 3e-11) for f in range(25)])
    parts = noise.ravel().astype(complex).view(float) / np.sqrt(1.5e-11)
    assert stats.kstest(parts, "norm").pvalue > 1e-3
    for one, other in [(parts[::2], parts[1::2]), (noise[0].real.ravel(), noise[1].real.ravel())]:
        assert abs(np.corrcoef(one, other)[0, 1]) < 4 / np.sqrt(len(one))
