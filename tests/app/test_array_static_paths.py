"""Clutter removal, calibration, lost samples and the noise's level, at arrays."""

import numpy as np
import pytest

import array_echoes
import isacnet
from array_echoes import DRONE, M, N, echoes, emulated, errors, network, path, pilots_for
from scenarios import facing_inwards, run

WARMUP, FRAMES = 8, 24
REMOVAL = {"clutter_removal": True, "warmup_frames": WARMUP}
CALIBRATION = {"calibration": True, "warmup_frames": WARMUP}
WALLS = [([-40, 50, 30], 50), ([60, 10, 0], 45)]
MIXED, LARGE = network(), network(facing_inwards(4, 8)[0])


@pytest.fixture
def fuse(tmp_path):
    def fuse(scenario, echo, **tables):
        np.savez(tmp_path / "e.npz", echo=echo.astype(np.complex64), pilots=pilots_for(scenario))
        return run(isacnet.load_scenario(scenario, tables), "slf", echoes=tmp_path / "e.npz")

    return fuse


def trusted_errors(result):
    assert np.mean(result.estimates["slf"].fit[result.summary.warmup_frames :] == "good") > 0.9
    return errors(result)


def faults():
    """Factors on a recording. A radio's errors are the same at all its elements."""
    rng = np.random.default_rng(2)
    gain_db, slip, turn = rng.uniform(-1, 1, (3, FRAMES, 3, 1, 1, 1))
    slipped = np.exp(2j * np.pi * (turn - slip * (np.arange(N)[:, None] / N - 0.5)))
    lost = rng.random((FRAMES, 3, 8, 1, M)) > 0.1
    lost[:, 0, 0] = lost[12:16, 0, 3] = False
    return {
        "radios": 10 ** (3 * gain_db / 20) * slipped * np.where(lost, 1, 0),
        "offsets": path(MIXED, 3e-7, 150) * np.exp(2j * np.pi * turn),
        "walk": np.exp(1j * np.radians(2) * rng.normal(size=(FRAMES, 3, 1, 1, M)).cumsum(-1)),
        "lost": lost,
    }


@pytest.mark.parametrize(
    ("sensing", "fault"),
    [
        (REMOVAL, "radios"),
        (CALIBRATION, "offsets"),
        pytest.param(REMOVAL, "walk", marks=pytest.mark.slow),
    ],
)
def test_static_paths_and_the_radios_errors_cost_little(fuse, sensing, fault):
    control = errors(fuse(MIXED, echoes(MIXED, FRAMES, 20)[WARMUP:]))
    echo = echoes(MIXED, FRAMES, 20, 55, WALLS) * faults()[fault]
    assert max(trusted_errors(fuse(MIXED, echo, sensing=sensing)) / control) < 1.3


def test_a_target_too_weak_for_one_element_outlasts_a_direct_path_40_db_up(fuse):
    result = fuse(LARGE, echoes(LARGE, FRAMES, 3, 43, WALLS[:1]), sensing=REMOVAL)
    assert trusted_errors(result) == pytest.approx(array_echoes.bounds(LARGE, 3), rel=0.35)
    assert result.summary.measured_noise_dbm["rx1"] == pytest.approx(-80, abs=0.06)


@pytest.mark.slow
def test_a_target_that_only_the_array_sees_leaves_no_ghost_in_what_is_learned(fuse):
    huge = network(facing_inwards(8, 16)[0])
    echo = echoes(huge, 48, -99, 43)
    for frame in range(WARMUP):  # it is somewhere else in each frame, and then gone
        for p, pilots in enumerate(pilots_for(huge)):
            state = DRONE + np.r_[-15 * frame, 10 * frame, 0, 0, 0, 0]
            echo[frame, 0] += 2.5e-11**0.5 * 1.5 * pilots * array_echoes.arriving(huge, state, p, 0)
    result = fuse(huge, echo, sensing=REMOVAL, fusion={"false_alarm": 0.05})
    assert np.sum(result.estimates["slf"].status == "ok") <= 6


@pytest.mark.slow
def test_what_removal_leaves_gives_the_false_alarms_asked_for(fuse):
    echo = echoes(MIXED, WARMUP + 200, -99, 55, WALLS)
    result = fuse(MIXED, echo, sensing=REMOVAL, fusion={"false_alarm": 0.2})
    assert 0.1 < np.sum(result.estimates["slf"].status == "ok") / 200 < 0.4


def test_samples_that_single_elements_lost_bias_no_strong_target(fuse):
    echo = echoes(MIXED, 8, 60)
    whole, holed = fuse(MIXED, echo), fuse(MIXED, echo * faults()["lost"][:8])
    assert max(trusted_errors(holed) / errors(whole)) < 1.5
    assert not holed.summary.warnings


def test_the_unit_does_not_matter(fuse):
    echo, measured = echoes(MIXED, 4, 50), {"noise": "measured"}
    watts = fuse(MIXED, echo).estimates["slf"].state
    for unit in (1e7, 1e-9):
        result = fuse(MIXED, echo * unit, recording=measured)
        assert result.estimates["slf"].state == pytest.approx(watts, abs=2e-3)
        levels_dbm = np.array(list(result.summary.measured_noise_dbm.values()))
        assert levels_dbm == pytest.approx(-80 + 20 * np.log10(unit), abs=0.2)


@pytest.mark.parametrize("sensing", [REMOVAL, CALIBRATION], ids=["removal", "calibration"])
def test_a_monostatic_site_is_rid_of_its_own_transmitter(sensing):
    array, site = facing_inwards(4, 4)[0], {"tx": [{"position_m": [72, 126, 25]}], "frames": 40}
    static = {"channel": {"direct_path": True}, "clutter": [{"position_m": [0, 40, 10]}]}
    result = run(emulated(array, **site, **static, sensing=sensing), "slf", plan=None)
    mode = result.summary.modes["slf"]
    assert mode.estimates == 32 and mode.fit_good_share == 1
    assert mode.position_rmse_m == pytest.approx(mode.position_bound_m, rel=0.3)
