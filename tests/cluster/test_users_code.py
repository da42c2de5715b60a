"""Users' code on Ray, whose processes can read none of its files."""

import json
import linecache
import shutil

import numpy as np
import pytest

import isacnet
from isacnet._input.plugins import load_files
from users_code import Lattice, faulty, small, study_of

NEIGHBOUR = """
import functools

@functools.cache
def form():
    return "<c8"
"""
MODE = """
import dataclasses
import numpy as np
import isacnet
{form}

@dataclasses.dataclass
class Mine(isacnet.Mode):
    name: str = "{name}"

    def encode(self, samples, context):
        return samples.astype(form()).tobytes()

    def decode(self, payload, context):
        return np.frombuffer(payload, form())
"""


@pytest.fixture
def modes(tmp_path):
    """One from a file that is gone, with its neighbour, and one from a notebook's cell."""
    (folder := tmp_path / "code").mkdir()
    (folder / "forms.py").write_text(NEIGHBOUR)
    imported = "import forms\nform = lambda: forms.form()"
    (folder / "mine.py").write_text(MODE.format(form=imported, name="filed"))
    load_files([folder / "mine.py"])
    shutil.rmtree(folder)
    linecache.clearcache()
    exec(MODE.format(form=NEIGHBOUR, name="cell"), cell := {"__name__": "__main__"})
    yield ["slf", "filed", cell["Mine"]()]
    load_files([])


def test_a_run_and_its_failure_are_the_same_on_both_backends(local_ray, modes, tmp_path):
    scenario = small(planner__scheme=Lattice(), fusion__modes=[*modes, faulty("encode", "exits")])
    scenario = isacnet.load_scenario(scenario, {"planner.replan_every": 1})
    messages, tables = [], []
    for backend in ("inline", "ray"):
        with pytest.raises(isacnet.RunError, match="frame 3 at rx") as caught:
            isacnet.run(scenario, backend=backend, out=tmp_path / backend)
        messages.append(str(caught.value).partition(": ")[2])
        tables.append((tmp_path / backend / "frames.csv").read_text())
    assert messages[0] == messages[1] and "sys.exit(0)" in messages[0]
    assert tables[0] == tables[1]
    rows = [line.split(",") for line in tables[1].splitlines()[1:]]
    place = tables[1].splitlines()[0].split(",").index("mode")
    by_mode = {
        name: [row[:place] + row[place + 1 :] for row in rows if row[place] == name]
        for name in ("slf", "filed", "cell")
    }
    assert len(by_mode["slf"]) == 3 and by_mode["slf"] == by_mode["filed"] == by_mode["cell"]
    summary = json.loads((tmp_path / "ray/summary.json").read_text())["modes"]
    assert len({summary[n]["receivers"]["rx1"]["payload_bytes_per_frame"] for n in by_mode}) == 1


@pytest.mark.slow
def test_a_study(local_ray, modes, tmp_path):
    encode = type(modes[-1]).encode
    overrides = {"fusion.modes": modes, "planner.scheme": Lattice()}
    result = isacnet.study(study_of(tmp_path), overrides=overrides, workers=1)
    errors_m = result["position_rmse_m"].reshape(2, 3)
    assert np.isfinite(errors_m).all() and (errors_m == errors_m[:, :1]).all()
    assert set(result["plan_scheme"]) == {"lattice"}
    assert type(modes[-1]).encode is encode  # what came back has not overwritten the class
    overrides = {"fusion.modes": faulty("fuse", "raises")}
    with pytest.raises(isacnet.RunError, match=r"(?s)faulty failed in frame 3.*return 1 / 0"):
        isacnet.study(study_of(tmp_path), overrides=overrides, workers=1)
