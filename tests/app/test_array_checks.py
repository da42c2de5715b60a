"""What a run with arrays says before it starts, and of its doubtful fits."""

import re

import numpy as np
import pytest

import isacnet
import textbook
from array_echoes import echoes, network, path, pilots_for
from isacnet._checks.search import search_warnings
from isacnet._diagnosis import trials
from isacnet._preflight import prepare_run
from scenarios import example, facing_inwards, run, stations, with_arrays

SITE = [0, 0, 25]
AHEAD, ALL_ROUND = [[10, 200], [-80, 80], [40, 160]], [[-80, 80], [-80, 80], [40, 160]]


def one_site(area_m, **array):
    rx = [{"position_m": SITE, "array": {"rows": 4, "columns": 4} | array}]
    return example("heights", tx=stations(SITE), rx=rx, target=[], sensing__area_m=area_m)


def image_warning(scenario):
    return "".join(one for one in search_warnings(scenario) if "like one elsewhere" in one)


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        (one_site(ALL_ROUND), "front from back"),
        (one_site(AHEAD, spacing=[0.5, 1]), "grating lobes"),
    ],
)
def test_an_image_that_is_named_has_the_targets_echo(scenario, cause):
    warning = image_warning(scenario)
    assert cause in warning
    pair = [np.array(one.split(","), float) for one in re.findall(r"\(([^)]*)\) m", warning)]
    phases = [textbook.element_phases(scenario, [*one, 0, 0, 0], 0) for one in pair]
    assert abs(np.exp(1j * np.subtract(*phases)).mean()) > 0.95
    assert np.ptp(np.linalg.norm(np.subtract(pair, SITE), axis=1)) < 2
    assert np.linalg.norm(np.subtract(*pair)) > 5


def test_the_area_a_pattern_or_other_links_tell_an_image():
    assert not image_warning(one_site(AHEAD))
    assert not image_warning(one_site(ALL_ROUND, orientation_deg=[0, -90, 0]))
    long = [[-300, 300], [-5, 5], [20, 40]]
    shares = [
        int(re.search(r"(\d+)%", image_warning(one_site(long, pattern=kind)) + " 0%")[1])
        for kind in ("iso", "tr38901")
    ]
    assert shares[0] > 90 and shares[1] < 15
    assert not image_warning(with_arrays(example("heights"), {"rows": 2, "columns": 4}))


def test_rows_tell_the_mirror_image_in_the_stations_plane_and_a_level_line_does_not():
    level = example("heights", sensing__area_m=[[-80, 80], [-80, 80], [-100, 160]]).model_dump()
    for station in (*level["tx"], *level["rx"]):
        station["position_m"] = [*station["position_m"][:2], 25]
    level = isacnet.Scenario(**level)
    assert "mirror image" in image_warning(with_arrays(level, *[{"columns": 4}] * 3))
    assert not search_warnings(with_arrays(level, {"rows": 2}, None, None))


def test_one_link_is_told_that_it_shows_part_of_the_velocity():
    assert ["part of its velocity" in one for one in search_warnings(one_site(AHEAD))] == [True]


@pytest.mark.parametrize(
    ("changes", "keys"),
    [
        ({"rx.array": {"orientation_deg": [90, 0, 0]}}, "rx.array"),
        ({"rx.array": {"pattern": "tr38901", "spacing": [1, 1]}}, "rx.array.spacing"),
        ({"tx.antenna": {"orientation_deg": [90, 0, 0]}}, "tx.antenna"),
        ({"tx.antenna": {"orientation_deg": [90, 0, 0], "pattern": "tr38901"}}, ""),
        ({"rx.1.array": facing_inwards(2, 4)[0]}, ""),
        ({"recording.element_order": "by-row"}, "recording.element_order"),
    ],
)
def test_keys_of_antennas_that_do_nothing_are_named(changes, keys):
    scenario = isacnet.load_scenario("heights", changes)
    told = "".join(prepare_run(scenario, None, None, False, False).warnings)
    assert told.partition("in this run: ")[2].partition(" (")[0] == keys


def test_a_search_with_too_many_beams_is_refused():
    wide = {"ofdm.subcarriers": 3276, "ofdm.symbols": 4, "ofdm.symbol_period_s": 2e-4}
    scenario = one_site([[10, 4000], [-80, 80], [40, 160]], rows=32, columns=32)
    many = {"tx": stations(*([k, 0, 25] for k in range(8)))}
    with pytest.raises(isacnet.InputError, match=r"rx.array: .* elements of the search"):
        prepare_run(isacnet.load_scenario(scenario, wide | many), None, None, False, False)


def diagnosis(tmp_path, monkeypatch, spoil=lambda echo: echo, direct_db=None, **changes):
    monkeypatch.setattr(trials, "_BUDGET_S", 100)
    true = network()
    echo = echoes(true, 14 if direct_db else 6, 30, direct_db)
    np.savez(tmp_path / "e.npz", echo=spoil(echo), pilots=pilots_for(true))
    scenario = isacnet.load_scenario(true, {k.replace("__", "."): v for k, v in changes.items()})
    return run(scenario, "slf", echoes=tmp_path / "e.npz").summary.warnings[-1]


def by_row(echo):
    echo[:, 0] = echo[:, 0, [0, 2, 4, 6, 1, 3, 5, 7]]
    return echo


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


PITCHED_UP = {
    "rx__1__array__orientation_deg": [-120, 20, 0],
    "rx__3__array__orientation_deg": [120, 25, 10],
}
REMOVAL = {"sensing__clutter_removal": True, "sensing__warmup_frames": 8, "direct_db": 60}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"spoil": by_row}, 'recording.element_order = "by-row"'),
        slow(PITCHED_UP, "a positive pitch points down"),
        slow(PITCHED_UP | REMOVAL, "a positive pitch points down"),
        slow({"spoil": np.conj}, "recording.conjugate = true"),
        slow({"direct_db": 60}, "sensing.clutter_removal = true"),
        slow({"spoil": lambda echo: echo * path(network(), 1e-7)}, "rx.clock_offset_s = "),
    ],
)
def test_a_doubtful_recording_names_its_cause(tmp_path, monkeypatch, options, words):
    assert words in diagnosis(tmp_path, monkeypatch, **options)


@pytest.mark.slow
def test_an_array_that_is_turned_by_some_degrees_is_measured(tmp_path, monkeypatch):
    warning = diagnosis(tmp_path, monkeypatch, rx__1__array__orientation_deg=[-112, -17, 0])
    (turn,) = re.findall(r"rx.1.array.orientation_deg = \[(.*?)\]", warning)
    assert np.array(turn.split(","), float) == pytest.approx([-120, -20, 0], abs=0.7)
    assert "rx.3" not in warning
