"""Paths files with arrays, against scenarios that describe those arrays well or badly."""

import numpy as np
import pytest
from scipy.io import savemat

from isacnet import InputError
from isacnet._preflight import prepare_run
from scenarios import example

TRACED = dict(np.load(example("traced-drones").channel.paths))
BARE = {name: TRACED[name] for name in ("a", "tau_s", "doppler_hz", "truth")}
BY_ROW = [0, 2, 4, 6, 1, 3, 5, 7]


def told(tmp_path, arrays, **overrides):
    np.savez(tmp_path / "p.npz", **{k: v for k, v in arrays.items() if v is not None})
    scenario = example("traced-drones", channel__paths=tmp_path / "p.npz", **overrides)
    return " ".join(prepare_run(scenario, None, None, False, False).warnings)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"rx__2__array__orientation_deg": [0, 15, 0]}, r"rx.2.array.orientation_deg = \[0.0, -15"),
        ({"rx__array__rows": 4, "rx__array__columns": 2}, "rx.1.array.rows = 2"),
        ({"rx__3__array__spacing": [0.8, 0.5]}, "rx.3.array.spacing"),
        ({"rx__1__array__columns": 8}, r"antennas, transmitters, paths\) = \(..., 3, 16, 3"),
    ],
)
def test_arrays_that_the_file_contradicts_are_refused(tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        told(tmp_path, TRACED, **overrides)


def test_one_pose_may_be_written_in_two_ways(tmp_path):
    assert not told(tmp_path, TRACED, rx__2__array__orientation_deg=[180, -165, 180])


def test_smaller_arrays_take_the_first_elements(tmp_path):
    warning = told(tmp_path, TRACED, rx__1__array=None, rx__2__array__columns=2)
    assert warning.endswith("gives rx1, rx2; only the first are used")
    padded = BARE["a"].copy()
    padded[:, 0, 1:] = 0
    assert not told(tmp_path, BARE | {"a": padded}, rx__1__array=None)
    with pytest.raises(InputError, match="1 antennas at rx1"):
        told(tmp_path, BARE | {"a": padded})


@pytest.mark.parametrize(
    ("changes", "overrides", "words"),
    [
        ({}, {"rx__2__array__orientation_deg": [2, -15, 0]}, "target 1 reach rx2 about 1.8°"),
        ({}, {"rx__3__array__spacing": [0.5, 0.6]}, "reach rx3"),
        ({"a": BARE["a"][:, :, ::-1]}, {}, "reach rx1"),
        ({"a": BARE["a"][:, :, BY_ROW], "truth": None}, {}, "no plane waves"),
        ({"truth": None}, {"rx__array__rows": 4, "rx__array__columns": 2}, "no plane waves"),
    ],
    ids=["yaw", "spacing", "backwards", "by row", "transposed"],
)
def test_the_phases_give_away_a_wrong_array(tmp_path, changes, overrides, words):
    assert not told(tmp_path, BARE)
    assert words in told(tmp_path, BARE | changes, **overrides)


def test_matlab_may_drop_the_axis_of_a_lone_path(tmp_path):
    lone = {name: TRACED[name][..., 0] for name in ("a", "tau_s", "doppler_hz")}
    savemat(tmp_path / "p.mat", lone)
    scenario = example("traced-drones", channel__paths=tmp_path / "p.mat")
    traced = prepare_run(scenario, None, None, False, False).job.traced
    assert np.array_equal(traced.amplitude, TRACED["a"][..., :1])
