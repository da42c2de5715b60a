import numpy as np
import pytest

from isacnet_model.errors import InputError
from isacnet_model.plan import summarise_plan
from isacnet_planner.planning import make_plan
from scenarios import paper


def comb(rate=5, **planner):
    return paper(planner={"scheme": "comb", **planner}, downlink={"min_rate_bps_hz": rate})


def test_it_is_the_whole_comb_in_each_slot_at_equal_power_and_carries_the_rate():
    scenario = comb(prs_comb=4)
    plan = make_plan(scenario)
    for offset, power_w in enumerate(plan.sensing_power_w):
        expected = np.zeros((128, 64), bool)
        for symbol, shift in enumerate((0, 2, 1, 3)):
            expected[(offset + shift) % 4 :: 4, symbol::14] = True
        assert np.array_equal(power_w > 0, expected)
        assert np.ptp(power_w[expected]) == 0
    assert summarise_plan(scenario, plan).rate_bps_hz == pytest.approx(5, abs=1e-3)


def test_with_no_users_it_takes_the_whole_grid_and_budget():
    power_w = make_plan(paper(user=[], planner={"scheme": "comb"})).sensing_power_w
    assert (np.count_nonzero(power_w, axis=0) == 1).all()
    assert power_w[power_w > 0] == pytest.approx(19.9526 / 4096, rel=1e-5)


def test_its_own_comb_size_meets_the_limit_and_beats_the_others():
    best = summarise_plan(comb(), make_plan(comb()))
    assert best.notes == []
    for scenario in (comb(prs_comb=2), comb(prs_comb=6)):
        assert best.crb <= summarise_plan(scenario, make_plan(scenario)).crb


def test_a_high_rate_leaves_out_slots():
    symbols = make_plan(comb(5.7, prs_comb=2)).sensing_power_w.any((0, 1))
    assert np.flatnonzero(symbols).tolist() == [0, 1, 28, 29, 56, 57]


@pytest.mark.slow
def test_it_says_what_is_possible():
    with pytest.raises(InputError, match=r"^downlink\.min_rate_bps_hz: .* highest rate of"):
        make_plan(comb(6.3))
    with pytest.raises(InputError, match=r"^planner\.max_sensing_res: .* at least 512 REs"):
        make_plan(comb(prs_comb=2, max_sensing_res=100))
