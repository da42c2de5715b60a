"""`repeats`: seeds pooled into one row."""

import numpy as np
import pytest

import isacnet
from isacnet._study import runner, tasks
from isacnet._study.pooling import Tally, pooled_row

QUICK = {"planner.scheme": "random", "planner.random_density": 0.02}
STUDY = {"frames": 12, "repeats": 3, "modes": ["plf"], "set": QUICK}
STUDY["sweep"] = {"fronthaul.loss": [0.3]}


pytestmark = pytest.mark.usefixtures("no_report")


@pytest.mark.slow
def test_the_row_is_that_of_all_seeds_frames_together():
    result, errors, variances = isacnet.study(STUDY, backend="inline"), [], []
    for seed in (1, 2, 3):
        settings = QUICK | {"seed": seed, "frames": 12, "fronthaul.loss": 0.3}
        run = isacnet.run(isacnet.load_scenario(None, settings), modes=["plf"], backend="inline")
        rows = run.estimates["plf"]
        found = rows.status == "ok"
        errors.append(np.linalg.norm((rows.state - rows.truth)[found, :2], axis=1))
        variances += list(rows.position_bound_m[found] ** 2)
    assert len(set(map(len, errors))) > 1  # or a mean of the seeds' means would pass
    together = np.concatenate(errors)
    expected = {
        "seeds": 3,
        "frames": 36,
        "missing_share": 1 - len(together) / 36,
        "position_rmse_m": np.sqrt(np.mean(together**2)),
        "position_median_m": np.median(together),
        "position_p95_m": np.percentile(together, 95),
        "position_bound_m": np.sqrt(np.mean(variances)),
    }
    assert {name: result[name].item() for name in expected} == pytest.approx(expected)
    assert (
        result["position_rmse_low_m"] < result["position_rmse_m"] < result["position_rmse_high_m"]
    )


@pytest.mark.parametrize("seeds", [3, 10])
def test_the_interval_covers_the_truth_though_seeds_differ(seeds):
    rng, covered = np.random.default_rng(0), 0
    for _ in range(1000):
        squares = rng.gamma(10, 0.1, seeds) * rng.chisquare(100, seeds) / 100  # of mean 1
        rows = [{"position_rmse_m": np.sqrt(one)} for one in squares]
        row = pooled_row(rows, [Tally({"scored": 50}, [[1.0], [1.0]])] * seeds)
        covered += row["position_rmse_low_m"] < 1 < row["position_rmse_high_m"]
    assert 920 < covered < 980


def test_a_seed_with_no_result_is_told_of_and_resuming_runs_only_it(tmp_path, monkeypatch):
    ran, failing = [], {2}

    def unreliable(job, *rest):
        ran.append(job.scenario.seed)
        if job.scenario.seed in failing:
            raise ZeroDivisionError("a bug")
        return tasks.point_task(job, *rest)

    monkeypatch.setattr(runner, "point_task", unreliable)
    first = isacnet.study(STUDY, backend="inline", out=tmp_path, quick=True)
    assert (first["seeds"], first["frames"]) == (2, 4) and "only 2 of 3" in first["reason"][0]
    assert any("leave out seeds" in warning for warning in first.warnings)
    failing.clear()
    second = isacnet.study(STUDY, backend="inline", out=tmp_path, quick=True)
    assert ran == [1, 2, 3, 2] and second["seeds"] == 3 and second["reason"] == ""
    assert isacnet.load_result(tmp_path).to_pandas().equals(second.to_pandas())
    assert len(list(tmp_path.glob("plans/*.npz"))) == 3


def test_bounds_alone_and_a_point_that_no_seed_can_meet():
    spec = STUDY | {"frames": 0, "sweep": {"downlink.min_rate_bps_hz": [4, 50]}}
    result = isacnet.study(spec, backend="inline", overrides={"repeats": 2})
    plans = [
        isacnet.plan(
            isacnet.load_scenario(None, QUICK | {"seed": seed, "downlink.min_rate_bps_hz": 4})
        )
        for seed in (1, 2)
    ]
    assert result["status"].tolist() == ["ok", "infeasible"]
    assert result["nominal_crb"][0] == pytest.approx(np.mean([p.summary.plan.crb for p in plans]))
    assert result["nominal_crb_low"][0] < result["nominal_crb"][0]


def test_sweeping_the_seed_by_hand():
    spec = STUDY | {"frames": 0, "sweep": {"seed": [1, 2]}}
    with pytest.raises(isacnet.InputError, match="repeats already varies the seed"):
        isacnet.study(spec, backend="inline")
    assert "repeats = 2" in isacnet.study(spec | {"repeats": 1}, backend="inline").warnings[-1]
