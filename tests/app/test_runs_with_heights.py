"""Whole inline runs with masts, and with heights searched."""

from functools import cache

import numpy as np
import pytest

import isacnet
from scenarios import example, over_bound, paper, run, stations

STATIC = {
    "channel__direct_path": True,
    "clutter": [{"position_m": [10, 60, 45], "rcs_dbsm": 20}],
    "sensing__warmup_frames": 30,
    "frames": 90,
}


@cache
def heights_plan():
    return isacnet.plan(example("heights")).plan


def run_heights(*modes, **overrides):
    return run(example("heights", **overrides), *modes, plan=heights_plan())


def test_position_height_and_velocity_meet_their_bounds():
    result = run_heights("slf", "plf", frames=300)
    assert not result.summary.warnings
    for name, mode in result.summary.modes.items():
        assert mode.estimates == 300
        assert over_bound(mode) == pytest.approx((1, 1), abs=0.1), name
        assert result.estimates[name].state.shape == (300, 6)


@pytest.mark.slow
def test_masts_over_a_known_height_meet_the_bound():
    scenario = paper(
        frames=300,
        tx=stations([-80, 80, 25], [80, -80, 25]),
        rx=stations([80, 80, 25], [-80, -80, 25]),
        target=[paper().target[0].model_dump() | {"position_m": [40, 35, 1.5]}],
        sensing={"target_height_m": 1.5},
    )
    result = run(scenario, "slf", "plf")
    for name, mode in result.summary.modes.items():
        assert over_bound(mode) == pytest.approx((1, 1), abs=0.1), name
        assert result.estimates[name].state.shape == (300, 4)


def test_auto_mixes_echoes_and_reports():
    auto = run_heights("auto", frames=110, rx__2__capacity_bps=100e3).summary.modes["auto"]
    assert list(auto.receivers["rx1"].formats) == ["slf"]
    assert all(name.startswith("plf") for name in auto.receivers["rx2"].formats)
    assert over_bound(auto) == pytest.approx((1, 1), abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"sensing__clutter_removal": True},
        {
            "sensing__calibration": True,
            "tx__1__clock_offset_s": 50e-9,
            "rx__2__carrier_offset_hz": 30,
            "clutter": [],
        },
    ],
    ids=["clutter", "clocks"],
)
def test_static_paths_are_removed_and_calibrate(changes):
    mode = run_heights("slf", **STATIC | changes).summary.modes["slf"]
    assert mode.estimates == 60
    assert max(over_bound(mode)) < 1.3


@pytest.mark.slow
def test_a_climbing_target_is_tracked_and_planned_for(tmp_path):
    scenario = example(
        "heights",
        frames=90,
        target__motion="constant-velocity",
        planner={"replan_every": 30, "scheme": "random", "random_density": 0.05},
    )
    result = run(scenario, "plf", plan=None, out=tmp_path)
    mode, rows, last = (
        result.summary.modes["plf"],
        result.estimates["plf"],
        result.summary.plans[-1],
    )
    assert last.from_frame == 60
    assert 0 < np.abs(last.planned_for - rows.truth[75]).max() < 0.5
    assert mode.tracking.position_rmse_m < mode.position_rmse_m / 2
    assert mode.tracking.id_switches == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "NEES near 6" in page and "from the side" in page


@pytest.mark.parametrize(
    ("scenario", "columns"),
    [
        (example("heights", frames=4), 6),
        (example("default", frames=4), 4),
        (example("default", frames=4, target__position_m=[40, 35, 3]), 6),
    ],
    ids=["heights", "level", "off the plane"],
)
def test_a_recording_replays_with_its_truth(tmp_path, no_report, scenario, columns):
    plan = {"plan": heights_plan()} if len(scenario.tx) == 3 else {}
    first = run(scenario, "slf", record=True, out=tmp_path, **plan).estimates["slf"]
    assert np.load(tmp_path / "echoes.npz")["truth"].shape == (4, 1, columns)
    again = run(scenario, "slf", echoes=tmp_path / "echoes.npz").estimates["slf"]
    assert (again.truth == first.truth).all()
    assert again.state == pytest.approx(first.state, abs=1e-3)
    assert again.position_bound_m == pytest.approx(first.position_bound_m, rel=0.2)


@pytest.mark.slow
def test_the_drones_paths_are_scored_against_their_bounds():
    mode = run(example("traced-drones", frames=24), "slf", plan=heights_plan()).summary.modes["slf"]
    assert mode.detection.detection_rate >= 0.95
    assert max(over_bound(mode)) < 1.5
