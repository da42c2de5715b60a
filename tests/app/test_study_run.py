"""Running studies: the numbers, sharing plans, resuming, and what goes wrong."""

import csv
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import isacnet
from isacnet._study import runner, tasks
from isacnet._study.shared_plans import planning_request
from isacnet_nodes.backends.ray_session import ray_session
from scenarios import paper

# A random mask is planned in a moment.
BASE = """
frames = 12
modes = ["slf", "plf"]
figures = []
[set]
planner.scheme = "random"
planner.random_density = 0.02
[sweep]
"""
SNRS = BASE + "sensing.snr_db = [16, 24, 30]\n"


@pytest.fixture
def write(tmp_path):
    def write(text):
        (path := tmp_path / "s.toml").write_text(text)
        return path

    return write


@pytest.fixture
def calls(monkeypatch):
    """The tasks that the inline backend was given."""
    seen = []
    for name in ("plan_task", "point_task"):

        def spy(*arguments, name=name):
            seen.append(name)
            return getattr(tasks, name)(*arguments)

        monkeypatch.setattr(runner, name, spy)
    return seen


def table(folder):
    with (folder / "results.csv").open(newline="") as file:
        return [row | {"frames_per_second": ""} for row in csv.DictReader(file)]


@pytest.mark.slow
def test_a_point_gives_what_run_gives_though_its_plan_is_shared(write, calls):
    text = 'frames = 12\nmodes = ["slf", "plf"]\n[sweep]\nsensing.snr_db = [30, 17]'
    result = isacnet.study(write(text), backend="inline")
    assert calls == ["plan_task", "point_task", "point_task"]
    assert result.swept == ("sensing.snr_db",) and result.out is None
    alone = isacnet.run(
        paper(frames=12, sensing={"snr_db": 17}), modes=["slf", "plf"], backend="inline"
    ).summary
    for mode, expected in alone.modes.items():
        (row,) = np.flatnonzero((result["mode"] == mode) & (result["sensing.snr_db"] == 17))
        for field in ("position_rmse_m", "velocity_rmse_mps", "position_bound_m", "fronthaul_bps"):
            assert result[field][row] == getattr(expected, field)
        assert result["position_rmse_low_m"][row] < expected.position_rmse_m
        assert result["position_rmse_high_m"][row] > expected.position_rmse_m
        assert result["plan_crb_lower_bound"][row] == pytest.approx(alone.plan.crb_lower_bound)
        assert result["nominal_crb"][row] == pytest.approx(alone.plan.crb)


@pytest.mark.slow
def test_scenarios_that_share_a_plan_would_have_made_the_same_one():
    base = isacnet.load_scenario()
    changes = {
        "sensing.noise_dbm": -91,
        "sensing.antenna_gain_db": 7,
        "sensing.clutter_removal": True,
        "channel.direct_path": True,
        "channel.waveform": "time",
        "clutter.1.position_m": [3, 4],
        "target.rcs_dbsm": 6,
        "target.position_spread_m": [1, 1],
        "rx.1.clock_offset_s": 1e-8,
        "rx.capacity_bps": 1e5,
        "fusion.modes": ["auto"],
    }
    other = isacnet.load_scenario(base, changes)
    assert planning_request(other) == planning_request(base)
    np.testing.assert_array_equal(*(tasks.plan_task(s).sensing_power_w for s in (base, other)))
    for key, value in (("seed", 2), ("tx.power_dbm", 40), ("target.position_m", [0, 9])):
        changed = isacnet.load_scenario(base, {key: value})
        assert planning_request(changed) != planning_request(base)


def test_an_infeasible_point_is_recorded_and_the_rest_go_on(write):
    path = write(BASE + "downlink.min_rate_bps_hz = [50, 5]")
    result = isacnet.study(path, backend="inline")
    assert result["status"].tolist() == ["infeasible", "infeasible", "ok", "ok"]
    assert "highest rate" in result["reason"][0]
    assert np.isnan(result["position_rmse_m"]).tolist() == [True, True, False, False]
    with pytest.raises(isacnet.InputError, match="no point of the study is feasible"):
        isacnet.study(path, backend="inline", overrides={"downlink.min_rate_bps_hz": 50})


def test_frames_with_no_estimate_are_counted_and_bar_a_mode(write):
    path = write("accuracy_m = 50\n" + BASE + "fronthaul.loss = [0, 0.6, 1]")
    result = isacnet.study(path, backend="inline")
    missing = result["missing_share"]
    np.testing.assert_allclose(missing, 1 - result["estimates"] / 12)
    assert missing[0] == 0 < missing[2] < missing[4] == 1
    assert result["cheapest"].tolist() == [False, True, False, False, False, False]


def test_a_failed_point_is_tried_again_on_resuming(write, tmp_path, monkeypatch, calls):
    def fail_at_24_db(job, *rest):
        if job.scenario.sensing.snr_db == 24:
            raise ZeroDivisionError("a bug")
        return tasks.point_task(job, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(runner, "point_task", fail_at_24_db)
        first = isacnet.study(write(SNRS), backend="inline", out=tmp_path / "out")
    assert first["reason"][first["status"] == "failed"].tolist() == ["ZeroDivisionError: a bug"] * 2
    calls.clear()
    second = isacnet.study(write(SNRS), backend="inline", out=tmp_path / "out")
    assert calls == ["point_task"] and set(second["status"]) == {"ok"}


def test_a_changed_study_is_never_mixed_with_old_points(write, tmp_path):
    out = tmp_path / "out"
    isacnet.study(write(SNRS), backend="inline", out=out)
    before, changed = table(out), write(BASE + "sensing.snr_db = [17]")
    with pytest.raises(isacnet.InputError, match="holds a different study"):
        isacnet.study(changed, backend="inline", out=out)
    with pytest.raises(isacnet.InputError, match="already holds"):
        isacnet.run(backend="inline", out=out)
    assert table(out) == before
    isacnet.study(changed, backend="inline", out=out, force=True)
    assert [row["sensing.snr_db"] for row in table(out)] == ["17", "17"]
    assert len(list(out.glob("points/*.json"))) == 1


def test_a_worker_needs_no_file_of_the_drivers(write, tmp_path, monkeypatch):
    path = write("scenario = 'free-space'\n" + BASE + "seed = [1]")

    def on_another_host(job, *rest):
        gone = job.scenario.channel.model_copy(update={"paths": tmp_path / "not-here.npz"})
        object.__setattr__(job, "scenario", job.scenario.model_copy(update={"channel": gone}))
        return tasks.point_task(job, *rest)

    monkeypatch.setattr(runner, "point_task", on_another_host)
    result = isacnet.study(path, backend="inline")
    assert (result["position_rmse_m"] < 2 * result["position_bound_m"]).all()


@pytest.mark.slow
@pytest.mark.disruptive
def test_ray_gives_the_same_numbers_and_outlives_its_workers(write, tmp_path, monkeypatch):
    marker = tmp_path / "died once"

    def unreliable(job, *rest):
        snr_db = job.scenario.sensing.snr_db
        if snr_db == 1 or (snr_db == 24 and not marker.exists()):
            if snr_db == 24:
                marker.touch()
            os._exit(1)
        if snr_db == 2:
            time.sleep(600)
        return tasks.point_task(job, *rest)

    isacnet.study(write(SNRS), backend="inline", out=tmp_path / "inline")
    stalling = write("timeout_s = 1\n" + BASE + "sensing.snr_db = [2]").rename(tmp_path / "t.toml")
    monkeypatch.setattr(runner, "point_task", unreliable)
    with ray_session(workers=2):
        isacnet.study(write(SNRS.replace("30]", "30, 1]")), out=tmp_path / "ray")
        with pytest.raises(isacnet.RunError, match="no result within 1 s"):
            isacnet.study(stalling)
    *rows, _, lost = table(tmp_path / "ray")
    assert marker.exists() and rows == table(tmp_path / "inline")
    assert lost["status"] == "failed" and "worker was lost" in lost["reason"]


@pytest.mark.slow
@pytest.mark.disruptive
@pytest.mark.parametrize(
    ("backend", "stop"),
    [
        ("inline", signal.SIGKILL),
        ("inline", signal.SIGINT),
        ("ray", signal.SIGKILL),
        ("ray", signal.SIGINT),
    ],
)
def test_the_same_command_resumes_a_stopped_study(write, tmp_path, backend, stop):
    frames = 60 if backend == "inline" else 400
    path = write(BASE.replace("12", str(frames)) + "sensing.snr_db = [16, 20, 24, 28, 32, 36]")
    command = [sys.executable, "-m", "isacnet", "study", str(path), "--backend", backend]
    with subprocess.Popen(command, cwd=tmp_path) as first:
        while not (saved := list(tmp_path.glob("results/*/points/point-*.json"))):
            assert first.poll() is None
            time.sleep(0.01)
        first.send_signal(stop)
        assert first.wait(60) == (130 if stop == signal.SIGINT else -stop)
    folder, written = saved[0].parents[1], saved[0].stat().st_mtime_ns
    assert len(list(folder.glob("points/point-*"))) < 6
    subprocess.run(command, cwd=tmp_path, check=True, timeout=300)
    assert list(Path(tmp_path, "results").iterdir()) == [folder]
    assert saved[0].stat().st_mtime_ns == written
    isacnet.study(path, backend="inline", out=tmp_path / "through")
    assert table(folder) == table(tmp_path / "through")
