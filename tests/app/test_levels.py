"""The drones example, the levels study, and their figures."""

import numpy as np
import pytest

import isacnet
from isacnet._checks.search import search_warnings
from isacnet._report import crowding, style
from isacnet._report.labels import Sweep
from isacnet._report.objectives import objective_charts
from isacnet._report.scene import scene_chart
from isacnet._results.objective_tables import with_level
from isacnet._results.objectives import GOALS, Sample, judged
from isacnet._study.objective_columns import as_columns
from isacnet._study.points import Outcome, SavedPoint
from isacnet._study.study_file import load_study
from legibility import flaws
from scenarios import example, run


def test_the_study_has_every_level_for_one_site_and_for_three_at_both_powers():
    scenarios = [point.scenario for point in load_study("levels", {}, True).points]
    found = [(s.tx[-1].average_power_dbm, len(s.tx), len(s.rx)) for s in scenarios]
    assert found == [(52, 3, 3), (52, 1, 1), (37, 3, 3), (37, 1, 1)]
    assert {with_level(mode)[0] for mode in scenarios[0].fusion.modes} == set("ABCD")
    assert with_level("plf-mine") == "plf-mine"


def test_a_sidelobe_window_of_a_whole_period_covers_any_search():
    assert not search_warnings(example("drones"))
    (warning,) = search_warnings(example("drones", planner__sidelobe_doppler_bins=5))
    assert "sidelobe_doppler_bins = 5" in warning


def test_boresights_point_where_the_arrays_face():
    with style.house_style(["DejaVu Sans"]):
        figure = scene_chart(example("drones"), {}).figure
    above, beside = (
        next(line for line in axes.lines if line.get_label() == "boresight").get_xydata()
        for axes in figure.axes
    )
    steps_m = above[1::3] - above[::3]
    assert np.degrees(np.arctan2(*steps_m.T[::-1])) % 360 == pytest.approx([180, 300, 60] * 2)
    rise_m = beside[1::3, 1] - beside[::3, 1]
    assert rise_m / np.linalg.norm(steps_m, axis=1) == pytest.approx(np.tan(np.radians(20)))


@pytest.mark.parametrize("size", [20, 500])
def test_the_figures_show_each_value_and_its_interval(size):
    part, rows = load_study("levels", {}, True).parts[0], []
    for place, (mode, load_bps) in enumerate({"plf-top8": 1e6, "slf": 2e10}.items()):
        errors = np.linspace(0.1, 9 + 9 * place, size)
        samples = {
            goal.key: Sample(3 * place, size, [] if goal.is_share else errors.tolist())
            for goal in GOALS
        }
        rows.append({"mode": mode, "fronthaul_bps": load_bps} | as_columns(judged([samples])))
    point = SavedPoint(part, part.points[0], Outcome("ok", rows), rows)
    with style.house_style(["DejaVu Sans"]):
        detection, errors = objective_charts(Sweep(part, [point]))
        for chart in (detection, errors):
            crowding.settle(chart.figure)
            assert not flaws(chart.figure)
    assert detection.figure.axes[0].lines[0].get_ydata() == pytest.approx([0, 300 / size])
    vertical = errors.figure.axes[1]
    assert vertical.lines[0].get_ydata().tolist() == [row["vertical_p90_m"] for row in rows]
    (_, low_m), (_, high_m) = vertical.collections[0].get_segments()[1]
    assert low_m == rows[1]["vertical_p90_low_m"]
    assert (high_m > vertical.get_ylim()[1]) == ("off the top" in errors.caption) == (size < 36)


@pytest.mark.slow
def test_a_study_draws_its_scene_from_its_saved_points(tmp_path):
    settings = {"planner.scheme": "comb", "fusion.modes": ["plf"], "frames": 10}
    study = {"scenario": "heights", "figures": ["scene", "objectives"], "set": settings}
    isacnet.study(study | {"repeats": 2, "sweep": {"rx.loss": [0]}}, backend="inline", out=tmp_path)
    assert "no point has detection on" in (tmp_path / "report.html").read_text()
    rows = run(example("heights", **settings), plan=None).estimates["plf"]
    beside = isacnet.figures(isacnet.load_result(tmp_path))["scene"].axes[1]
    drawn = {line.get_label(): line.get_xydata() for line in beside.lines}
    assert np.array_equal(drawn["truth"], rows.truth[:8, [0, 2]])
    assert np.array_equal(drawn["estimate"], rows.state[:8, [0, 2]])


@pytest.mark.slow
def test_three_sites_meet_every_objective_with_paths_for_a_ten_thousandth_of_the_bytes():
    summary = run(example("drones"), "slf", "plf-top8", plan=None).summary
    assert not summary.warnings
    samples, paths = summary.modes.values()
    for mode in (samples, paths):
        assert [one.verdict.partition(",")[0] for one in mode.objectives.values()] == ["met"] * 6
    assert paths.wire_bytes_per_frame < samples.wire_bytes_per_frame / 10_000
