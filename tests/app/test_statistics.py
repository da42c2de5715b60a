"""Errors against each frame's own bound, the fits, and the warnings about a finished run."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import isacnet
from isacnet._cli import report
from isacnet._report import timeline
from isacnet._results.accuracy_tables import accuracy_table, category_table
from isacnet._results.estimates import read_estimates
from isacnet._results.folder import read_summary
from isacnet._results.reload import settled_summary
from isacnet._results.rows import FrameRow, LinkRow, RowWriter
from isacnet._results.summary import RunSummary
from isacnet._results.tally import tally_run
from isacnet._study.scores import mode_rows, read_scores
from isacnet._study.store import Store
from isacnet._study.tables import results_table
from scenarios import paper, run, stations

STORED = Path(__file__).with_name("stored") / "format-1"


def tally(folder, errors, bounds=1.0, fits=("good",), **changes):
    """From errors (frames, 4), NaN for no estimate, and bounds that broadcast to (frames, 2)."""
    RowWriter(folder / "fronthaul.csv", LinkRow, 2).close()
    writer, truth = RowWriter(folder / "frames.csv", FrameRow, 2), np.array([5.0, 6, 7, 8])
    limits = np.broadcast_to(bounds, (len(errors), 2)).tolist()
    for frame, (error, bound) in enumerate(zip(errors, limits, strict=True)):
        status, state, fit = "ok", (truth + error).tolist(), fits[frame % len(fits)]
        if np.isnan(error).any():
            status, state, fit = "ambiguous", None, ""
        cells = (state, truth.tolist(), *bound, None, None, None, None, 0, fit)
        writer.write([FrameRow(frame, "slf", 0, status, 2, 0, *cells)])
    writer.close()
    summary = RunSummary({}, "inline", None)
    tally_run(folder, paper(fusion={"modes": ["slf"]}, **changes), summary)
    return summary


def on_the_bound(frames):
    return np.random.default_rng(1).standard_normal((frames, 4)) / np.sqrt(2)


def test_errors_on_bounds_that_vary_are_no_outliers_and_raise_no_warning(tmp_path):
    bounds = np.geomspace(0.3, 1.5, 4000)[:, None]
    summary = tally(tmp_path, on_the_bound(4000) * bounds, bounds)
    mode = summary.modes["slf"]
    assert mode.position_normalised_error == pytest.approx(1, abs=0.03)
    assert mode.velocity_normalised_error == pytest.approx(1, abs=0.03)
    assert (mode.outlier_share, summary.warnings) == (0, [])
    assert not accuracy_table(summary).notes
    rayleigh = tally(tmp_path, on_the_bound(4000)).modes["slf"]
    assert rayleigh.velocity_median_mps == pytest.approx(np.sqrt(np.log(2)), rel=0.03)


def test_an_outlier_is_judged_by_its_own_frame_in_position_and_in_velocity(tmp_path):
    errors, bounds = np.zeros((100, 4)), np.ones((100, 2), object)
    errors[:2, 0], errors[1:8, 3] = 6, 6
    errors[50], bounds[50] = 40, 1000  # large, but not for its frame
    bounds[51] = None
    mode = tally(tmp_path, errors, bounds).modes["slf"]
    shares = mode.position_outlier_share, mode.velocity_outlier_share, mode.outlier_share
    assert shares == pytest.approx((2 / 99, 7 / 99, 8 / 99))
    assert (mode.bounded_estimates, mode.position_bound_m) == (99, None)


@pytest.mark.parametrize(
    ("frames", "spoilt", "error", "words"),
    [
        (200, 1, [150, 0, 0, 0], "gross errors raise the RMSE in slf (1 outliers in 200"),
        (200, 10, [0, 0, 8, 0], "gross errors raise the RMSE in slf (10 outliers in 200"),
        (200, 200, [0, 0, 0, 9], "steady bias, far above the bound, in slf"),
        (200, 200, 30 * on_the_bound(200), "most estimates are far above"),
        (3, 3, [9, 0, 0, 0], "most estimates are far above"),  # too few to call it steady
        (200, 30, np.nan, "no estimate in slf (15%: 30 ambiguous)"),
        (10, 1, [7, 0, 0, 0], None),
        (10, 2, np.nan, None),
        (2000, 10, [7, 0, 0, 0], None),
    ],
)
def test_a_warning_says_what_the_rows_tell(tmp_path, frames, spoilt, error, words):
    errors = on_the_bound(frames)
    errors[:spoilt] += error
    warnings = tally(tmp_path, errors).warnings
    assert [words in warning for warning in warnings] == ([True] if words else [])


def test_fits_are_shared_out_and_marked_and_leave_the_rmse_alone(tmp_path):
    errors = on_the_bound(9)
    errors[8] = np.nan
    summary = tally(tmp_path, errors, fits=("good", "weak", "good", "poor"))
    (row,), estimates = mode_rows(summary, read_scores(tmp_path)), read_estimates(tmp_path, 9)
    assert [row[f"fit_{fit}_share"] for fit in ("good", "weak", "poor")] == [0.5, 0.25, 0.25]
    assert row["position_rmse_m"] == pytest.approx(np.sqrt(np.sum(errors[:8, :2] ** 2) / 8))
    assert estimates["slf"].fit[5:].tolist() == ["weak", "good", "poor", ""]
    assert "slf 25% weak and 25% poor" in " ".join(accuracy_table(summary).notes)
    lines = timeline.error_chart(summary, estimates).figure.axes[0].lines
    assert {one.get_label(): list(one.get_xdata()) for one in lines}["poor fit"] == [3, 7]


@pytest.mark.parametrize(
    ("subcarriers", "error", "missing", "category"),
    [
        (128, [0.01, 0, 0.01, 0], 0, 1),  # 15 MHz resolves 9.8 m
        (2048, [0.01, 0, 0.01, 0], 0, 3),  # 246 MHz resolves 0.61 m
        (2048, [1.5, 0, 0.01, 0], 0, 2),
        (3276, [0.4, 0, 0.2, 0], 0, 3),
        (3276, [0.4, 0, 0.09, 0], 5, 4),
        (3276, [0.4, 0, 0.09, 0], 6, None),
    ],
)
def test_the_3gpp_category(tmp_path, subcarriers, error, missing, category):
    errors = np.tile(error, (100, 1))
    errors[:missing] = np.nan
    summary = tally(tmp_path, errors, ofdm={"subcarriers": subcarriers})
    assert summary.modes["slf"].ts22137_category == category


def test_near_singular_frames_are_not_left_to_set_the_bound_in_silence():
    anywhere = {"position_spread_m": [70, 70], "velocity_spread_mps": [20, 20]}
    scenario = isacnet.Scenario(
        tx=stations([0, -80]),
        rx=stations([80, 80], [-80, 80]),
        target=[{"position_m": [0, 0], **anywhere}],
        frames=300,
        sensing={"snr_db": 20},
    )
    summary = run(scenario, "plf", plan=None).summary
    mode, said = summary.modes["plf"], " ".join(summary.warnings)
    assert mode.position_median_bound_m == pytest.approx(1.9, rel=0.1)
    assert "near-singular frames set the pooled bound in plf" in said
    assert "the RMSE leaves out many" in said and "ambiguous" in said


def test_noise_does_not_meet_the_bound_in_silence():
    nr = {"carrier_hz": 3.5e9, "spacing_hz": 30e3, "subcarriers": 3276, "symbols": 14}
    scenario = isacnet.Scenario(
        tx=stations([-200, 200], [200, -200]),
        rx=stations([200, 200], [-200, -200]),
        target=[{"position_m": [40, 35], "velocity_mps": [15, 15], "rcs_dbsm": -12.81}],
        frames=3,
        ofdm=nr | {"cp_ratio": 0.0703},
        sensing={"link_budget": "radar"},
        planner={"scheme": "random", "random_density": 0.02},  # far quicker to plan
    )
    said = " ".join(run(scenario, "plf", plan=None).summary.warnings)
    assert "as large as the area or the speed range in plf" in said and "below the noise" in said


def test_a_rebuilt_summary_warns_once_and_of_the_rows_that_are_there(tmp_path, monkeypatch):
    monkeypatch.setattr("isacnet._report.page._save", lambda *_: b"")
    scenario = paper(frames=20, sensing={"snr_db": 5})
    (warning,) = (w for w in run(scenario, "plf", out=tmp_path).summary.warnings if "outliers" in w)
    assert warning in (tmp_path / "report.html").read_text().replace("&#39;", "'")
    path, rows = tmp_path / "summary.json", tmp_path / "frames.csv"
    path.write_text(path.read_text().replace('"finished"', '"running"'))
    rows.write_text("".join(rows.read_text().splitlines(True)[:16]))
    for summary in (settled_summary(tmp_path), settled_summary(tmp_path), read_summary(tmp_path)):
        (rebuilt,) = (w for w in summary.warnings if "outliers" in w)
        assert "outliers in 15," in rebuilt


def test_a_study_gathers_its_points_warnings(tmp_path, caplog):
    (path := tmp_path / "s.toml").write_text(
        "frames = 12\nmodes = ['plf']\n[set]\nplanner.scheme = 'random'\n"
        "planner.random_density = 0.02\n[sweep]\nsensing.snr_db = [3, 4, 5, 40]\n"
    )
    result = isacnet.study(path, backend="inline")
    (warning,) = (text for text in caplog.messages if "outliers" in text)
    assert warning.startswith("at sensing.snr_db = 3, most estimates are far above")
    assert warning.endswith("2 more of the 4 points: sensing.snr_db = 4; sensing.snr_db = 5")
    assert result["position_normalised_error"][3] < 2 < result["position_normalised_error"][0]


def test_figures_of_version_1_are_not_shown_as_if_by_the_new_rules():
    summary, store = read_summary(STORED / "run"), Store.open(STORED / "study")
    assert "earlier release's rule" in accuracy_table(summary).notes[-1]
    assert not category_table(summary, paper().ofdm).rows
    assert "earlier release" in results_table(store.manifest.parts[0], store.points()).notes[-1]
    assert all(set(rows.fit) == {""} for rows in read_estimates(STORED / "run", 3).values())


def test_an_abandoned_run_of_version_1_is_redrawn_and_left_as_it_was(tmp_path, monkeypatch):
    monkeypatch.setattr("isacnet._report.page._save", lambda *_: b"")
    path = shutil.copytree(STORED / "run", tmp_path / "run") / "summary.json"
    path.write_text(before := json.dumps(json.loads(path.read_text()) | {"status": "abandoned"}))
    report(path.parent)
    assert path.read_text() == before
