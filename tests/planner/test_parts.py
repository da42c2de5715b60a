"""The objective, the sidelobe map and water-filling, against the model and brute force."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest

from isacnet_model import ambiguity, bounds
from isacnet_model.downlink import channel_gain
from isacnet_model.link_budget import nominal_state, power_budgets_w
from isacnet_model.units import watts
from isacnet_planner.lowest import lowest_level
from isacnet_planner.planning import highest_rate_bps_hz
from isacnet_planner.sidelobes import Sidelobes


def test_objective_and_its_slope_match_the_models_crb(small, problem_of):
    scenario = small((9, 7), planner={"position_weight": 3})
    objective = problem_of(scenario).objective
    power, nudge = np.random.default_rng(0).random((2, 2, 9, 7)) ** 4 / 63

    def crb(shares):
        power_w = shares * power_budgets_w(scenario)[:, None, None]
        covariance = bounds.state_bound(scenario, power_w, nominal_state(scenario))
        return bounds.weighted_crb(scenario, covariance)

    value, slope = objective.slope(objective.moments(power))
    assert value * objective.unit == pytest.approx(crb(power), rel=1e-6)
    fall = np.log(crb(power - 1e-5 * nudge) / crb(power + 1e-5 * nudge)) / 2e-5
    assert (objective.field(slope) * nudge).sum() == pytest.approx(fall, rel=1e-5)


@pytest.mark.parametrize(("shape", "oversampling"), [((16, 8), 1), ((15, 7), 3), ((12, 6), 2)])
def test_sidelobe_map_matches_the_ambiguity_function_and_its_adjoint(small, shape, oversampling):
    window = {"sidelobe_delay_bins": shape[0] // 2, "sidelobe_doppler_bins": shape[1] // 2}
    scenario = small(shape, planner={"sidelobe_oversampling": oversampling} | window)
    sidelobes, draw = Sidelobes(scenario), np.random.default_rng(1)
    power = draw.random((1, *shape)) ** 6
    peak = ambiguity.peak_sidelobe_w(power[0], scenario.sidelobe_window_bins, oversampling)
    assert sidelobes.peak(power)[0] / power.size == pytest.approx(peak)
    # The certificate rests on this inequality, which is tight for a multiplier at the peak.
    samples = sidelobes.samples(power)
    at_peak = samples * (np.abs(samples) == np.abs(samples).max())
    product_ = (sidelobes.field(at_peak) * power).sum()
    assert product_ == pytest.approx(sidelobes.total(at_peak)[0] * sidelobes.peak(power)[0])


def test_lowest_level_on_a_block_matches_a_cone_programme(small):
    scenario = small((4, 32), planner={"sidelobe_delay_bins": 0})
    mask = np.broadcast_to(np.arange(32) < 16, (1, 4, 32))
    phase = 2 * np.pi * np.outer(np.arange(1, 7), np.arange(16)) / 32
    share = cp.Variable(16, nonneg=True)
    peak = cp.max(cp.norm(cp.vstack([np.cos(phase) @ share, np.sin(phase) @ share]), axis=0))
    lowest = cp.Problem(cp.Minimize(peak), [cp.sum(share) == 1]).solve(cp.CLARABEL)
    assert lowest_level(Sidelobes(scenario), mask, 0)[0] == pytest.approx(lowest, rel=2e-3)


@pytest.mark.parametrize("boost_db", [None, 4])
def test_highest_rate_matches_a_search_of_all_assignments(small, boost_db):
    scenario = small((4, 2), planner={"max_boost_db": boost_db})
    snr = channel_gain(scenario).max(1).reshape(2, 8) / watts(scenario.downlink.noise_dbm)
    snr *= power_budgets_w(scenario)[:, None]
    cap = 1 if boost_db is None else 10 ** (boost_db / 10) / 8
    held = np.array(list(product((0, 1), repeat=8)))[:, None] == np.arange(2)[:, None]
    low, high = np.zeros((256, 2, 1)), np.full((256, 2, 1), 1e3)
    for _ in range(60):
        level = (low + high) / 2
        power = np.clip(level - 1 / snr, 0, cap) * held
        over = power.sum(2, keepdims=True) > 1
        low, high = np.where(over, low, level), np.where(over, level, high)
    best = np.log2(1 + snr * power).sum((1, 2)).max() / 8
    assert 0.99 * best <= highest_rate_bps_hz(scenario) <= best * (1 + 1e-9)
