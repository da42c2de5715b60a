"""The sentence that ends a run, and the table that a terminal shows while it goes on."""

import os
import re
import select
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from isacnet._input.plan_file import write_plan
from isacnet._results.rows import FrameRow, LinkRow, read_rows
from isacnet._results.standings import Standings
from isacnet._results.summary import DetectionSummary, ModeSummary, RunSummary
from isacnet._results.tables import number
from isacnet._results.trade_off import trade_off
from scenarios import paper, paper_plan, run


def errors(frames=200, seed=0):
    return np.random.default_rng(seed).rayleigh(size=(frames, 2))


def made_up(**modes):
    """Each mode is its load and its errors (frames, 2), which are NaN for no estimate."""
    summary, scores = RunSummary({}, "inline", None), {}
    for name, (load_bps, sizes) in modes.items():
        found = np.isfinite(sizes[:, 0])
        scores[name] = np.column_stack([np.arange(len(sizes)), sizes])[found]
        rmses = np.sqrt(np.mean(sizes[found] ** 2, 0)) if found.any() else (None, None)
        statuses = {"ok": found.sum(), "missed": (~found).sum()}
        summary.modes[name] = ModeSummary(
            found.sum(), statuses, *rmses, *[None] * 8, load_bps, {}, None, None
        )
    return summary, scores


def test_it_names_the_cheapest_mode_that_is_surely_near_the_costliest():
    base = errors()
    rare = np.where(np.arange(200)[:, None] == 7, 17, base)  # its RMSE is within, but by luck
    slow = base * [1, 3]
    summary, scores = made_up(
        a=(1000, base), b=(100, 1.2 * base), c=(50, rare), d=(20, slow), e=(10, 9 * base)
    )
    assert summary.modes["c"].position_rmse_m < 1.5 * summary.modes["a"].position_rmse_m
    assert trade_off(summary, scores) == (
        "b is the cheapest mode that stays within 1.5 times the errors of a: it sends 10.0 times "
        "fewer bits, for 1.20 times the position RMSE (95% interval 1.20 to 1.20)."
    )


@pytest.mark.parametrize(
    ("factor", "frames", "words"),
    [
        (4, 200, "No cheaper mode surely stays .* b comes closest: it sends 25% fewer .* 4.00 "),
        ([1, 4], 200, "No cheaper .* its velocity RMSE is 4.00 to 4.00 times"),
        (0.5, 200, "b is the cheapest mode, and no other is surely more accurate"),
        (1, 29, "b sends the fewest bits, but it takes 30 frames .* there are 29"),
        (np.nan, 200, "a is the only mode to choose; b misses too many targets"),
    ],
)
def test_other_outcomes(factor, frames, words):
    base = errors(frames)
    assert re.match(words, trade_off(*made_up(a=(4, base), b=(3, base * factor))))


def test_with_one_mode_or_no_truth_no_loss_is_claimed():
    assert trade_off(*made_up(a=(4, errors()))) == ""
    summary, scores = made_up(a=(4, np.nan * errors()), b=(3, np.nan * errors()))
    assert "unknown, since there is no truth" in trade_off(
        replace(summary, has_truth=False), scores
    )


def test_it_tells_what_the_rmse_leaves_out_and_of_warnings_that_bear_on_it():
    base, frame = errors(), np.arange(200)[:, None]
    few, many = (np.where(frame < count, np.nan, base) for count in (4, 40))
    summary, scores = made_up(a=(9, base), b=(3, few), c=(1, many))
    summary.modes["b"] = replace(summary.modes["b"], detection=DetectionSummary(0.98, 0.25, 1))
    said = trade_off(summary, scores)
    assert said.startswith("b is") and "c misses too many targets" in said
    assert "no estimate (2% in b) and false alarms per frame (0.250 in b)" in said
    for warning, bears in (
        ("gross errors raise the RMSE in c (9 outliers). Such a mode is low", False),
        ("gross errors raise the RMSE in c, b (9 outliers). Such", True),
        ("the target lies outside the area", True),
    ):
        assert ("warnings" in trade_off(replace(summary, warnings=[warning]), scores)) == bears


@pytest.mark.parametrize("frames", [100, pytest.param(3000, marks=pytest.mark.slow)])
def test_the_interval_holds_the_true_ratio_19_times_in_20(frames):
    covered = []
    for seed in range(100):
        shared, own = np.random.default_rng(seed).standard_normal((2, frames, 2, 2))
        a, b = np.linalg.norm([shared, shared + 0.75 * own], axis=-1)
        ends = re.search(r"interval (\S+) to (\S+)\)", trade_off(*made_up(a=(2, a), b=(1, b))))
        covered.append(float(ends[1]) <= 1.25 <= float(ends[2]))
    assert 88 <= sum(covered) < 100


def test_the_standings_end_at_the_summarys_figures(tmp_path, no_report):
    result = run(paper(frames=20, fronthaul={"loss": 0.3}), "slf", "plf", out=tmp_path)
    standings = Standings(result.scenario)
    standings.add(
        read_rows(tmp_path / "frames.csv", FrameRow), read_rows(tmp_path / "fronthaul.csv", LinkRow)
    )
    for row, mode in zip(standings.table().rows, result.summary.modes.values(), strict=True):
        assert row[1:] == [
            number(mode.position_rmse_m),
            number(mode.velocity_rmse_mps),
            number(mode.missing_share, 100, ".1f"),
            number(mode.fronthaul_bps, 1e-3),
        ]


@pytest.mark.slow
def test_a_terminal_shows_the_modes_as_they_stand_and_ends_with_the_answer(tmp_path):
    ours, theirs = pytest.importorskip("pty").openpty()
    write_plan(tmp_path / "plan.npz", paper_plan())
    command = "run --backend inline --plan plan.npz --realtime --set sensing.snr_db=16"
    shown, deadline = b"", time.monotonic() + 120
    with subprocess.Popen(
        [sys.executable, "-m", "isacnet", *command.split()],
        cwd=tmp_path,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "80"},
        stdout=theirs,
        stderr=theirs,
    ) as process:
        while process.poll() is None or select.select([ours], [], [], 0)[0]:
            assert time.monotonic() < deadline, "waited 120 s for the run"
            shown += os.read(ours, 65536) if select.select([ours], [], [], 0.1)[0] else b""
    os.close(ours), os.close(theirs)
    assert process.returncode == 0
    live, _, last = re.sub(r"\x1b\[[\d;?]*\w", "", shown.decode()).partition("\nAccuracy and")
    rows = re.findall(r"^plf +(\S+) +\S+ +0\.0 +(\S+)\s*$", live, re.M)
    assert len(set(rows)) > 2
    assert re.search(rf"^plf +{rows[-1][0]} .* {rows[-1][1]}\s*$", last, re.M)
    assert re.search(r"plf-top4 is the cheapest mode [^;]*\)\.$", " ".join(last.split()))
