import numpy as np
import pytest
from scipy.optimize import linprog

from isacnet_model.plan import summarise_plan
from isacnet_planner.planning import make_plan
from scenarios import paper, stations

FOUR = stations([-80, 80], [80, -80], [0, 100], [0, -100])


def lobes(scenario, plan):
    """Each sample over the limit, by (|delay|, |Doppler|), straight from the powers' FFT."""
    power_w = plan.sensing_power_w[plan.sensing_power_w.any((1, 2))]
    level = (np.abs(np.fft.fft2(power_w)) / power_w.sum((1, 2), keepdims=True)).max(0)
    delays, dopplers = scenario.sidelobe_window_bins
    limit = 10 ** (scenario.planner.sidelobe_db / 20) * (1 + 1e-6)
    return {
        (delay, abs(doppler)): level[delay, doppler]
        for delay in range(delays + 1)
        for doppler in range(-dopplers, dopplers + 1)
        if (delay or doppler) and level[delay, doppler] > limit
    }


def test_a_grating_lobe_on_the_windows_edge_leaves_the_limit_in_force_elsewhere():
    users = stations([-50, 60], [60, -45])
    scenario = paper(tx=FOUR, user=users, planner={"scheme": "fdi"})
    plan = make_plan(scenario)
    assert lobes(scenario, plan) == {(32, 0): pytest.approx(1)}
    assert summarise_plan(scenario, plan).position_bound_m == pytest.approx(0.126, rel=0.04)
    assert "±(32, 0) bins, and -10.00 dB elsewhere; no lobe that misses lies in" in plan.notes[0]


@pytest.mark.parametrize(
    ("scheme", "forced"), [("tdi", {(0, 4)}), ("tdb", {(0, 1), (0, 2)}), ("fdb", {(1, 0), (2, 0)})]
)
def test_only_forced_lobes_miss(small, scheme, forced):
    planner = {"scheme": scheme, "sidelobe_doppler_bins": 4, "sidelobe_delay_bins": 5}
    scenario = small(tx=FOUR, user=[], planner=planner)
    assert set(lobes(scenario, make_plan(scenario))) == forced


def test_a_shoulder_is_about_as_low_as_a_linear_programme_gets_it(small):
    scenario = small(user=[], planner={"scheme": "fdb"})
    # Powers may be taken symmetric about the block's middle, which makes the samples real.
    rows = np.cos(2 * np.pi * np.outer(np.arange(1, 9), np.arange(16) - 7.5) / 32)
    others = np.vstack([rows[1:], -rows[1:]])
    least = linprog(rows[0], others, np.full(14, 10**-0.5), np.ones((1, 16)), [1]).fun
    ((place, level),) = lobes(scenario, make_plan(scenario)).items()
    assert place == (1, 0)
    assert 0 <= 20 * np.log10(level / least) < 0.5
