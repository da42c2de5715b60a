"""The `fit` of an estimate, which needs no truth."""

import numpy as np
import pytest

from scenarios import paper, run

MODES = ("slf", "slf-bfp3", "plf", "plf-ls", "plf-fft512", "plf-top4")


def shares(word, scenario, *modes):
    found = run(scenario, *modes).estimates
    return {name: np.mean(rows.fit[rows.status == "ok"] == word) for name, rows in found.items()}


@pytest.mark.parametrize("snr_db", [26, 60, 120])
def test_clean_frames_are_good(snr_db):
    found = shares("good", paper(frames=60, sensing={"snr_db": snr_db}), *MODES)
    assert min(found.values()) >= 0.98, found


def test_noise_is_weak():
    found = shares("weak", paper(frames=60, sensing={"snr_db": -100}), "slf", "plf", "plf-top4")
    assert min(found.values()) >= 0.9, found


@pytest.mark.parametrize(
    "changes",
    [
        {"channel": {"direct_path": True}},
        {"rx": [{"position_m": [80, 80], "clock_offset_s": 1e-7}, {"position_m": [-80, -80]}]},
    ],
    ids=["a direct path that is not removed", "a clock offset"],
)
def test_what_the_model_does_not_fit_is_poor(changes):
    found = shares("poor", paper(frames=20, **changes), "slf", "plf", "plf-top4")
    assert min(found.values()) >= 0.95, found


def test_below_its_threshold_a_modes_gross_errors_are_the_frames_that_are_not_good():
    rows = run(paper(frames=300, sensing={"snr_db": 17}), "plf").estimates["plf"]
    off = np.linalg.norm((rows.state - rows.truth)[:, :2], axis=1) / rows.position_bound_m
    assert np.mean(off > 8) > 0.1
    assert np.mean(rows.fit[off > 8] != "good") > 0.9
    assert np.mean(rows.fit[off < 2] == "good") > 0.85  # in the rest a link's report was false
