import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from isacnet import __version__
from isacnet._cli import main
from isacnet._input.plan_file import write_plan
from scenarios import paper_plan

ROOT = Path(__file__).parents[2]
QUICK = ("--backend", "inline", "--plan", "given.npz", "--set", "frames=30")


@pytest.fixture
def isacnet(tmp_path, monkeypatch, capsys):
    """Runs the command line in an empty folder, and returns its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    write_plan(tmp_path / "given.npz", paper_plan())

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["isacnet", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        return (ended.value.code, *capsys.readouterr())

    return call


def strict_json(path):
    return json.loads(Path(path).read_text(), parse_constant=lambda word: pytest.fail(word))


def test_a_run_writes_a_folder_that_adds_up_and_runs_again(isacnet):
    status, output, _ = isacnet("run", *QUICK, "--modes", "slf,plf", "--set", "sensing.snr_db=20")
    assert status == 0
    assert "plf" in output
    (folder,) = Path("results").iterdir()
    summary = strict_json(folder / "summary.json")
    with (folder / "frames.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["mode"] == "plf"]
    errors_m = [
        np.hypot(*(float(r[f"{a}_m"]) - float(r[f"true_{a}_m"]) for a in "xy")) for r in rows
    ]
    mode = summary["modes"]["plf"]
    assert [int(row["frame"]) for row in rows] == list(range(summary["frames"]))
    assert mode["position_rmse_m"] == pytest.approx(np.sqrt(np.mean(np.square(errors_m))))
    assert mode["position_p95_m"] == pytest.approx(np.percentile(errors_m, 95))
    ratios = np.divide(errors_m, [float(row["position_bound_m"]) for row in rows])
    assert mode["position_median_m"] == pytest.approx(np.median(errors_m))
    assert mode["position_normalised_error"] == pytest.approx(np.sqrt(np.mean(ratios**2)))
    assert mode["position_outlier_share"] == np.mean(ratios > 5)
    assert mode["fronthaul_bps"] == pytest.approx(800 * mode["wire_bytes_per_frame"])
    assert summary["modes"]["slf"]["payload_bytes_per_frame"] == 16 * sum(
        summary["plan"]["sensing_res"]
    )

    assert (
        isacnet("run", str(folder / "scenario.toml"), "--backend", "inline", "--out", "again")[0]
        == 0
    )
    assert Path("again/frames.csv").read_bytes() == (folder / "frames.csv").read_bytes()


@pytest.mark.slow
def test_a_saved_plan_meets_every_constraint_when_checked_from_scratch(isacnet):
    status, output, _ = isacnet("plan", "--out", "p")
    assert status == 0
    assert "gap" in output.lower()
    plan, summary = np.load("p/plan.npz"), strict_json("p/summary.json")
    sensing, data = plan["sensing_power_w"], plan["data_power_w"]
    assert ((sensing > 0).sum(0) + (data > 0).sum((0, 1))).max() == 1
    assert (sensing.sum((1, 2)) + data.sum((1, 2, 3)) <= 10**1.3 * (1 + 1e-9)).all()
    assert np.log2(1 + data * plan["channel_gain"] / 1e-11).sum() / 8192 >= 5
    surface = np.abs(np.fft.fft2(sensing)) / sensing.sum((1, 2), keepdims=True)
    surface[:, 0, 0] = 0
    assert surface[:, np.r_[-32:33]][:, :, np.r_[-12:13]].max() <= 10 ** (-10 / 20) * (1 + 1e-6)
    assert summary["plan"]["crb_lower_bound"] <= summary["plan"]["crb"] < 0.09
    assert "modes" not in summary
    assert np.array_equal(loadmat("p/plan.mat")["data_power_w"], data)
    assert isacnet("run", *QUICK, "--plan", "p/plan.mat", "--modes", "plf")[0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run --set sensing.snr=3", "did you mean snr_db"),
        ("run --modes slf,pfl", "unknown mode 'pfl'"),
        ("run missing.toml", "cannot read missing.toml"),
        ("run --backend dask", "must be ray or inline"),
        ("run --set target=[]", "[[target]] is required"),
        ("run --set sensing.area_m=[[-9e3,9e3],[-70,70]]", "delays alias"),
        ("run --set sensing.max_speed_mps=500", "Dopplers alias"),
        (
            "run --set ofdm.subcarriers=16384 --set sensing.max_speed_mps=290 "
            "--set sensing.area_m=[[-600,600],[-600,600]]",
            "links x delay-Doppler cells",
        ),
        (
            "run --set sensing.link_budget=radar --set sensing.noise_dbm=-200 "
            "--set tx.power_dbm=200",
            "the limit is 200 dB",
        ),
        ("run --out given.npz/below", "cannot write to"),
        ("run --plan given.npz --set tx.power_dbm=30", "the plan spends"),
        ("run --plan given.npz --set ofdm.symbols=32", "has shape"),
        ("run --plan given.npz --set planner.sidelobe_db=-13", "misses planner.sidelobe_db"),
        ("run --backend inline --set downlink.min_rate_bps_hz=9", "downlink.min_rate_bps_hz"),
        ("plan --set downlink.min_rate_bps_hz=9", "downlink.min_rate_bps_hz"),
        ("init nothing", "nothing is called"),
        ("report .", "holds no results"),
    ],
)
def test_a_bad_request_gets_one_line_and_leaves_nothing(isacnet, monkeypatch, arguments, message):
    monkeypatch.setattr("isacnet_nodes.backends.launch.ray_session", lambda *_: pytest.fail("Ray"))
    status, output, errors = isacnet(*arguments.split())
    assert (status, output, len(errors.splitlines())) == (2, "", 1)
    assert message in errors
    assert not list(Path().glob("results/*"))


@pytest.mark.slow
def test_earlier_results_go_only_with_force_and_only_once_the_request_is_good(isacnet):
    run = ("run", *QUICK, "--modes", "plf", "--out", "o")
    isacnet(*run, "--record")
    Path("o/notes.txt").write_text("mine")
    before = Path("o/frames.csv").read_bytes()
    assert isacnet(*run)[0] == 2
    impossible = ("--set", "downlink.min_rate_bps_hz=9")
    assert isacnet("run", "--backend", "inline", "--out", "o", "--force", *impossible)[0] == 2
    assert Path("o/frames.csv").read_bytes() == before
    assert isacnet(*run, "--force", "--set", "seed=2")[0] == 0
    assert Path("o/frames.csv").read_bytes() != before
    assert Path("o/notes.txt").exists()
    assert not Path("o/echoes.npz").exists()


def test_force_never_replaces_a_scenario_that_the_user_wrote(isacnet):
    isacnet("init")
    before = Path("scenario.toml").read_bytes()
    assert isacnet("run", "scenario.toml", *QUICK, "--out", ".", "--force")[0] == 2
    assert Path("scenario.toml").read_bytes() == before


@pytest.mark.slow
def test_init_writes_an_example_with_its_data_and_overwrites_nothing(isacnet):
    assert isacnet("init", "free-space")[0] == 0
    assert isacnet("init", "free-space")[0] == 2
    arguments = ("free-space.toml", "--backend", "inline", "--set", "frames=5", "--out", "o")
    assert isacnet("run", *arguments)[0] == 0
    assert Path("o/paths.npz").read_bytes() == Path("free_space.npz").read_bytes()


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "isacnet", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "ray", "cvxpy", "matplotlib", "pydantic"}


@pytest.mark.slow
def test_the_wheel_holds_all_that_a_run_needs(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True, timeout=120)
    (wheel,) = tmp_path.glob("*.whl")
    subprocess.run([sys.executable, "-m", "zipfile", "-e", wheel, tmp_path / "site"], check=True)
    script = (
        "import sys, isacnet; "
        "isacnet.run(isacnet.load_scenario(None, {'frames': 3}), backend='inline', out='o'); "
        "print(*(m.__file__ for n, m in sys.modules.items() if n.startswith('isacnet')), sep='\\n')"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    options = {"cwd": tmp_path, "env": environment, "text": True, "timeout": 120}
    loaded = subprocess.check_output([sys.executable, "-c", script], **options).splitlines()
    assert all(path.startswith(str(tmp_path)) for path in loaded)
    assert (tmp_path / "o/report.html").exists()
    assert (tmp_path / "site/isacnet/py.typed").exists()


def test_the_version_is_told_without_loading_anything_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "isacnet", "--version"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    assert done.stdout == f"isacnet {__version__}\n" and "numpy" not in done.stderr
