"""From made-up results of the fusion center to rows, and from the rows' file to the summary."""

import csv

import numpy as np
import pytest

from isacnet._results.cautions import tally_warnings
from isacnet._results.estimates import read_estimates
from isacnet._results.rows import FrameRow, LinkRow, RowWriter
from isacnet._results.scoring import Scorer
from isacnet._results.summary import RunSummary
from isacnet._results.tally import tally_run
from isacnet_model.channel.scene import Truth
from isacnet_model.pilots import Pilots
from isacnet_nodes.conductor import FrameOutcome
from isacnet_nodes.job import Job
from isacnet_nodes.schedule import Schedule
from isacnet_nodes.wire.messages import ModeResult
from scenarios import example, paper, random_powers

SEVERAL = {"modes": ["slf"], "max_targets": 3}


def result(states, status="ok", **more):
    """With `track_ids`, each track lies at its estimate and has unit covariance."""
    states = np.array(states, float)
    tracks = [np.vstack([one, np.eye(len(one))]) for one in states if "track_ids" in more]
    return ModeResult(status, states.tobytes(), np.array(tracks).tobytes(), **more)


def score(folder, scenario, truth, results):
    """The summary and the estimates of `slf`, at true states (T, 6) that stay as they are."""
    known = None if truth is None else Truth(np.array(truth, float), None)
    scorer, dimensions = Scorer(Job(scenario), lambda _: known), len(scenario.sensing.area_m)
    schedule = Schedule(0, 0, (), (Pilots.from_powers(random_powers(scenario, 9), 1),))
    RowWriter(folder / "fronthaul.csv", LinkRow, dimensions).close()
    writer = RowWriter(folder / "frames.csv", FrameRow, dimensions)
    for frame, one in enumerate(results):
        writer.write(scorer.rows([FrameOutcome(frame, schedule, 0, set(), modes=(one,))])[0])
    writer.close()
    summary = RunSummary({}, "inline", None)
    tally_run(folder, scenario, summary)
    return summary, read_estimates(folder, len(results))["slf"]


def first_row(folder):
    with (folder / "frames.csv").open() as file:
        return next(csv.DictReader(file))


def test_heights_count_in_the_rmse_but_not_in_the_category(tmp_path):
    found = result([[1.3, 2, 54, 4, 5, 8]], track_ids=(7,))
    scenario = example("heights", fusion__modes=["slf"], ofdm__subcarriers=16384)
    summary, rows = score(tmp_path, scenario, [[1, 2, 50, 4, 5, 6]], [found])
    mode, row = summary.modes["slf"], first_row(tmp_path)
    assert mode.position_rmse_m == pytest.approx(np.hypot(0.3, 4))
    assert (mode.velocity_rmse_mps, mode.ts22137_category) == (2, 4)
    assert mode.tracking.mean_nees == pytest.approx(0.09 + 16 + 4)
    assert rows.state.tolist() == rows.track.tolist() == [[1.3, 2, 54, 4, 5, 8]]
    names = ("z_m", "true_z_m", "track_z_m", "vz_mps", "true_vz_mps", "track_vz_mps", "track_id")
    assert [float(row[name]) for name in names] == [54, 50, 54, 8, 6, 8, 7]


def test_a_planar_run_has_no_heights_in_its_rows(tmp_path):
    scenario = paper(fusion={"modes": ["slf"]})
    _, rows = score(tmp_path, scenario, [[1, 2, 50, 4, 5, 6]], [result([], "too_few_links")])
    assert rows.truth.tolist() == [[1, 2, 4, 5]] and rows.track_id.tolist() == [-1]
    assert rows.state.shape == rows.track.shape == (1, 4)
    assert not [name for name in first_row(tmp_path) if "z_m" in name]


def test_crossing_targets_are_told_apart_by_velocity_and_switches_are_counted(tmp_path):
    truth = [[0, 0, 0, 10, 0, 0], [0.1, 0, 0, -10, 0, 0]]
    states = [[0.1, 0, 10, 0], [0, 0, -10, 0]]  # each at the other's place
    results = [result(states, track_ids=ids) for ids in ((0, 1), (0, 1), (0, 2), (2, 0))]
    results.insert(2, result([], "no_detection"))
    summary, rows = score(tmp_path, paper(fusion=SEVERAL), truth, results)
    assert summary.modes["slf"].velocity_rmse_mps == 0
    assert summary.modes["slf"].tracking.id_switches == 3
    assert rows.track_id[rows.target == 1].tolist() == [1, 1, -1, 2, 0]


def test_a_wrong_velocity_never_undoes_a_match(tmp_path):
    truth = [[0, 0, 0, 25, 0, 0], [50, 0, 0, 0, 0, 0]]
    found = result([[56, 0, 0, 0], [4, 0, -25, 0]])
    _, rows = score(tmp_path, paper(fusion=SEVERAL), truth, [found])
    assert (rows.target.tolist(), rows.status.tolist()) == ([0, 1, -1], ["ok", "missed", "ok"])


@pytest.mark.parametrize("truth", [None, [[0] * 6, [50, 0, 0, 0, 0, 0]]])
def test_an_ambiguous_target_has_a_row_beside_the_others(tmp_path, truth):
    _, rows = score(tmp_path, paper(fusion=SEVERAL), truth, [result([[0] * 4], "ambiguous")])
    assert rows.status.tolist() == ["ok", "ambiguous"]


def test_capped_frames_are_counted_once_each(tmp_path):
    results = [result([[0] * 4, [9] * 4], capped=capped) for capped in (True, False, True)]
    summary, _ = score(tmp_path, paper(fusion=SEVERAL), None, results)
    assert summary.modes["slf"].capped_frames == 2
    (warning,) = tally_warnings(summary)
    assert "hit its limit in 2 frames of slf" in warning
