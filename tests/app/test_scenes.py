"""Ray-traced channels, clutter, clocks, several targets and motion, from the shipped examples."""

import numpy as np
import pytest

from scenarios import example, over_bound, paper, run

NO_RATE = {"user": [{"position_m": [0, 0]}] * 2, "downlink__min_rate_bps_hz": 0}


def on_the_papers_plan(name, **overrides):
    return example(name, **NO_RATE, **overrides)


def position_errors_m(estimates):
    found = estimates.status == "ok"
    return np.linalg.norm(estimates.state[found, :2] - estimates.truth[found, :2], axis=1)


def test_free_space_meets_the_bound():
    for mode in run(on_the_papers_plan("free-space"), "slf", "plf").summary.modes.values():
        assert mode.estimates == 240
        assert over_bound(mode) == pytest.approx((1, 1), abs=0.15)


def test_the_street_with_clutter_removed_is_nearly_as_good_as_no_clutter(tmp_path):
    street = on_the_papers_plan("street", frames=160)
    arrays = dict(np.load(street.channel.paths))
    np.savez(tmp_path / "bare.npz", **arrays | {"a": arrays["a"] * arrays["is_target"]})
    as_it_is = {"frames": 160, "sensing__clutter_removal": False}
    bare = run(
        on_the_papers_plan("street", channel__paths=tmp_path / "bare.npz", **as_it_is), "slf"
    )
    bare_m = np.median(position_errors_m(bare.estimates["slf"]))
    cleaned = run(street, "slf", "plf")
    assert cleaned.summary.warmup_frames == 40
    for estimates in cleaned.estimates.values():
        assert set(estimates.status[:40]) == {"warmup"}
        assert set(estimates.status[40:]) == {"ok"}
        assert np.median(position_errors_m(estimates)) < 1.3 * bare_m
    untreated = run(on_the_papers_plan("street", **as_it_is | {"frames": 24}), "slf")
    assert np.median(position_errors_m(untreated.estimates["slf"])) > 10


@pytest.mark.slow
def test_the_streets_clutter_stays_removed_under_a_new_plan():
    rows = run(example("street", frames=104, planner__replan_every=40), "slf", plan=None).estimates[
        "slf"
    ]
    assert rows.plan.tolist() == [0] * 80 + [1] * 24
    errors_m = position_errors_m(rows)[40:]
    assert np.sqrt(np.mean(errors_m**2)) < 1.5 * np.sqrt(np.mean(rows.position_bound_m[80:] ** 2))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["clutter", "clocks"])
def test_what_static_paths_leave_is_no_target_even_at_high_snr(name):
    scenario = on_the_papers_plan(name, frames=90, sensing__snr_db=70, fusion__max_targets=3)
    mode = run(scenario, "slf").summary.modes["slf"]
    assert max(over_bound(mode)) < 1.35
    assert mode.detection.false_alarms_per_frame <= 0.06


def test_a_transmitter_that_misses_the_warm_up_warms_up_later_and_holds_up_no_other():
    scenario = on_the_papers_plan("clutter", frames=90, fault=[{"node": "tx1", "frame": 10}])
    rows = run(scenario, "plf").estimates["plf"]
    assert set(rows.status[40:]) == {"ok"}
    assert rows.position_bound_m[40:80].min() > 1.1 * rows.position_bound_m[80:].max()
    assert position_errors_m(rows).max() < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "overrides", "warning"),
    [
        ("radar", {"sensing__snr_db": 10}, "no effect in this run: sensing.snr_db"),
        ("radar", {"fusion__tracking": True}, "does not move at its velocity"),
        ("free-space", {"ofdm__carrier_hz": 28e9}, "0.857 times"),
        (
            "three-targets",
            {"fusion__max_targets": 1, "fusion__false_alarm": 0.1},
            "there are 3 targets",
        ),
    ],
)
def test_settings_that_do_not_suit_the_scene_are_warned_of(name, overrides, warning):
    def warnings(**changes):
        return " ".join(run(on_the_papers_plan(name, frames=2, **changes), "plf").summary.warnings)

    assert warning in warnings(**overrides)
    assert warning not in warnings()


@pytest.mark.slow
def test_three_targets_are_found():
    for mode in run(on_the_papers_plan("three-targets", frames=48)).summary.modes.values():
        assert mode.detection.detection_rate >= 0.9
        assert mode.detection.false_alarms_per_frame <= 0.1


@pytest.mark.slow
def test_noise_alone_gives_about_the_false_alarms_asked_for():
    fusion = {"max_targets": 3, "false_alarm": 0.1}
    result = run(paper(frames=500, sensing={"snr_db": -100}, fusion=fusion), "slf", "plf-top8")
    for name, mode in result.summary.modes.items():
        assert 0.1 / 3 < mode.detection.false_alarms_per_frame < 0.1 * 3
        rows = result.estimates[name]
        alarms = np.isnan(rows.truth[:, 0])
        assert alarms.sum() == round(500 * mode.detection.false_alarms_per_frame)
        assert set(rows.status[alarms]) == {"ok"}
        assert np.sum(rows.status == "missed") >= 495
        expected_m = np.sqrt(5**2 / 2 * np.bincount(rows.frame)).mean()  # every row is unmatched
        assert mode.detection.gospa_m == pytest.approx(expected_m, rel=0.01)


@pytest.mark.slow
def test_offsets_ruin_the_estimates_and_calibration_restores_them():
    ruined = on_the_papers_plan(
        "clocks", frames=30, sensing__calibration=False, channel__direct_path=False
    )
    for mode in run(ruined, "slf", "plf").summary.modes.values():
        assert min(over_bound(mode)) > 5
    for mode in run(on_the_papers_plan("clocks", frames=240), "slf", "plf").summary.modes.values():
        assert mode.estimates == 200
        assert max(over_bound(mode)) < 1.3


@pytest.mark.parametrize(("offset_s", "most"), [(0, 1.4), (100e-9, 5)])
def test_calibration_tells_the_streets_direct_paths_from_their_reflections(offset_s, most):
    changes = {"sensing__calibration": True, "rx__clock_offset_s": offset_s}
    mode = run(on_the_papers_plan("street", frames=64, **changes), "slf").summary.modes["slf"]
    assert over_bound(mode)[0] < most


def test_the_time_domain_waveform_meets_the_bound_only_inside_the_prefix():
    def ratio(**overrides):
        scenario = on_the_papers_plan("waveform", frames=60, **overrides)
        return over_bound(run(scenario, "plf").summary.modes["plf"])[0]

    assert ratio(ofdm__cp_ratio=0.25, sensing__snr_db=30) == pytest.approx(1, abs=0.25)
    assert ratio() > 4


@pytest.mark.slow
def test_the_closed_loop_with_clutter_follows_a_crossing_target():
    scenario = example(
        "tracking",
        frames=360,
        planner__replan_every=90,
        channel__direct_path=True,
        sensing__clutter_removal=True,
        clutter=[{"position_m": [20, 60], "rcs_dbsm": 30}],
    )
    result = run(scenario, "slf", "plf", plan=None)
    plans, rows = result.summary.plans, result.estimates["slf"]
    assert [(plan.version, plan.from_frame) for plan in plans] == [(0, 0), (1, 180), (2, 270)]
    assert rows.plan.tolist() == [0] * 180 + [1] * 90 + [2] * 90
    for plan in plans[1:]:  # for the middle of its term, by the tracker and so not exactly
        assert 0 < np.abs(plan.planned_for - rows.truth[plan.from_frame + 45]).max() < 0.5
    for mode in result.summary.modes.values():
        assert mode.statuses == {"ok": 320}
        assert max(over_bound(mode)) < 1.25
        assert mode.tracking.position_rmse_m < mode.position_rmse_m / 2


@pytest.mark.slow
def test_the_trackers_covariance_is_consistent_over_many_runs():
    target = [{"position_m": [-55, -20], "velocity_mps": [22, 10], "motion": "constant-velocity"}]
    runs = [run(paper(seed=seed, frames=25, target=target), "plf") for seed in range(40)]
    assert np.mean([r.summary.modes["plf"].tracking.mean_nees for r in runs]) == pytest.approx(
        4, abs=0.9
    )
