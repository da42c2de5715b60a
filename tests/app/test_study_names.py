"""What a study's points are called: counts of stations, numbers, other scripts and encodings."""

import os
import subprocess
import sys
import warnings

import pytest

import isacnet
from isacnet._report import fonts
from isacnet._study.study_file import load_study

QUICK = {"planner.scheme": "random", "planner.random_density": 0.02}
RX = [{"position_m": place} for place in ([80, 80], [-80, -80], [0, 100], [0, -100], [100, 0])]
NAMED = """frames = 0
modes = ["slf"]
[set]
planner.scheme = "random"
planner.random_density = 0.02
[[sweep.level]]
name = "{}"
"""


def bounds_study(sweep, **settings):
    spec = {"scenario": "radar", "frames": 0, "modes": ["slf"], "sweep": sweep}
    return isacnet.study(spec | {"set": QUICK | settings}, backend="inline")


@pytest.mark.parametrize(
    "sweep",
    [
        {"rx.count": [2, 3, 5]},
        {"rx": [RX[:2], RX[:3], RX]},
        {"receivers": [{"name": count, "rx": RX[:count]} for count in (2, 3, 5)]},
    ],
)
def test_the_number_of_stations_is_a_numeric_axis(sweep):
    result = bounds_study(sweep, rx=RX)
    counts, bounds_m = isacnet.figures(result)["bounds"].axes[0].lines[0].get_data()
    assert counts.tolist() == [2, 3, 5] and bounds_m[0] > bounds_m[1] > bounds_m[2]


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"rx.count": [2, 3]}, r"first so many of the 2 \[\[rx\]\]"),
        ({"level": [{"sensing.snr_db": 20}]}, "every case needs a name"),
    ],
)
def test_slips(sweep, message):
    with pytest.raises(isacnet.InputError, match=message):
        bounds_study(sweep)


def test_a_longer_frame_gains_only_at_a_steady_power():
    sweep = {"ofdm.symbols": [14, 56]}
    assert "tx.average_power_dbm" in bounds_study(sweep).warnings[-1]
    steady = bounds_study(sweep, **{"tx.average_power_dbm": 30})
    assert not any("energy" in warning for warning in steady.warnings)
    assert steady["nominal_position_bound_m"][1] < 0.65 * steady["nominal_position_bound_m"][0]


@pytest.mark.parametrize(
    ("name", "encoding"), [("数据", "gbk"), ("在表", "cp932"), ("Fië", "cp1252")]
)
def test_a_name_in_an_unknown_encoding_is_refused_but_a_comment_is_not(tmp_path, name, encoding):
    (path := tmp_path / "s.toml").write_bytes(NAMED.format(name).encode(encoding))
    with pytest.raises(isacnet.InputError, match=r"line 7: .*encoding cannot be told"):
        load_study(path, {}, False)
    path.write_bytes((NAMED.format("a") + f"# {name}\n").encode(encoding))
    assert load_study(path, {}, False).points[0].labels == {"level": "a"}


def test_a_character_with_no_font_gets_one_plain_warning(caplog):
    name = "a\U0010fffd"  # of private use, so that no machine has a font for it
    result = bounds_study({"level": [{"name": name}]})
    with warnings.catch_warnings(action="error"):
        figure = isacnet.figures(result)["bounds"]
        figure.draw_without_rendering()
    assert figure.axes[-1].get_xticklabels()[0].get_text() == "a<10FFFD>"
    assert caplog.text.count("no font") == 1
    # matplotlib's other fonts have a watch, which its default lacks.
    assert len(fonts.families_for("\N{WATCH}")) == 2 and not fonts.font_warning("\N{WATCH}")


@pytest.mark.slow
def test_the_command_line_under_an_ascii_locale(tmp_path):
    (tmp_path / "étude.toml").write_text(NAMED.format("Fië"), encoding="utf-8")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "isacnet", "study", "étude.toml", "--backend", "inline"]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | ascii_only, capture_output=True, timeout=120
    )
    assert done.returncode == 0 and b"Fi\\xeb" in done.stdout, done.stderr
    assert isacnet.load_result(*tmp_path.glob("results/étude-*"))["level"] == "Fië"
