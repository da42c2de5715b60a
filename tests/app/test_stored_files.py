"""What users stored with any release still opens. Never change a file under `stored/`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import isacnet
from isacnet._cli import report
from isacnet._results.estimates import read_estimates
from isacnet._study.store import Store


@pytest.fixture(params=sorted(Path(__file__).with_name("stored").iterdir()), ids=lambda p: p.name)
def stored(request, tmp_path):
    return Path(shutil.copytree(request.param, tmp_path / "stored"))


@pytest.mark.parametrize("kind", ["run", "plan", "study"])
def test_results_are_redrawn_and_left_as_they_were(stored, kind):
    before = {path: path.read_bytes() for path in (stored / kind).rglob("*") if path.is_file()}
    report(stored / kind)
    assert "<img" in (stored / kind / "report.html").read_text()
    assert all(path.read_bytes() == content for path, content in before.items())


def test_a_summary_is_rebuilt_from_the_rows(stored):
    path = stored / "run/summary.json"
    summary = json.loads(path.read_text())
    path.write_text(json.dumps(summary | {"status": "running", "modes": {}}))
    report(stored / "run")
    for name, mode in json.loads(path.read_text())["modes"].items():
        for field in ("position_rmse_m", "position_bound_m", "wire_bytes_per_frame"):
            assert mode[field] == pytest.approx(summary["modes"][name][field])


@pytest.mark.parametrize(
    ("option", "file"),
    [("plan", "run/plan.npz"), ("plan", "plan/plan.mat"), ("echoes", "run/echoes.npz")],
)
def test_scenarios_plans_and_recordings_give_the_estimates_that_they_gave(stored, option, file):
    result = isacnet.run(stored / "run/scenario.toml", backend="inline", **{option: stored / file})
    for name, rows in read_estimates(stored / "run", result.summary.frames).items():
        assert np.abs(result.estimates[name].state - rows.state).max() < 1e-3


def test_a_stream_a_traced_scene_and_arrays_give_the_estimates_that_they_gave():
    stored = Path(__file__).with_name("stored") / "format-2"
    for kind, options in (
        ("stream", {"echoes": stored / "stream/echoes.sigmf-collection"}),
        ("traced", {}),
        ("arrays", {"echoes": stored / "arrays/echoes.npz"}),
    ):
        saved = isacnet.load_result(stored / kind)
        result = isacnet.run(stored / f"given-{kind}.toml", backend="inline", **options)
        for name, rows in saved.estimates.items():
            # A stream's noise is measured, which weights the receivers a little differently.
            assert np.abs(result.estimates[name].state - rows.state).max() < 5e-3


def test_a_runs_objectives_open():
    saved = isacnet.load_result(Path(__file__).with_name("stored") / "format-2/arrays")
    missed = saved.summary.modes["objects-top2"].objectives["missed_share"]
    assert (missed.count, missed.out_of) == (0, 3)


def test_a_studys_plans_are_found_by_their_scenarios(stored):
    store = Store.open(stored / "study")
    assert store.outcomes
    assert all(store.plan_path(one.scenario).exists() for one in store.outcomes.values())


def test_study_files_run(stored):
    assert set(isacnet.study(stored / "given-study.toml", backend="inline")["status"]) == {"ok"}


def test_a_table_whose_points_are_gone_is_not_cut_down(stored):
    shutil.rmtree(stored / "study/points")
    before = (stored / "study/results.csv").read_bytes()
    report(stored / "study")
    assert (stored / "study/results.csv").read_bytes() == before
