"""The estimators against their bounds, through the whole inline network."""

import numpy as np
import pytest

from scenarios import lopsided, over_bound, paper, run, stations


@pytest.fixture(scope="module")
def at_30_db():
    modes = (
        "slf-grid",
        "slf",
        "slf-bfp8",
        "slf-bfp3",
        "plf",
        "plf-ls",
        "plf-fft512",
        "plf-fft512-ls",
    )
    return run(paper(frames=400), *modes).summary


@pytest.fixture(scope="module")
def at_16_db():
    return run(paper(frames=1000, sensing={"snr_db": 16}), "slf", "plf", "plf-top4").summary.modes


def test_every_mode_meets_its_own_bound(at_30_db):
    for name, mode in at_30_db.modes.items():
        assert mode.estimates == 400
        assert over_bound(mode) == pytest.approx((1, 1), abs=0.1), name
    assert at_30_db.plan.crb < 0.09


def test_what_each_shortcut_costs(at_30_db):
    rmse_m = {name: mode.position_rmse_m for name, mode in at_30_db.modes.items()}
    assert rmse_m["slf-grid"] == rmse_m["slf"]
    assert rmse_m["slf-bfp8"] == pytest.approx(rmse_m["slf"], rel=0.02)
    assert rmse_m["slf-bfp3"] > 1.05 * rmse_m["slf"]
    assert rmse_m["plf-fft512"] > 2 * rmse_m["plf"]
    assert rmse_m["plf-ls"] > 1.2 * rmse_m["plf"]


def test_at_low_snr_four_peaks_keep_what_one_loses(at_16_db, at_30_db):
    assert max(over_bound(at_16_db["slf"])) < 1.2
    assert max(over_bound(at_16_db["plf-top4"])) < 1.2
    assert at_16_db["plf-top4"].estimates == 1000
    assert over_bound(at_16_db["plf"])[0] > 10
    cost_bytes = at_16_db["plf-top4"].receivers["rx1"].wire_bytes_per_frame
    assert cost_bytes <= 160
    assert at_30_db.modes["slf-grid"].receivers["rx1"].wire_bytes_per_frame > 400 * cost_bytes


@pytest.mark.slow
def test_a_lopsided_network_with_the_target_anywhere():
    summary = run(lopsided(frames=500), "slf", "plf", plan=None).summary
    for mode in summary.modes.values():
        assert mode.estimates == 500
        assert over_bound(mode) == pytest.approx((1, 1), abs=0.1)


def test_adding_modes_changes_no_other_and_a_seed_changes_all():
    alone = run(paper(frames=20), "plf").estimates["plf"].state
    crowded = run(paper(frames=20), "slf-grid", "auto", "plf-top4", "plf").estimates["plf"].state
    assert np.array_equal(alone, crowded)
    assert not np.isin(alone, run(paper(frames=20, seed=2), "plf").estimates["plf"].state).any()


@pytest.mark.parametrize(
    "changes",
    [
        {"sensing": {"snr_db": 120}},
        {"target": stations([40, 35])},
        {"rx": stations([-80, 80], [80, -80], [80, 80])},
    ],
    ids=["120 dB", "standing still", "receivers on the transmitters' sites"],
)
def test_unusual_scenes_meet_the_bound(changes):
    for mode in run(paper(frames=100, **changes), "slf", "plf", "plf-top4").summary.modes.values():
        assert mode.estimates == 100
        assert over_bound(mode) == pytest.approx((1, 1), abs=0.25)


def test_far_below_the_noise_errors_are_large_and_finite():
    summary = run(paper(frames=40, sensing={"snr_db": -20}), "slf", "plf", "plf-top4").summary
    for mode in summary.modes.values():
        assert 30 < mode.position_rmse_m < 200
        assert mode.ts22137_category is None
        assert sum(mode.statuses.values()) == 40
