"""Scenes on which a greedy search, a lattice or a formula for the threshold goes wrong."""

from pathlib import Path

import numpy as np
import pytest

import isacnet
from scenarios import over_bound, run

slow = pytest.mark.slow


def modes_of(name, *modes, **overrides):
    path = Path(__file__).with_name("cases") / f"{name}.toml"
    scenario = isacnet.load_scenario(path, {k.replace("__", "."): v for k, v in overrides.items()})
    return run(scenario, *modes, plan=None).summary.modes.values()


def test_two_targets_are_not_taken_for_their_ghosts():
    for mode in modes_of("two-target-ghosts", frames=30, fusion__false_alarm=0.1):
        assert mode.detection.detection_rate == 1
        assert mode.position_rmse_m < 0.022


def test_two_targets_are_followed_through_their_crossing():
    for mode in modes_of("crossing", frames=130, fusion__false_alarm=0.1):
        # Under a metre apart, reports may fit two pairings alike, and the frame then says so.
        assert set(mode.failures) <= {"ambiguous"} and mode.detection.detection_rate > 0.99
        assert mode.velocity_rmse_mps < 0.21
        assert mode.tracking.id_switches == 0
        assert mode.tracking.mean_nees < 10


@pytest.mark.parametrize(
    ("frames", "snr_db"),
    [(20, 50), pytest.param(60, 50, marks=slow), pytest.param(300, 40, marks=slow)],
)
def test_five_targets_are_found(frames, snr_db):
    overrides = {"frames": frames, "sensing__snr_db": snr_db, "fusion__false_alarm": 0.1}
    echoes, peaks = modes_of("five-targets", **overrides)
    assert echoes.detection.detection_rate >= max(0.99, peaks.detection.detection_rate)
    assert echoes.position_median_m < 1.5 * echoes.position_median_bound_m
    assert peaks.detection.detection_rate >= 0.95


@pytest.mark.slow
@pytest.mark.parametrize("frames", [2, 40])
def test_the_one_right_state_is_found_among_thousands_of_grating_lobes(frames):
    (mode,) = modes_of("no-sidelobe-limit", frames=frames)
    assert (mode.estimates, mode.capped_frames) == (frames, 0)
    assert mode.position_rmse_m < 0.015


@slow
@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("many-links-noise", {}),
        ("slow-targets-noise", {}),
        ("slow-targets-noise", {"sensing__max_speed_mps": 1.5}),
    ],
)
def test_noise_gives_the_false_alarms_asked_for(name, overrides):
    for mode in modes_of(name, frames=2500, **overrides):
        assert 0.005 <= mode.detection.false_alarms_per_frame <= 0.02


@pytest.mark.slow
@pytest.mark.parametrize("frames", [3, 100])
def test_a_100_mhz_carrier_is_searched_over_800_m(frames):
    area_m = [[-400, 400]] * 2
    (mode,) = modes_of("nr-100mhz", "slf", frames=frames, sensing__area_m=area_m)
    assert mode.estimates == frames
    assert max(over_bound(mode)) < 1 + 2 / np.sqrt(frames)
