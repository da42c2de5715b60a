"""What a long plan prints where standard error is not a terminal."""

import re

import pytest

import isacnet
from scenarios import paper


@pytest.fixture(autouse=True)
def frequent_lines(monkeypatch):
    monkeypatch.setattr("isacnet._progress._PLAIN_LINE_EVERY_S", 0.005)


@pytest.mark.parametrize(
    ("scheme", "stage"),
    [
        ("optimized", r"thinning the masks, round \d+ of 60"),
        ("paper", r"mask step \d+ of at most 12"),
    ],
)
def test_a_plan_names_its_stage(capsys, scheme, stage):
    scenario = paper(ofdm={"subcarriers": 24, "symbols": 8}, user=[], planner={"scheme": scheme})
    isacnet.plan(scenario, progress=True)
    assert re.search(rf"^{scheme} \({stage}\): \d+ s so far$", capsys.readouterr().err, re.M)
