"""Reports of runs, plans and studies, from their saved files."""

import shutil
import subprocess
import sys
from html.parser import HTMLParser
from itertools import product

import matplotlib
import numpy as np
import pytest

import isacnet
from isacnet._input.scenario_file import EXAMPLES
from isacnet._report import (
    accuracy,
    crowding,
    error_clouds,
    likelihood,
    maps,
    page,
    style,
    write_report,
)
from isacnet._starters import kind_of, starters
from isacnet_model.geometry import Deployment
from legibility import flaws
from scenarios import ANYWHERE, paper, stations

QUICK_PLAN = {"planner.scheme": "random", "planner.random_density": 0.02}
C = 299_792_458
HOSTILE = "<script>$\\x$</script>"


class Html(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def charts(monkeypatch):
    """By name. Each is laid out, but not saved, which is most of a report's time."""
    drawn = {}

    def lay_out(chart, _):
        drawn[chart.name] = chart
        crowding.settle(chart.figure)
        assert not flaws(chart.figure), chart.name
        return b""

    monkeypatch.setattr(page, "_save", lay_out)
    return drawn


def run(out, example="default", **changes):
    overrides = QUICK_PLAN | {"frames": 12, "fusion.modes": ["slf", "plf"]} | changes
    scenario = isacnet.load_scenario(EXAMPLES / f"{example}.toml", overrides)
    return isacnet.run(scenario, backend="inline", out=out, record=example == "default")


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return run(tmp_path_factory.mktemp("plain"))


def test_the_page_is_self_contained_and_each_figure_is_saved_twice(plain):
    html = Html(plain.out)
    assert len(html.links) >= 7 and all(link.startswith("data:") for link in html.links)
    assert f"{plain.summary.modes['slf'].position_rmse_m:#.3g}" in html.text
    facts = ["24 GHz", "128 subcarriers of 120 kHz", "30 dB", "Seed1", "Warning", "Accuracy and"]
    assert sorted(facts, key=html.text.index) == facts
    assert "Tracking" not in html.text and "Clutter" not in html.text
    for name in ("accuracy", "deployment", "re-map"):
        assert (plain.out / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        pdf = (plain.out / f"figures/{name}.pdf").read_bytes()
        assert pdf.startswith(b"%PDF") and b"/Type3" not in pdf


def test_a_redraw_depends_on_the_files_alone(plain, tmp_path):
    moved = shutil.copytree(plain.out, tmp_path / "moved")
    (moved / "figures/mine.png").write_text("the user's own")
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True}):
        assert write_report(moved).read_bytes() == (plain.out / "report.html").read_bytes()
        assert matplotlib.rcParams["font.size"] == 30
    assert (moved / "figures/mine.png").exists()


def test_only_drawing_loads_matplotlib_and_never_pyplot():
    script = (
        "import sys, isacnet._report, isacnet._sweeping, isacnet._terminal\n"
        "assert 'matplotlib' not in sys.modules\n"
        "import isacnet._report.run_page, isacnet._report.study_page\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_the_ellipse_holds_95_percent_of_the_errors_though_the_bound_varies():
    far = {"link_budget": "radar", "antenna_gain_db": 25, "noise_dbm": -123}
    scenario = isacnet.load_scenario(paper(frames=500, target=ANYWHERE, sensing=far), QUICK_PLAN)
    result = isacnet.run(scenario, backend="inline", modes=["plf-ls"])
    rows = result.estimates["plf-ls"]
    assert rows.position_bound_m.max() > 2 * rows.position_bound_m.min()
    (chart,) = error_clouds.error_charts(scenario, result.plan, result.estimates)
    for axes, block in zip(chart.figure.axes, (slice(0, 2), slice(2, 4)), strict=True):
        inside = axes.lines[-1].get_path().contains_points((rows.state - rows.truth)[:, block])
        assert 0.92 < inside.mean() < 0.98


def test_the_fused_likelihood_is_that_of_the_raw_samples(plain):
    """Against matched filters of every link, over a lattice of velocities, at the map's top."""
    ofdm, truth = plain.scenario.ofdm, plain.estimates["slf"].truth[0]
    (fused,) = likelihood.fused_maps(Deployment.of(plain.scenario), plain.snapshot, [(0, 1)])
    top_m = -70 + 140 * (np.array(np.unravel_index(fused.argmax(), fused.shape)) + 0.5) / len(fused)
    assert np.linalg.norm(top_m - truth[:2]) < 3
    velocities = np.reshape(np.mgrid[-30:30:61j, -30:30:61j], (2, -1)).T
    with np.load(plain.out / "echoes.npz") as recording:
        echoes, pilots = recording["echo"][0], recording["pilots"].reshape(-1, *ofdm.shape)
    total = 0
    for (tx, sent), (rx, echo) in product(
        zip(plain.scenario.tx, pilots, strict=True), zip(plain.scenario.rx, echoes, strict=True)
    ):
        legs_m, (n, m) = top_m - np.array([tx.position_m, rx.position_m]), np.nonzero(sent)
        lengths_m = np.linalg.norm(legs_m, axis=1, keepdims=True)
        doppler_hz = -velocities @ (legs_m / lengths_m).sum(0) / ofdm.wavelength_m
        turns = np.outer(doppler_hz, m * ofdm.symbol_s) - n * ofdm.spacing_hz * lengths_m.sum() / C
        matched = (sent[n, m] * np.exp(2j * np.pi * turns)).conj() @ echo[n, m]
        total += np.abs(matched) ** 2 / np.sum(np.abs(sent) ** 2) / 1e-11
    assert 0.88 < fused.max() / total.max() < 1.01  # the maps are interpolated between cells


@pytest.mark.parametrize(
    "loads_bps",
    [np.geomspace(1e4, 1e10, 7), [8e4, 8e4, 8e4, 9e4, 2e5, 3e7, 4e10], [1e5] * 7],
    ids=["even", "crowded", "one load"],
)
def test_loads_of_any_span_are_legible_and_in_order(loads_bps):
    modes = ["plf", "plf-ls", "mine", "plf-top1", "plf-top4", "slf", "slf-grid"]
    figures = {"position_rmse_m": 1, "position_bound_m": 1, "velocity_rmse_mps": 1}
    rows = [
        figures | {"mode": mode, "wire_bytes_per_frame": load, "velocity_bound_mps": None}
        for mode, load in zip(modes, loads_bps, strict=True)
    ]
    with style.house_style(["DejaVu Sans"]):
        crowding.settle(figure := accuracy.bytes_chart(rows).figure)
        assert not [flaw for flaw in flaws(figure) if "another" not in flaw or np.ptp(loads_bps)]
    axes = figure.axes[1]
    assert {text.get_text() for text in axes.texts} >= {*modes, "1"} - {"plf-top1"}
    places = axes.transLimits.transform(axes.transScale.transform([(x, 1) for x in loads_bps]))
    assert 0 < places[0, 0] <= places[-1, 0] < 1 and (np.diff(places[:, 0]) >= 0).all()
    assert np.abs(np.log(np.divide.outer(loads_bps, axes.get_xticks()))).min(1).max() < np.log(2.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [n for n, path in starters().items() if kind_of(path) == "scenario"]
)
def test_every_figure_of_an_example_is_legible(name, tmp_path, charts):
    scenario = isacnet.load_scenario(name)
    frames = scenario.frames if scenario.fault else min(scenario.frames, scenario.warmup_frames + 8)
    isacnet.run(isacnet.load_scenario(name, {"frames": frames}), backend="inline", out=tmp_path)
    assert {"accuracy", "deployment", "errors", "delay-doppler", "likelihood"} <= charts.keys()


@pytest.mark.parametrize(
    ("example", "changes", "figures", "words"),
    [
        ("links", {}, {"links"}, "queue"),
        (
            "outage",
            {"fault": [{"node": "fusion", "frame": 4}], "cluster.restart_frames": 3},
            {"errors-over-time"},
            "Outages",
        ),
        ("tracking", {"frames": 90, "planner.replan_every": 40}, {"errors-over-time"}, "Replann"),
        ("three-targets", {"fusion.modes": ["slf"]}, {"paths"}, "GOSPA.*no mode missed"),
        pytest.param(
            "default",
            {"fusion.false_alarm": 0.01, "sensing.snr_db": 12},
            {"detections"},
            "GOSPA",
            marks=pytest.mark.slow,
        ),
        ("radar", {"channel.waveform": "time"}, set(), "Link budget.*Time-domain"),
        ("clocks", {"sensing.warmup_frames": 6}, {"errors-over-time"}, "warm-up.*Clock"),
    ],
)
def test_each_condition_has_its_place(tmp_path, charts, example, changes, figures, words):
    run(tmp_path, example, **changes)
    assert figures <= charts.keys()
    assert all(word in Html(tmp_path).text for word in words.split(".*"))


def test_a_run_with_no_estimates_or_no_frames(tmp_path, charts):
    run(tmp_path, **{"fronthaul.loss": 1})
    assert "accuracy" not in charts and "errors-over-time" in charts
    # As a driver leaves it that is killed before the first frame.
    (tmp_path / "frames.csv").write_text((tmp_path / "frames.csv").read_text().splitlines(True)[0])
    summary = tmp_path / "summary.json"
    summary.write_text(summary.read_text().replace('"finished"', '"running"'))
    write_report(tmp_path)
    assert "over 0 frames (abandoned)" in Html(tmp_path).text


def test_a_recording_with_no_truth(plain, tmp_path, charts):
    with np.load(plain.out / "echoes.npz") as recording:
        np.savez(tmp_path / "e.npz", echo=recording["echo"], pilots=recording["pilots"])
    isacnet.run(plain.scenario, backend="inline", echoes=tmp_path / "e.npz", out=tmp_path / "out")
    assert charts.keys() == {"deployment", "delay-doppler", "likelihood", "re-map"}
    assert "holds no truth" in Html(tmp_path / "out").text


def test_a_big_grid_loses_no_sensing_re():
    power_w = np.zeros((1, 3276, 14))
    power_w[0, (0, 1637, 3275), (0, 5, 13)] = 1
    nothing = np.zeros((1, 0, 3276, 14))
    chart = maps.allocation_chart(isacnet.Plan(power_w, nothing, nothing, "optimized"))
    shown = chart.figure.axes[0].images[0].get_array()
    assert shown.shape[1] < 500 and np.count_nonzero(shown) == 3 and "merged" in chart.caption


def test_a_plan_of_many_stations_shows_every_surface(tmp_path, charts):
    ring_m = 100 * np.exp(2j * np.pi * np.arange(26) / 26)
    sites = stations(*zip(ring_m.real, ring_m.imag, strict=True))
    planner = {"scheme": "random", "random_density": 0.1}
    isacnet.plan(paper(tx=sites[::2], rx=sites[1::2], user=[], planner=planner), out=tmp_path)
    surfaces = [c.figure.axes[:-1] for name, c in charts.items() if name.startswith("ambiguity")]
    titles = [axes.get_title() for grid in surfaces for axes in grid]
    assert titles == [f"tx{p}" for p in range(1, 14)]
    assert {"re-map", "bound-map"} < charts.keys()


def test_bound_maps_with_heights_cut_through_the_planned_for_position(tmp_path, charts):
    result = isacnet.plan(
        isacnet.load_scenario(EXAMPLES / "heights.toml", QUICK_PLAN), out=tmp_path
    )
    for name, place_m, cut in (
        ("bound-map", (30, -20), "height, 100 m"),
        ("bound-map-elevation", (30, 100), "y, -20 m"),
    ):
        image = charts[name].figure.axes[0].images[0]
        (low_m, high_m), cells = np.reshape(image.get_extent(), (2, 2)).T, image.get_array()
        column, row = ((place_m - low_m) / (high_m - low_m) * len(cells)).astype(int)
        assert cells[row, column] == pytest.approx(result.summary.plan.position_bound_m, rel=0.005)
        assert cut in charts[name].caption


@pytest.mark.slow
def test_compare_sets_the_schemes_side_by_side(tmp_path, charts):
    result = isacnet.plan(compare=True, out=tmp_path)
    titles = [axes.get_title() for axes in charts["compare-re-maps"].figure.axes]
    assert titles == list(result.compared) and len(titles) >= 7


def test_no_two_modes_look_alike():
    modes = ["slf-grid", "slf", "plf", "plf-ls", "auto", *(f"slf-bfp{w}" for w in range(2, 17))]
    modes += [f"plf-top{k}" for k in range(1, 33)]
    modes += [f"plf-fft{2**k}{ls}" for k in range(7, 17) for ls in ("", "-ls")]
    assert len({str(style.mode_look(mode)) for mode in modes}) == len(modes)


def test_every_figure_of_a_study_takes_any_sweep_and_keeps_text_as_text(tmp_path, charts):
    kinds = ["rmse", "frontier", "bounds", "crb", "fft-size", "re-maps", "ambiguity", "bound-maps"]
    (path := tmp_path / "s.toml").write_text(
        f"frames = 8\nmodes = ['slf', 'plf-fft256', 'auto']\nfigures = {kinds}\naccuracy_m = 1\n"
        f"[[sweep.case]]\nname = '{HOSTILE}'\n"
        "[[sweep.case]]\nname = '_lossy'\nfronthaul.loss = 0.6\n"
        "[[sweep.case]]\nname = 'infeasible'\ndownlink.min_rate_bps_hz = 50\n"
    )
    isacnet.study(path, overrides=QUICK_PLAN, backend="inline", out=tmp_path / "out")
    html = Html(tmp_path / "out")
    assert list(charts) == kinds and "script" not in html.tags
    assert HOSTILE in html.text and "highest rate" in html.text
    assert charts["frontier"].figure.axes[0].get_title().startswith(HOSTILE)
    assert charts["rmse"].figure.axes[2].get_ylabel() == "No estimate (% of frames)"
    assert "no estimate" in charts["frontier"].caption

    (tmp_path / "out/points/point-00000.json").unlink()
    write_report(tmp_path / "out")
    assert "only 2 of the 3 points are done" in Html(tmp_path / "out").text


def test_a_dense_comb_on_a_wide_grid_shows_every_transmitter():
    power_w = (np.indices((3276, 14)).sum(0) % 4 == np.arange(3)[:, None, None]) * 1e-3
    nothing = np.zeros((3, 0, 3276, 14))
    chart = maps.allocation_chart(isacnet.Plan(power_w, nothing, nothing, "comb"))
    assert len(np.unique(chart.figure.axes[0].images[0].get_array())) == 4
    assert "only the first REs" in chart.caption
