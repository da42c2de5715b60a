import numpy as np
import pytest

from isacnet_model.errors import InputError
from isacnet_model.plan import summarise_plan
from isacnet_planner.planning import make_plan
from isacnet_planner.schemes.catalogue import scheme_of
from scenarios import stations

THREE = stations([-80, 80], [80, -80], [0, 100])


def pattern(scenario):
    return scheme_of(scenario).mask(scenario)


@pytest.mark.parametrize(
    ("scheme", "second_tx"),
    [
        ("tdb", np.s_[:, 2:4]),
        ("fdb", np.s_[4:8, :]),
        ("tdi", np.s_[:, 1::3]),
        ("fdi", np.s_[1::3, :]),
    ],
)
def test_patterns_share_out_the_grid(small, scheme, second_tx):
    masks = pattern(small((12, 6), tx=THREE, planner={"scheme": scheme}))
    expected = np.zeros((12, 6), bool)
    expected[second_tx] = True
    assert np.array_equal(masks[1], expected)
    assert (masks.sum(0) == 1).all()


def test_prs_takes_the_smallest_comb_and_staggers_it(small):
    masks = pattern(small((8, 5), tx=THREE, planner={"scheme": "prs"}))
    combs = [np.flatnonzero(symbol).tolist() for symbol in masks[1].T]
    assert combs == [[1, 5], [3, 7], [2, 6], [0, 4], [1, 5]]
    with pytest.raises(InputError, match=r"^planner\.prs_comb: .* is 4"):
        make_plan(small(tx=THREE, planner={"scheme": "prs", "prs_comb": 2}))


def test_a_block_pattern_gets_near_the_limit_and_says_that_it_misses(small):
    scenario = small(planner={"scheme": "fdb"})
    plan = make_plan(scenario)
    summary = summarise_plan(scenario, plan)
    assert not plan.sensing_power_w[0, 16:].any()
    assert "misses planner.sidelobe_db" in plan.notes[0]
    assert "±(1, 0) bins, and -10.00 dB elsewhere; a lobe of -" in plan.notes[0]
    assert summary.rate_bps_hz == pytest.approx(4, abs=1e-3)


def test_a_pattern_with_one_symbol_each_is_refused(small):
    with pytest.raises(InputError, match=r'^planner\.scheme: .*"tdb"'):
        make_plan(small((16, 2), planner={"scheme": "tdb"}))


def test_random_at_full_density_spreads_each_budget_evenly(small):
    plan = make_plan(small(tx=THREE, user=[], planner={"scheme": "random", "random_density": 1}))
    assert (np.count_nonzero(plan.sensing_power_w, axis=0) == 1).all()
    for power_w, count in zip(plan.sensing_power_w, (171, 171, 170), strict=True):
        assert power_w[power_w > 0] == pytest.approx(np.full(count, 19.9526 / count), rel=1e-5)


@pytest.mark.slow
def test_randoms_own_density_beats_others_that_meet_the_limit(small):
    def summary_at(density):
        scenario = small(rate=3, planner={"scheme": "random", "random_density": density})
        return summarise_plan(scenario, make_plan(scenario))

    best = summary_at(None)
    assert best.sidelobe_db <= -10
    for other in map(summary_at, (1 / 32, 1 / 8, 1 / 4)):
        assert other.crb >= best.crb or other.sidelobe_db > -10


def test_random_says_what_rate_a_density_leaves(small):
    with pytest.raises(InputError, match=r"^planner\.random_density: .* highest rate of"):
        make_plan(small(planner={"scheme": "random", "random_density": 0.9}))
