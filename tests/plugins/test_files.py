"""`--plugin`, entry points, the starter and the examples."""

import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import isacnet
from isacnet._input import plugins
from users_code import small, study_of

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.py"))
RUN = "run small.toml --backend inline --out out"
MODE = """
import numpy as np
import isacnet

class Mine(isacnet.Mode):
    name = "mine"
    def encode(self, samples, context):
        return samples.astype("<c8").tobytes()
    def decode(self, payload, context):
        return np.frombuffer(payload, "<c8")
"""


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.mark.slow
def test_the_starter_and_the_examples_work_and_their_report_needs_none_of_them(command):
    assert command("init plugin")[0] == 0
    files = ["plugin.py", *(Path(shutil.copy(path, ".")).name for path in EXAMPLES)]
    assert max(len(Path(file).read_text().splitlines()) for file in files) < 60
    third = "--set rx.3.position_m=[0,-110] --set frames=40 --set sensing.snr_db=22"
    options = "".join(f" --plugin {file}" for file in files)
    assert command(f"{RUN} {third} --set planner.scheme=edges {options}")[0] == 0
    modes = summary()["modes"]
    assert list(modes) == ["slf", "half-floats", "median", "one-bit", "small-top8"]
    for mode in modes.values():
        assert 0.7 < mode["position_rmse_m"] / mode["position_bound_m"] < 1.4
    assert modes["small-top8"]["receivers"]["rx1"]["payload_bytes_per_frame"] == 2 * 8 * 4
    for file in files:
        Path(file).write_text("raise SystemExit(9)")
    status, output, _ = command("report out")
    assert status == 0 and "one-bit" in output


@pytest.mark.slow
def test_the_starter_and_the_examples_work_with_an_array(command, no_report):
    assert command("init plugin")[0] == 0
    options = "".join(f" --plugin {file}" for file in ("plugin.py", *EXAMPLES))
    array = "--set rx.1.array.columns=4 --set rx.1.array.orientation_deg=[-135,0,0]"
    assert command(f"{RUN} {array} --set frames=60 --set sensing.snr_db=18 {options}")[0] == 0
    for name, mode in summary()["modes"].items():
        assert 0.7 < mode["position_median_m"] / mode["position_bound_m"] * 1.2 < 1.4, name


def test_modes_and_schemes_join_a_study_unless_some_are_named(command, tmp_path, no_report):
    command("init plugin")
    study_of(tmp_path, 'planner.scheme = ["random"]')

    def rows(options):
        line = f"study sweep.toml --backend inline --plugin plugin.py --out s --force {options}"
        assert command(line)[0] == 0
        with Path("s/results.csv").open() as file:
            return [f"{row['plan_scheme']} {row['mode']}" for row in csv.DictReader(file)]

    both = ["random slf", "random half-floats", "scattered slf", "scattered half-floats"]
    assert rows("") == both
    assert rows("--set fusion.modes=plf --set planner.scheme=random") == ["random plf"]


def test_schemes_join_a_comparison(command, monkeypatch, no_report):
    monkeypatch.setattr("isacnet._planning.built_in_schemes", lambda: ["random"])
    command("init plugin")
    assert command("plan small.toml --compare --plugin plugin.py --out out")[0] == 0
    assert list(summary()["comparison"]) == ["random", "scattered"]
    assert "scattered is not used" in command("plan small.toml --plugin plugin.py")[2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "cannot read it"),
        ("x = 1", "defines no isacnet.Mode"),
        ("def f(:", "SyntaxError"),
        ("import sys\nsys.exit(0)", 'bad.py", line 2'),
        ("import no_such_thing", "    import no_such_thing\n"),
        (MODE, "two modes are called 'mine', in"),
        (MODE + "class Other(Mine): pass", "two modes are called 'mine';"),
    ],
)
def test_a_bad_file_gets_one_message(command, text, message):
    Path("good.py").write_text(MODE)
    if text is not None:
        Path("bad.py").write_text(text)
    status, _, errors = command(f"{RUN} --plugin good.py --plugin bad.py")
    assert (status, errors.count("error: ")) == (2, 1)
    assert message in errors
    assert "plugins.py" not in errors


def test_each_file_has_its_own_neighbours(command, no_report):
    for name in ("one", "two"):
        Path(name).mkdir()
        Path(name, "naming.py").write_text(f"NAME = '{name}'")
        Path(name, "mode.py").write_text("import naming" + MODE.replace('"mine"', "naming.NAME"))
    assert command(f"{RUN} --plugin one/mode.py --plugin two/mode.py")[0] == 0
    assert list(summary()["modes"]) == ["slf", "one", "two"]


@pytest.mark.parametrize("name", ["trap", "trap.py", "trap:Mine", "trap.Mine"])
def test_no_file_brings_in_code(command, tmp_path, monkeypatch, name):
    Path("trap.py").write_text("open('sprung', 'w').close()" + MODE)
    monkeypatch.syspath_prepend(tmp_path)
    text = Path("small.toml").read_text()
    for changed in (text.replace('"slf"', f'"{name}"'), text.replace('"random"', f'"{name}"')):
        Path("small.toml").write_text(changed)
        assert command(RUN)[0] == 2
    for line in (f'modes = ["{name}"]', f'plugin = "{name}"', f'scenario = "{name}"'):
        Path("s.toml").write_text(f"{line}\n[sweep]\nseed = [1]")
        assert command("study s.toml --backend inline")[0] == 2
    assert not Path("sprung").exists()


@pytest.mark.slow
def test_entry_points_load_for_a_run_and_not_for_a_report(command, tmp_path, monkeypatch):
    Path("packaged.py").write_text(MODE)
    Path("p-1.dist-info").mkdir()
    Path("p-1.dist-info/METADATA").write_text("Name: p\nVersion: 1\n")
    Path("p-1.dist-info/entry_points.txt").write_text("[isacnet.plugins]\na = packaged\nb = gone\n")
    monkeypatch.syspath_prepend(tmp_path)
    plugins._installed.cache_clear()
    try:
        status, _, errors = command(f"{RUN} --modes mine")
        assert status == 0 and "the plug-in gone is left out" in errors
        plugins._installed.cache_clear()
        del sys.modules["packaged"]
        monkeypatch.setattr("isacnet._input.plugins.entry_points", lambda group: [])
        monkeypatch.setattr(sys, "argv", ["isacnet", "report", "out"])
        with pytest.raises(SystemExit, match="0"):
            isacnet._cli.main()
        assert not plugins._installed.cache_info().misses
    finally:
        plugins._installed.cache_clear()


DIGESTS = """
import collections, dataclasses, functools, pathlib
import numpy as np
import isacnet
from isacnet_nodes.portable import Portable

@functools.cache
def gain():
    return GAIN

@dataclasses.dataclass
class Mine(isacnet.Mode):
    setting: object
    def encode(self, samples, context):
        return gain() in {"a", "b", "c"}

GAIN = 1
settings = [
    1, 2, {"a", "b", "c"}, {"a", "b"}, np.zeros(4), np.zeros((2, 2)), np.mean, np.median, np.sin,
    np.cos, functools.partial(round, ndigits=1), functools.partial(round, ndigits=2), range(2),
    range(3), collections.deque([1]), collections.deque([2]), pathlib.Path("a"), pathlib.Path("b"),
    np.random.default_rng(1), np.random.default_rng(2), lambda x: x + 1, lambda x: x - 1,
]
for setting in settings:
    print(Portable(Mine(setting)).digest())
GAIN = 2
print(Portable(Mine(1)).digest())
for gain in (1, 2):
    exec("class Bare:\\n    def encode(self): return gain", names := {"gain": gain})
    print(Portable(names["Bare"]()).digest())
"""


def test_a_digest_tells_code_and_parameters_apart_and_is_the_same_in_every_process():
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", DIGESTS], env=os.environ | {"PYTHONHASHSEED": seed}, text=True
        ).split()
        for seed in "12"
    )
    assert first == second
    assert len(set(first)) == 25


def test_a_study_resumes_only_with_the_same_plugin(command, tmp_path, no_report):
    study_of(tmp_path)
    line = "study sweep.toml --backend inline --plugin mine.py --out s"
    Path("mine.py").write_text(MODE)
    assert command(line)[0] == 0
    assert "2 of 2 points are done" in command(line)[2]
    Path("mine.py").write_text(MODE.replace("<c8", "<c16"))
    status, _, errors = command(line)
    assert status == 2 and "different code" in errors
    assert not small().plugins
