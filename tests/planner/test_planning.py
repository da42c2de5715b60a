"""Whole plans. `make_plan` ends with the model's own check of every constraint."""

import re

import numpy as np
import pytest

from isacnet_model import bounds
from isacnet_model.errors import InputError
from isacnet_model.plan import summarise_plan
from isacnet_planner.planning import highest_rate_bps_hz, make_plan
from scenarios import paper, stations


def summary_of(scenario):
    return summarise_plan(scenario, make_plan(scenario))


def quoted(scenario, pattern):
    """The number that a refusal offers."""
    with pytest.raises(InputError, match=pattern) as refusal:
        make_plan(scenario)
    return float(re.search(pattern, str(refusal.value))[1])


def test_papers_scenario_is_sparse_and_near_its_bound():
    summary = summary_of(paper(user=stations([-50, 60], [60, -45])))
    assert 0 < summary.gap < 0.015
    assert summary.crb == pytest.approx(0.0815, rel=0.04)
    assert max(summary.sensing_res) <= 80
    assert summary.rate_bps_hz == pytest.approx(5, abs=1e-3)
    assert summary.notes == []


def test_plan_has_the_same_bits_at_every_snr_and_its_bound_scales(small):
    low, high = (make_plan(small(sensing={"snr_db": snr_db})) for snr_db in (-20, 120))
    assert np.array_equal(low.sensing_power_w, high.sensing_power_w)
    assert np.array_equal(low.data_power_w, high.data_power_w)
    assert low.crb_lower_bound / high.crb_lower_bound == pytest.approx(1e14)


def test_plan_serves_the_state_that_it_is_given(small):
    scenario, state = small(), np.array([-60.0, 55, -20, 5])
    there, nominal = make_plan(scenario, state), make_plan(scenario)
    crbs = [
        bounds.weighted_crb(scenario, bounds.state_bound(scenario, plan.sensing_power_w, state))
        for plan in (there, nominal)
    ]
    assert there.crb_lower_bound < crbs[0] < crbs[1]


@pytest.mark.parametrize(
    "changes",
    [
        {"user": []},
        {"rate": 0, "planner": {"velocity_weight": 0, "sidelobe_db": 0}},
        {"shape": (33, 17), "rx": stations([-80, 80], [80, -80]), "rate": 1},
        {"tx": stations([-80, 0], [90, 0]), "rx": stations([80, 0], [-90, 0])},
        {"planner": {"max_boost_db": 6}},
    ],
    ids=["no users", "zero weight", "odd and co-sited", "collinear", "boost cap"],
)
def test_unusual_requests_stay_near_their_bounds(small, changes):
    assert 0 < summary_of(small(**changes)).gap < 0.05


def test_smallest_grid_senses_on_its_corners(small):
    plan = make_plan(small((2, 2), user=[], tx=stations([-80, 80])))
    assert plan.sensing_power_w.sum() == pytest.approx(19.9526, rel=1e-4)
    assert np.count_nonzero(plan.sensing_power_w) >= 3


def test_a_useless_transmitter_is_left_silent_with_a_note(small):
    tx = [{"position_m": [-80, 80], "power_dbm": 35}, {"position_m": [80, -80], "power_dbm": -10}]
    plan = make_plan(small(tx=tx))
    assert not plan.sensing_power_w[1].any()
    assert plan.notes == ("tx2 sends no sensing REs in this plan",)


def test_a_transmitter_with_no_allowed_res_stays_silent(small):
    allowed = np.zeros((2, 32, 16), bool)
    allowed[1] = True
    scenario = small()
    summary = summarise_plan(scenario, make_plan(scenario, allowed=allowed))
    assert summary.sensing_res[0] == 0
    assert 0 < summary.gap < 0.1


@pytest.mark.slow
def test_the_cap_that_a_refusal_offers_works(small):
    cap = quoted(small(planner={"max_sensing_res": 5}), r"^planner.max_sensing_res: .* is (\d+)")
    assert sum(summary_of(small(planner={"max_sensing_res": cap})).sensing_res) <= cap <= 24


@pytest.mark.slow
def test_the_rate_that_a_refusal_offers_works(small):
    highest = highest_rate_bps_hz(small())
    beyond = quoted(small(rate=50), r"^downlink.min_rate_bps_hz: .* highest rate is ([\d.]+)")
    assert beyond == pytest.approx(highest, rel=1e-3)
    rate = quoted(small(rate=0.999 * highest), r"^downlink.min_rate_bps_hz: .* rate of ([\d.]+)")
    assert summary_of(small(rate=rate)).rate_bps_hz >= rate > 0.95 * highest


@pytest.mark.slow
def test_the_sidelobe_level_that_a_refusal_offers_works(small):
    def scenario(level_db):
        return small(
            (16, 8), user=[], planner={"sidelobe_db": level_db, "sidelobe_oversampling": 2}
        )

    level_db = quoted(scenario(-40), r"^planner.sidelobe_db: .* found is (-[\d.]+) dB")
    assert level_db < -18
    assert summary_of(scenario(level_db)).sidelobe_db <= level_db + 1e-6


@pytest.mark.parametrize(
    ("tx", "rx", "lost"),
    [
        ([[-80, 80]], [[80, 80]], "the position and velocity of"),
        ([[-80, 35], [90, 35]], [[80, 35], [-90, 35]], "the velocity of"),
    ],
)
def test_a_blind_geometry_says_what_is_lost(tx, rx, lost):
    with pytest.raises(InputError, match=f"^tx, rx: .*{lost}"):
        make_plan(paper(tx=stations(*tx), rx=stations(*rx)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("planner", "gap"),
    [
        ({"sidelobe_oversampling": 4}, 0.03),
        ({"sidelobe_form": "absolute"}, 0.03),
        ({"max_boost_db": 10}, 0.03),
        ({"max_sensing_res": 80}, 0.03),
        ({"max_sensing_res": 40}, 1),
    ],
)
def test_options_on_the_papers_grid(planner, gap):
    assert 0 < summary_of(paper(planner=planner)).gap < gap


@pytest.mark.slow
def test_eight_by_eight():
    ring = [[100 * np.cos(angle), 100 * np.sin(angle)] for angle in np.arange(16) * np.pi / 8]
    assert 0 < summary_of(paper(tx=stations(*ring[::2]), rx=stations(*ring[1::2]))).gap < 0.03
