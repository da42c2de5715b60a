"""Results in Python: shown, drawn, handed to pandas, and loaded again."""

import shutil
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import isacnet
from isacnet._input.scenario_file import EXAMPLES
from isacnet._results.snapshot import MOST_CELLS
from isacnet._snapshots import _thinned

STORED = Path(__file__).parent / "stored/format-1"
QUICK = {"planner.scheme": "random", "planner.random_density": 0.03, "frames": 5}


class Spy(isacnet.Mode):
    """Sends the strongest cell of the first link's map, by which the test learns of it."""

    name = "spy"

    def encode(self, samples, context):
        print("seen", context.frame, context.receiver, context.maps(samples)[0][0].max())
        return samples.tobytes()

    def decode(self, payload, context):
        return np.frombuffer(payload, np.complex64)


@pytest.fixture(scope="module", autouse=True)
def no_reports():
    with pytest.MonkeyPatch.context() as patch:
        for module in ("_run", "_planning", "_sweeping"):
            patch.setattr(f"isacnet.{module}.write_report", lambda folder: None)
        yield


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    scenario, out = isacnet.load_scenario(None, QUICK), tmp_path_factory.mktemp("run")
    return isacnet.run(scenario, modes=["plf", Spy()], backend="inline", out=out, record=True)


def test_a_run_with_a_mode_that_is_not_here_opens_and_draws(run):
    again = isacnet.load_result(run.out)
    assert isinstance(again, isacnet.RunResult) and again.summary == run.summary
    np.testing.assert_array_equal(again.estimates["spy"].state, run.estimates["spy"].state)
    assert {"accuracy", "deployment", "delay-doppler", "re-map"} <= isacnet.figures(again).keys()


def test_results_show_briefly(run):
    rmse = f"{run.summary.modes['plf'].position_rmse_m:#.3g}"
    assert rmse in repr(run) and f"<td>{rmse}</td>" in run._repr_html_()
    for part in (run, run.plan, run.summary, run.estimates, run.summary.modes, run.snapshot):
        assert len(repr(part)) < 800


def test_a_run_for_pandas_is_its_frames_csv(run, monkeypatch):
    ours = run.to_pandas()
    saved = pd.read_csv(run.out / "frames.csv").fillna({"track_id": -1})
    pd.testing.assert_frame_equal(ours, saved[ours.columns], check_dtype=False)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        run.to_pandas()


def test_the_snapshot_has_the_echo_where_the_geometry_puts_it(run):
    snapshot, truth = run.snapshot, run.estimates["plf"].truth[0]
    path_m = np.linalg.norm(truth[:2] - [[-80, 80], [80, 80]], axis=1).sum()
    assert snapshot.truth[0, 0, 0] == pytest.approx(path_m / 299_792_458 * 128 * 120e3)
    assert np.abs(snapshot.peaks - snapshot.truth).max() < 0.15
    for strength, (low, high), (peak,) in zip(
        snapshot.strength, snapshot.edges, snapshot.peaks, strict=True
    ):
        cell = np.add(np.unravel_index(strength.argmax(), strength.shape), 0.5)
        assert low + cell / strength.shape * (high - low) == pytest.approx(peak, abs=0.15)
    echoes = run.out / "echoes.npz"
    replay = isacnet.run(None, modes=["plf"], echoes=echoes, backend="inline").snapshot
    np.testing.assert_allclose(replay.strength, snapshot.strength, rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(replay.truth, snapshot.truth)


def test_the_snapshot_is_what_a_mode_was_given_after_the_warm_up(capsys):
    scenario = isacnet.load_scenario("clutter", QUICK | {"sensing.warmup_frames": 4})
    snapshot = isacnet.run(scenario, modes=[Spy()], backend="inline").snapshot
    seen = capsys.readouterr().out.split("seen 4 0 ")[1].split()[0]
    assert snapshot.frame == 4 and snapshot.strength[0].max() == pytest.approx(float(seen))


def test_a_large_map_is_thinned_without_losing_or_moving_its_peak():
    strength = np.zeros((1001, 9))
    strength[777, 3] = 5
    thinned, (low, high) = _thinned(strength, 10 + np.arange(1001) / 4, np.arange(9) / 4)
    row, size = thinned[:, 3].argmax(), (high[0] - low[0]) / len(thinned)
    assert len(thinned) <= MOST_CELLS and thinned.max() == 5
    assert row * size < 10 + 777 / 4 - low[0] < (row + 1) * size


def test_a_plan_comes_back_whole(tmp_path):
    made = isacnet.plan(isacnet.load_scenario(None, QUICK), out=tmp_path)
    again = isacnet.load_result(tmp_path)
    assert isinstance(again, isacnet.PlanResult) and repr(again) == repr(made)
    assert again.plan.notes == made.plan.notes
    (row,) = again.to_pandas().itertuples()
    assert row.crb == pytest.approx(isacnet.bounds(None, again.plan.sensing_power_w).crb)


def test_a_study_from_a_dict_draws_though_nothing_was_kept():
    scenario = tomllib.loads((EXAMPLES / "default.toml").read_text(encoding="utf-8"))
    spec = {"scenario": scenario, "modes": ["plf", Spy()], "figures": ["rmse", "re-maps"]}
    spec |= {"set": QUICK, "sweep": {"sensing.snr_db": np.array([25, 35])}}
    result = isacnet.study(spec, backend="inline")
    assert result.out is None and list(isacnet.figures(result)) == ["rmse", "re-maps"]
    assert result.to_pandas()["mode"].tolist() == ["plf", "spy"] * 2
    assert len(repr(result).splitlines()) < 15


@pytest.mark.parametrize(
    ("kind", "made"), [("run", "RunResult"), ("plan", "PlanResult"), ("study", "StudyResult")]
)
def test_the_releases_results_open_and_no_file_changes(tmp_path, kind, made):
    folder = shutil.copytree(STORED / kind, tmp_path / kind)
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    result = isacnet.load_result(folder)
    assert type(result) is getattr(isacnet, made) and len(result.to_pandas()) and repr(result)
    assert (drawn := isacnet.figures(result)) and "delay-doppler" not in drawn
    assert before == {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def test_a_name_is_an_example_unless_there_is_such_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("radar").mkdir()
    assert isacnet.load_scenario("radar") == isacnet.load_scenario(EXAMPLES / "radar.toml")
    shutil.copy(EXAMPLES / "radar.toml", "links")
    assert isacnet.load_scenario("links") == isacnet.load_scenario("radar")
    for source, message in (
        ("radr", "did you mean radar"),
        ("frontier", "is a study"),
        (3, "dict"),
    ):
        with pytest.raises(isacnet.InputError, match=message):
            isacnet.load_scenario(source)
