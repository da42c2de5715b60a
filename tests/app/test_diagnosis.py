"""A run with doubtful fits names their cause, with no truth to go by."""

import re

import numpy as np
import pytest

import radio
from isacnet._diagnosis import trials
from radio import PILOTS, TRUE
from scenarios import example, paper, run

ECHO = radio.grids(8)
USED = np.r_[6:64, 65:122]


def told(tmp_path, echo, pilots=PILOTS, **changes):
    np.savez(tmp_path / "e.npz", echo=echo, pilots=pilots)
    scenario = paper(**{"ofdm": {"subcarriers": echo.shape[2]}} | changes)
    return run(scenario, "slf", echoes=tmp_path / "e.npz").summary


@pytest.fixture
def no_trials(monkeypatch):
    monkeypatch.setattr(trials.Trials, "run", lambda *_: pytest.fail("a trial was made"))


def test_a_clean_recording_is_not_tried_and_tells_its_noise(tmp_path, no_trials):
    summary = told(tmp_path, ECHO)
    assert summary.warnings == []
    assert summary.measured_noise_dbm == pytest.approx({"rx1": -80, "rx2": -80}, abs=0.1)


@pytest.mark.parametrize(
    ("echo", "pilots", "words"),
    [
        (ECHO.imag + 1j * ECHO.real, PILOTS, "recording.conjugate = true"),
        (np.fft.ifftshift(ECHO, 2), np.fft.ifftshift(PILOTS, 1), 'subcarrier_order = "fft"'),
        (ECHO[:, :, USED], PILOTS[:, USED], "recording.dc_left_out = true"),
        (radio.grids(8, direct=31.6), PILOTS, "sensing.clutter_removal = true"),
        (ECHO * 2**0.5, PILOTS, "sensing.noise_dbm = -77.0"),
    ],
    ids=["swapped", "dc first", "dc cut out", "direct path", "gain"],
)
def test_one_warning_names_the_key(tmp_path, echo, pilots, words):
    (warning,) = told(tmp_path, echo, pilots).warnings
    assert words in warning


@pytest.mark.parametrize("gain_db", [0, 2, 2.6])
def test_a_noise_that_few_res_cannot_prove_is_still_told(tmp_path, gain_db):
    few = 10 * PILOTS * (np.random.default_rng(0).random((128, 64)) < 0.012)
    changes = {"fusion": {"max_targets": 3, "false_alarm": 0.1}}
    summary = told(tmp_path, radio.grids(4, few) * 10 ** (gain_db / 20), few, **changes)
    assert any('recording.noise = "measured"' in one for one in summary.warnings) == (gain_db > 0)


def test_a_clock_offset_is_measured(tmp_path):
    (warning,) = told(tmp_path, ECHO * radio.turned(2e-7)).warnings
    value = re.search(r"with rx\.clock_offset_s = (\S+),", warning)[1]
    assert float(value) == pytest.approx(2e-7, abs=1e-9)
    assert "cannot tell" not in warning


@pytest.mark.slow
def test_an_offset_that_any_station_may_have_is_not_pinned_on_one(tmp_path):
    echo = ECHO.copy()
    echo[:, 1] *= radio.turned(0, 900)
    (warning,) = told(tmp_path, echo).warnings
    assert "cannot tell whose" in warning
    value = re.search(r"rx\.2\.carrier_offset_hz = (-[\d.]*\d)", warning)[1]
    assert float(value) == pytest.approx(-900, abs=80)


@pytest.mark.parametrize(
    ("echo", "changes", "words"),
    [
        (radio.grids(4, targets=()), {}, "only noise, or other pilots"),
        (np.fft.ifft(ECHO[:4], axis=2, norm="ortho"), {}, "time domain"),
        (ECHO[:4], {"ofdm": {"spacing_hz": 100e3}}, "these disagree"),
    ],
    ids=["noise", "time domain", "numerology"],
)
def test_where_nothing_fits_it_says_what_it_sees(tmp_path, monkeypatch, echo, changes, words):
    monkeypatch.setattr(trials, "_BUDGET_S", 0.3)
    assert words in told(tmp_path, echo, **changes).warnings[-1]


@pytest.mark.slow
def test_two_causes_at_once_and_no_detection_at_all(tmp_path):
    (warning,) = told(tmp_path, radio.grids(8, direct=31.6).conj()).warnings
    assert "recording.conjugate = true and sensing.clutter_removal = true" in warning
    (warning,) = told(tmp_path, ECHO.conj(), fusion={"false_alarm": 0.001}).warnings
    assert warning.startswith("no frame has a detection")
    assert "recording.conjugate = true" in warning
    empty = radio.grids(8, targets=())
    assert told(tmp_path, empty, fusion={"false_alarm": 0.001}).warnings == []


@pytest.mark.slow
def test_a_second_target_is_named_in_an_emulated_run():
    targets = [{"position_m": TRUE[:2].tolist()}, {"position_m": [-30, 10]}]
    summary = run(paper(frames=6, target=targets), "slf").summary
    assert "with fusion.max_targets = 2," in summary.warnings[-1]


def test_offsets_with_no_calibration_are_named_in_an_emulated_run():
    scenario = example("default", frames=10, rx__1__clock_offset_s=2e-7)
    assert "sensing.calibration = true" in run(scenario, "slf").summary.warnings[-1]


def test_a_low_snr_is_told_without_a_trial(no_trials):
    summary = run(paper(frames=20, sensing={"snr_db": 2}), "slf").summary
    assert "too weak for this network" in summary.warnings[-1]


def test_a_mode_below_its_threshold_is_told_from_bad_echoes(no_trials):
    summary = run(paper(frames=40, sensing={"snr_db": 15}), "slf", "plf").summary
    assert re.match(r"many .* in plf \(.*\)\. The echoes are sound", summary.warnings[-1])
