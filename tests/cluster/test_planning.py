"""The planner as a node of its own."""

import pytest

import isacnet
from cluster.runs import assert_same_estimates, inline, small

MOVING = [{"position_m": [20, 15], "velocity_mps": [20, -10], "motion": "constant-velocity"}]


@pytest.mark.slow
@pytest.mark.usefixtures("local_ray")
def test_it_says_how_far_it_is_and_replans_as_it_does_inline(monkeypatch, capsys):
    monkeypatch.setattr("isacnet._progress._PLAIN_LINE_EVERY_S", 0.05)
    planner = {"scheme": "optimized", "sidelobe_db": -10, "replan_every": 20}
    scenario = small(frames=90, target=MOVING, planner=planner)
    on_ray = isacnet.run(scenario, backend="ray", progress=True)
    assert "planning (thinning the masks, round" in capsys.readouterr().err
    assert len(on_ray.summary.plans) > 2
    assert_same_estimates(on_ray, inline(scenario))
