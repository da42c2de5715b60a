"""Reading study files, and refusing bad ones before anything starts."""

import pytest

import isacnet
from isacnet._starters import STUDIES, write_starter
from isacnet._study.store import Manifest
from isacnet._study.study_file import load_study

SNRS = "[sweep]\nsensing.snr_db = [16, 30]\n"
CASES = '[[sweep.mask]]\nname = "a"\n[[sweep.mask]]\nname = "b"\nplanner.scheme = "tdb"\n'


@pytest.fixture
def load(tmp_path):
    def load(text, overrides=None, quick=False, encoding="utf-8"):
        (path := tmp_path / "s.toml").write_bytes(text.encode(encoding))
        return load_study(path, overrides or {}, quick)

    return load


def fingerprint(study):
    return Manifest.of(study).fingerprint


def test_every_combination_is_a_point(load):
    points = load(f"frames = 7\n[set]\nrx.loss = 0.5\n{SNRS}{CASES}").points
    assert [tuple(p.labels.values()) for p in points] == [
        (16, "a"),
        (16, "b"),
        (30, "a"),
        (30, "b"),
    ]
    scenario = points[1].scenario
    assert (scenario.frames, scenario.sensing.snr_db, scenario.planner.scheme) == (7, 16, "tdb")
    assert [rx.loss for rx in scenario.rx] == [0.5, 0.5]
    assert points[2].scenario.planner.scheme == "optimized"


def test_a_case_that_replaces_the_stations_keeps_what_is_set_on_them(load):
    text = "[[sweep.sites]]\nname = 'a'\ntx = [{position_m = [0, 90]}, {position_m = [90, 0]}]"
    (point,) = load(text, {"tx.power_dbm": 40}).points
    assert [(tx.position_m[0], tx.power_dbm) for tx in point.scenario.tx] == [(0, 40), (90, 40)]


def test_untidy_files_are_the_same_study(load):
    clean = load(f'frames = 20\nmodes = ["slf"]\nfigures = ["rmse"]\n{SNRS}')
    untidy = (
        '# Étude\r\nFrames = 20.0\r\nmodes = ["SLF"]\r\nfigures = ["RMSE"]\r\n'
        '[Sweep]\r\n"Sensing.SNR_dB" = [16.0, 30]\r\n'
    )
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        assert fingerprint(load(untidy, encoding=encoding)) == fingerprint(clean)


def test_the_fingerprint_follows_the_numbers_and_not_the_figures(load):
    plain = fingerprint(load(SNRS))
    assert fingerprint(load(f'figures = ["frontier"]\naccuracy_m = 1\n{SNRS}')) == plain
    changed = [load(SNRS, {"seed": 2}), load(SNRS, quick=True), load(SNRS.replace("16", "17"))]
    assert len({plain, *map(fingerprint, changed)}) == 4


def test_quick_takes_a_tenth_of_the_frames_after_the_warm_up(load):
    assert load(f"frames = 1000\n{SNRS}", quick=True).points[0].scenario.frames == 100
    cluttered = load(f'scenario = "clutter"\nframes = 240\n{SNRS}', quick=True)
    assert cluttered.points[0].scenario.frames == 40 + 20


def test_set_replaces_a_swept_keys_values(load):
    for given, expected in ((20, [20]), ([1, 2, 3], [1, 2, 3])):
        points = load(SNRS, {"sensing.snr_db": given}).points
        assert [p.labels["sensing.snr_db"] for p in points] == expected
        assert [p.scenario.sensing.snr_db for p in points] == expected
    moved = load("[sweep]\ntarget.position_m = [[0, 0], [9, 9]]", {"target.position_m": [1, 2]})
    assert [p.scenario.target[0].position_m for p in moved.points] == [(1, 2)]


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        ("[sweep]\nsensing.snr = [1]", {}, r"line 2: sensing.snr: unknown key; .* snr_db"),
        ("[sweep]\nseed = [1]\nsensing.snr_db = [1, 'x']", {}, r"line 3: sensing.snr_db: must be"),
        ("[sweep]\nsensing.snr_db = 16", {}, r"line 2: .*must be a list"),
        ("[sweep]\nseed = [1, 1.0]", {}, "given twice"),
        (f"\nmodes = ['slv']\n{SNRS}", {}, "line 2: fusion.modes: unknown mode"),
        (f"[set]\nseed = -1\n{SNRS}", {}, "line 2: seed: must be"),
        (f"seed = 3\n{SNRS}", {}, r"line 1: seed: .* under \[set\]"),
        (f"frame = 3\n{SNRS}", {}, "did you mean frames"),
        (f"accuracy_m = 0,5\n{SNRS}", {}, "line 1: .*decimals with a point"),
        (f"scenario = 'gone.toml'\n{SNRS}", {}, "cannot read .*gone.toml"),
        (CASES.replace("mask", "mode"), {}, "neither a scenario key nor"),
        (f"[sweep]\nplanner.scheme = ['fdb']\n{CASES}", {}, "also sweeps planner.scheme"),
        (CASES, {"planner.scheme": "fdb"}, "cases of sweep.mask set this key"),
        (SNRS, {"sensing.nois_dbm": 1}, "^sensing.nois_dbm: unknown key"),
        (f"[sweep]\nseed = {[*range(200)]}\nframes = {[*range(1, 52)]}", {}, "10,200 points"),
        (f"frames = 2000000\n{SNRS}", {}, "the limit is 1,000,000"),
        ("tx = []", {}, "it is a scenario"),
    ],
)
def test_refusals_name_the_key_and_the_cause(load, text, overrides, message):
    with pytest.raises(isacnet.InputError, match=message):
        load(text, overrides)


def test_a_combination_that_makes_no_scenario_is_one_infeasible_point(load):
    text = "[sweep]\nofdm.subcarriers = [128, 256]\nfusion.modes = ['plf-fft128', 'plf-fft256']"
    assert [isinstance(p.scenario, str) for p in load(text).points] == [False, False, True, False]


def test_paths_are_relative_to_the_study_file(tmp_path):
    write_starter("free-space", tmp_path / "base", False)
    (path := tmp_path / "s.toml").write_text(
        "scenario = 'base/free-space.toml'\n[sweep]\nchannel.paths = ['base/free_space.npz']"
    )
    study = load_study(path, {}, False)
    assert study.points[0].scenario.channel.paths == tmp_path / "base/free_space.npz"
    before = fingerprint(study)
    (tmp_path / "base/free_space.npz").write_bytes(b"traced again")
    assert fingerprint(study) != before


@pytest.mark.parametrize("name", [path.stem for path in sorted(STUDIES.glob("*.toml"))])
def test_init_writes_each_built_in_study_as_an_ordinary_file(name, tmp_path):
    written = write_starter(name, tmp_path, False)[0]
    built_in = load_study(name, {}, False)
    assert not any(isinstance(point.scenario, str) for point in built_in.points)
    assert fingerprint(load_study(written, {}, False)) == fingerprint(built_in)
    with pytest.raises(isacnet.InputError, match="is a study"):
        isacnet.load_scenario(written)


def test_paper_is_the_last_six_together():
    parts = load_study("paper", {"frames": 9}, False).parts
    names = ["schemes", "plf-loss", "fft-size", "rate", "sidelobes", "geometry"]
    assert [part.name for part in parts] == names
    assert [part.emulated for part in parts] == [True, True, False, False, False, False]
    with pytest.raises(isacnet.InputError, match="did you mean frontier"):
        load_study("fronteir", {}, False)
