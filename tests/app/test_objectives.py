"""The objectives for drones, empty frames, and stations that see only the radial velocity."""

import numpy as np
import pytest
from scipy import stats

import isacnet
from isacnet._results.accuracy_tables import accuracy_table
from isacnet._results.objective_tables import objective_table
from isacnet._results.objectives import Evidence, Sample, judged
from isacnet._results.rows import FrameRow, LinkRow, RowWriter
from isacnet._results.summary import RunSummary
from isacnet._results.tally import tally_run
from isacnet_model.channel.motion import is_empty
from scenarios import example, facing_inwards, run, with_arrays

DETECTING = {"fusion__modes": ["slf"], "fusion__max_targets": 3, "fusion__match_radius_m": 30}
TRUTH = np.array([10.0, 20, 100, 1, 2, 0])
QUICK = {"planner.scheme": "random", "planner.random_density": 0.03, "fusion.false_alarm": 0.2}
QUICK |= {"fusion.match_radius_m": 20, "sensing.empty_share": 0.25, "frames": 20}


def row(target=0, error=None, status="ok", truth=TRUTH, bounds=(None, None)):
    state = None if error is None else (TRUTH + error).tolist()
    truth = None if target is None or truth is None else truth.tolist()
    return FrameRow(0, "slf", target, status, 1, 0, state, truth, *bounds, *[None] * 4, 0)


def summed_up(folder, scenario, frames):
    RowWriter(folder / "fronthaul.csv", LinkRow, 3).close()
    writer = RowWriter(folder / "frames.csv", FrameRow, 3)
    writer.write([one._replace(frame=f) for f, rows in enumerate(frames) for one in rows])
    writer.close()
    tally_run(folder, scenario, summary := RunSummary({}, "inline", None))
    return summary


def one_site(**changes):
    scenario = example("heights", tx=[{"position_m": [72, 126, 25]}], planner__scheme="comb")
    return with_arrays(scenario, facing_inwards(4, 4)[0], **changes)


def test_each_objective_counts_its_own_cases(tmp_path):
    false, quiet = row(None, np.full(6, 50)), row(None, status="no_detection")
    frames = [
        [row(0, [3, 4, -12, 1, 2, 2]), row(1, status="missed"), false],
        [row(0, [0, 1, 2, 0, 0, 1]), row(1, [0, 2, 1, 0, 4, 0])],
        [false, false],
        [quiet],
        [quiet],
        [row(0, np.zeros(6), truth=None)],  # a frame of a recording whose truth is unknown
    ]
    summary = summed_up(tmp_path, example("heights", **DETECTING), frames)
    mode = summary.modes["slf"]
    assert {key: (o.value, o.count, o.out_of, o.verdict) for key, o in mode.objectives.items()} == {
        "missed_share": (1 / 4, 1, 4, "failed, unproven"),
        "false_drop_share": (1 / 3, 1, 3, "failed, unproven"),
        "unmatched_share": (1 / 4, 1, 4, "failed, unproven"),
        "horizontal_p90_m": (5, 0, 3, "met, unproven"),
        "vertical_p90_m": (12, 1, 3, "failed, unproven"),
        "velocity_p90_mps": (4, 0, 3, "met, unproven"),
    }
    assert mode.failures == {"missed": 1}
    assert objective_table(summary).rows == [
        [
            "A: slf",
            "25.0 (1/4)!?",
            "33.3 (1/3)!?",
            "25.0 (1/4)!?",
            "5.00?",
            "12.0!?",
            "4.00?",
            "2 of 6?",
        ]
    ]


@pytest.mark.parametrize(
    ("count", "out_of", "verdict"),
    [
        (0, 20, "met, unproven"),
        (0, 71, "met, unproven"),
        (0, 72, "met"),
        (5, 100, "met, unproven"),
        (6, 100, "failed, unproven"),
        (11, 100, "failed"),
        (9, 9, "failed"),
    ],
)
def test_a_share_is_proven_only_by_its_whole_interval(count, out_of, verdict):
    (found,) = judged([{"missed_share": Sample(count, out_of)}]).values()
    assert found.verdict == verdict
    exact = stats.binomtest(count, out_of).proportion_ci()
    assert (found.low, found.high) == pytest.approx(exact)


@pytest.mark.parametrize("size", [1, 10, 35, 36, 200])
def test_a_percentile_and_its_verdict_follow_from_the_order_statistics(size):
    for scale in (1, 3, 4.3, 6, 20):
        errors = np.sort(np.random.default_rng(size).exponential(scale, size))
        sample = Sample(int(np.sum(errors > 10)), size, errors.tolist())
        (found,) = judged([{"vertical_p90_m": sample}]).values()
        assert found.value == np.percentile(errors, 90, method="inverted_cdf")
        ends = stats.quantile_test(errors, p=0.9).confidence_interval()
        np.testing.assert_equal(np.array([found.low, found.high], float), ends)
        assert found.verdict.startswith("met") == (found.value <= 10)
        assert ("unproven" in found.verdict) == ((found.low or 0) <= 10 < (found.high or np.inf))


def test_thinned_runs_pool_by_their_counts():
    errors = [np.sort(np.random.default_rng(n).exponential(n / 1000, n)) for n in (300, 9000)]
    runs = [{"vertical_p90_m": Sample(0, len(one), one.tolist()).thinned(1000)} for one in errors]
    (found,) = judged(runs).values()
    assert found.value == pytest.approx(np.percentile(np.concatenate(errors), 90), rel=0.005)


def test_what_a_run_cannot_judge_says_why():
    evidence = Evidence(example("default", fusion__false_alarm=0.01))
    evidence.add_frame([row()._replace(state=[1, 0, 0, 0], truth=[0, 0, 0, 0])])
    verdicts = {key: one.verdict for key, one in judged([evidence.samples()]).items()}
    assert "not judged: no frame is empty" in verdicts["false_drop_share"]
    assert "not judged: fusion.match_radius_m" in verdicts["horizontal_p90_m"]
    assert verdicts["vertical_p90_m"] == "not judged: no height is searched"


@pytest.mark.parametrize("share", [0, 0.1, 0.25, 0.7, 1])
def test_any_length_of_run_has_its_share_of_empty_frames(share):
    empty = is_empty(example("default", sensing__empty_share=share), np.arange(1000))
    assert np.abs(np.cumsum(empty) - share * np.arange(1, 1001)).max() < 1
    assert empty[0] == (share == 1)


def test_empty_frames_hold_noise_alone_and_leave_the_others_as_they_were(tmp_path, no_report):
    scenario = isacnet.load_scenario(None, QUICK)
    result = run(scenario, "plf", plan=None, out=tmp_path, record=True)
    full = run(isacnet.load_scenario(scenario, {"sensing.empty_share": 0}), "plf", plan=None)
    rows, mode = result.estimates["plf"], result.summary.modes["plf"]
    is_drop = rows.frame % 4 == 3
    assert (rows.target[is_drop] == -1).all() and not result.summary.warnings
    others = full.estimates["plf"].frame % 4 != 3
    assert np.array_equal(rows.state[~is_drop], full.estimates["plf"].state[others])
    found = mode.objectives["false_drop_share"]
    assert (found.count, found.out_of) == (np.sum(rows.status[is_drop] == "ok"), 5)
    assert mode.missing_share == 0 and not mode.failures
    with np.load(tmp_path / "echoes.npz") as recording:
        assert np.isnan(recording["truth"]).all((1, 2)).tolist() == [f % 4 == 3 for f in range(20)]
        echo = recording["echo"][3::4][..., recording["pilots"].any(0)]
    assert np.mean(np.abs(echo) ** 2) == pytest.approx(1e-11, rel=0.08)
    assert isacnet.load_result(tmp_path).summary.modes["plf"].objectives == mode.objectives


def test_empty_frames_need_detection():
    with pytest.raises(isacnet.InputError, match=r"empty_share.*set fusion\.false_alarm"):
        run(example("default", sensing__empty_share=0.5), plan=None)


@pytest.mark.slow
def test_a_study_pools_the_objectives_as_one_run_would():
    settings = QUICK | {"sensing.snr_db": 13}
    study = {"repeats": 2, "modes": ["plf"], "set": settings, "sweep": {"fronthaul.loss": [0]}}
    result = isacnet.study(study, backend="inline")
    seeds = [isacnet.load_scenario(None, settings | {"seed": seed}) for seed in (1, 2)]
    rows = [run(scenario, "plf", plan=None).estimates["plf"] for scenario in seeds]
    errors = np.concatenate([(one.state - one.truth)[one.target >= 0] for one in rows])
    speeds = np.linalg.norm(errors[np.isfinite(errors[:, 0]), 2:], axis=1)
    assert 0 < len(speeds) < 30 == result["missed_out_of"] and result["false_drop_out_of"] == 10
    assert result["missed_count"] == 30 - len(speeds)
    assert result["velocity_p90_mps"] == pytest.approx(
        np.percentile(speeds, 90, method="inverted_cdf")
    )
    assert result["vertical_verdict"] == "not judged: no height is searched"


def test_an_estimate_may_have_a_bound_on_its_position_alone(tmp_path):
    frames = [
        [row(0, [1, 0, 0, 30, 0, 0], bounds=(2, None))],
        [row(0, [9, 0, 0, 1, 0, 0], bounds=(1, 2))],
    ]
    summary = summed_up(tmp_path, example("heights", fusion__modes=["slf"]), frames)
    mode = summary.modes["slf"]
    assert (mode.position_bound_m, mode.velocity_bound_mps) == (np.sqrt(2.5), None)
    assert (mode.bounded_estimates, mode.outlier_share, mode.velocity_outlier_share) == (2, 0.5, 0)
    assert mode.velocity_normalised_error == 0.5
    assert "some estimates have no velocity bound" in accuracy_table(summary).notes[0]


def test_the_radial_error_is_along_the_line_of_sight(tmp_path):
    errors = np.random.default_rng(0).normal(size=(10, 6)) * [1, 1, 1, 9, 9, 9]
    scenario = one_site(fusion={"modes": ["slf"], "false_alarm": 0.01})
    summary = summed_up(tmp_path, scenario, [[row(0, error)] for error in errors])
    sight = TRUTH[:3] - [72, 126, 25]
    radial = np.sort(np.abs(errors[:, 3:] @ sight)) / np.linalg.norm(sight)
    mode = summary.modes["slf"]
    assert mode.radial_velocity_rmse_mps == pytest.approx(np.sqrt(np.mean(radial**2)))
    assert mode.objectives["radial_velocity_p90_mps"].value == pytest.approx(radial[8])
    assert "radial\n5 m/s" in objective_table(summary).header


@pytest.mark.slow
def test_one_site_meets_its_position_bound_and_its_report_draws(tmp_path):
    result = run(one_site(frames=60), "slf", "plf", plan=None, out=tmp_path)
    for mode in result.summary.modes.values():
        assert mode.position_rmse_m == pytest.approx(mode.position_bound_m, rel=0.25)
        assert mode.velocity_bound_mps is None and mode.outlier_share == 0
        assert mode.radial_velocity_rmse_mps < 0.3 < 5 < mode.velocity_rmse_mps
    assert not [warning for warning in result.summary.warnings if "above the bound" in warning]
    assert "radial RMSE" in (tmp_path / "report.html").read_text()
    position, velocity = isacnet.figures(result)["errors"].axes[:2]
    assert (len(position.lines), len(velocity.lines)) == (2, 1)  # the dots, and any ellipse
