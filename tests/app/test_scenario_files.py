import codecs
import shutil

import pytest

from isacnet import InputError, load_scenario
from isacnet._input.overrides import parse_settings
from isacnet._input.scenario_file import EXAMPLES, scenario_text

CLEAN = (EXAMPLES / "default.toml").read_text() + "# Zürich, 5 µs\n"


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("µ", "u").upper().encode(),
        CLEAN.replace("= 128", "=\u00a0128.0").encode(),
        CLEAN.replace("[sensing]", "[sensing]\nclutter_removal = False").encode(),
    ],
    ids=["BOM", "UTF-16", "no BOM", "cp1252", "CRLF", "CR", "upper case", "128.0", "False"],
)
def test_files_as_people_save_them(tmp_path, content):
    (tmp_path / "s.toml").write_bytes(content)
    assert load_scenario(tmp_path / "s.toml") == load_scenario()


def test_paths_are_relative_to_the_file_and_may_have_accents(tmp_path):
    (tmp_path / "Données").mkdir()
    shutil.copy(EXAMPLES / "street.npz", tmp_path / "Données" / "Rue.npz")
    text = CLEAN + "[channel]\npaths = 'Données\\Rue.npz'\n"
    (tmp_path / "s.toml").write_bytes(text.encode("cp1252"))
    assert load_scenario(tmp_path / "s.toml").channel.paths == tmp_path / "Données" / "Rue.npz"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cp_ratio = 0.25", "cp_ratio = 0,25", "write decimals with a point"),
        (
            "position_m = [40, 35]",
            "position_m = [40,5, 35,5]",
            r"target\.1\.position_m: must be \[x, y\] or \[x, y, z\].*point",
        ),
        (
            "position_m = [-80, -80]",
            "position_m = [-80]",
            r"rx\.2\.position_m: must be \[x, y\] or",
        ),
        ("snr_db = 30", "snr_db = 30 dB", "leave the unit out"),
        ("snr_db = 30", "snr_bd = 30", r"sensing\.snr_bd: unknown key; did you mean snr_db"),
        ("snr_db = 30", 'snr_db = "30"', r"sensing\.snr_db: must be a number"),
        ("snr_db = 30", "snr_db = nan", r"sensing\.snr_db: must be a finite"),
        ("frames = 200", "frames = true", "frames: must be a number"),
        ("frames = 200", "snr_db = 20", r"did you mean sensing\.snr_db"),
        ("subcarriers = 128", "subcarriers = 128.5", r"ofdm\.subcarriers: must be a valid integer"),
        ("symbols = 64", "symbols = 1", r"ofdm\.symbols: .*no velocity"),
        ("subcarriers = 128", "subcarriers = 1", r"ofdm\.subcarriers: .*no position"),
        ("subcarriers = 128", "subcarriers = 1e9", "less than or equal to 16384"),
        ('scheme = "optimized"', "scheme = optimized", "double quotes"),
        ('scheme = "optimized"', 'scheme = "best"', r"planner\.scheme: must be 'optimized'"),
        ('modes = ["slf-grid"', 'modes = ["slf-bfp1"', "from 2 to 16"),
        ('modes = ["slf-grid"', 'modes = ["plf-fft64"', "at least 128 points"),
        ("position_m = [40, 35]", "position_m = [400, 35]", r"outside sensing\.area_m"),
        ("velocity_mps = [15, 15]", "velocity_mps = [30, 15]", "max_speed_mps"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    (tmp_path / "s.toml").write_text(CLEAN.replace(old, new, 1))
    line = CLEAN[: CLEAN.index(old)].count("\n") + 1
    with pytest.raises(InputError, match=rf"s\.toml, line {line}: .*{message}"):
        load_scenario(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", r"at least one \[\[tx\]\]"),
        (b"[tx]\nposition_m = [0, 0]", "double brackets"),
        (b"seed = 1\nSeed = 2", "seed: given twice"),
        (b"PK\x03\x04\0\0\x80", "not a TOML text file"),
    ],
)
def test_files_that_are_no_scenario(tmp_path, content, message):
    (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "s.toml")


def test_a_table_given_as_an_override_keeps_its_other_keys():
    sensing = load_scenario(EXAMPLES / "radar.toml", {"sensing": {"max_speed_mps": 40}}).sensing
    assert (sensing.max_speed_mps, sensing.noise_dbm) == (40, -123)


def test_set_takes_toml_values_bare_words_and_numbered_entries():
    settings = [
        "Sensing.SNR_db=16",
        "planner.scheme=TDB",
        "fusion.modes=slf,PLF",
        "tx.power_dbm=40",
    ]
    settings += ["rx2.loss=0.5", "rx.3.position_m=[0, 99]", "fronthaul.deadline_s=none"]
    scenario = load_scenario(None, parse_settings(settings))
    assert (scenario.sensing.snr_db, scenario.planner.scheme) == (16, "tdb")
    assert scenario.fusion.modes == ("slf", "plf")
    assert [tx.power_dbm for tx in scenario.tx] == [40, 40]
    assert [link.loss for link in scenario.links] == [0, 0.5, 0]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("snr", "write KEY=VALUE"),
        ("sensing.snr_db=16,5", "with a point"),
        ("rx.0.loss=1", "counted from 1"),
        ("seed.x=1", "no table"),
        ("rx.1.position_m=[40, 35]", "within 1 m of rx1"),
        ("fault.1={node='rx9', frame=1}", "no node is called 'rx9'"),
    ],
)
def test_a_bad_setting_is_named(setting, message):
    with pytest.raises(InputError, match=message):
        load_scenario(None, parse_settings([setting]))


@pytest.mark.parametrize(
    ("vector", "is_doubtful"),
    [("[80,5, 80]", True), ("[80, 80,5]", True), ("[80,80,5]", False), ("[80, 80, 5]", False)],
)
def test_a_decimal_comma_that_reads_as_a_height_is_warned_of(tmp_path, caplog, vector, is_doubtful):
    (tmp_path / "s.toml").write_text(CLEAN.replace("[80, 80]", vector))
    load_scenario(tmp_path / "s.toml", parse_settings([f"tx.1.position_m={vector}"]))
    assert caplog.text.count("is read as three values") == 2 * is_doubtful


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_every_example_survives_being_written_out(tmp_path, path):
    text = scenario_text(load_scenario(path))
    (tmp_path / "s.toml").write_text(text)
    again = load_scenario(tmp_path / "s.toml")
    keys = ("planner.sidelobe_delay_bins", "planner.sidelobe_doppler_bins")
    window = dict(zip(keys, load_scenario(path).sidelobe_window_bins, strict=True))
    assert again == load_scenario(path, window)
