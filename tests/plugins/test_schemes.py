import numpy as np
import pytest

import isacnet
from users_code import Lattice, small, study_of

MASK = Lattice().mask(small())


def test_a_mask_is_completed_as_given_and_a_missed_limit_is_reported(tmp_path):
    powers = MASK * np.random.default_rng(0).uniform(1, 5, MASK.shape)
    result = isacnet.plan(small(), mask=powers, out=tmp_path)
    plan, summary = result.plan, result.summary.plan
    for ours, theirs in zip(plan.sensing_power_w, powers, strict=True):
        np.testing.assert_allclose(ours / ours.sum(), theirs / theirs.sum())
    spent_w = plan.sensing_power_w.sum((1, 2)) + plan.data_power_w.sum((1, 2, 3))
    assert spent_w == pytest.approx([10**1.3] * 2, rel=1e-3)
    assert summary.rate_bps_hz == pytest.approx(3, rel=1e-3)
    assert summary.sidelobe_db == pytest.approx(0, abs=1e-6)
    for given in (result, tmp_path / "plan.npz", tmp_path / "plan.mat"):
        ran = isacnet.run(tmp_path / "scenario.toml", plan=given, backend="inline")
        assert any("the mask plan misses" in warning for warning in ran.summary.warnings)
    claimed = isacnet.Plan(plan.sensing_power_w, plan.data_power_w, plan.channel_gain, "optimized")
    with pytest.raises(isacnet.InputError, match="misses"):
        isacnet.run(small(), plan=claimed, backend="inline")


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (MASK[0], r"shape \(2, 64, 32\).*not bool of shape \(64, 32\)"),
        (MASK * 1j, "real powers"),
        ("comb", "not 'comb'"),
        (MASK - 0.5, "negative"),
        (MASK * 0, "no sensing REs"),
        (MASK | MASK[0], r"128 REs to more than one transmitter, first .* \(0, 0\)"),
        (MASK * (np.arange(32) == 0), "cannot fix both"),
        (np.stack([np.arange(2048) % 2 == p for p in (0, 1)]).reshape(2, 64, 32), "highest rate"),
    ],
)
def test_a_bad_mask_is_refused(mask, message):
    with pytest.raises(isacnet.InputError, match=message):
        isacnet.plan(small(), mask=mask)


def test_a_scheme_may_leave_the_choice_to_the_optimiser():
    scheme = Lattice(2)
    scheme.optimise_within = True
    used, allowed = isacnet.plan(small(), mask=scheme).plan.sensing_power_w, scheme.mask(small())
    assert not used[~allowed].any()
    assert np.count_nonzero(used) < allowed.sum() / 4


def test_a_study_sweeps_schemes_and_refuses_one_name_for_two(tmp_path):
    path = study_of(tmp_path, 'planner.scheme = ["random"]')
    swept = {"planner.scheme": ["random", Lattice()]}
    result = isacnet.study(path, overrides=swept, backend="inline")
    assert list(result["planner.scheme"]) == list(result["plan_scheme"]) == ["random", "lattice"]
    assert list(result["plan_meets_limits"]) == [True, False]
    assert result["plan_sensing_res"][1] == MASK.sum()
    with pytest.raises(isacnet.InputError, match="twice"):
        isacnet.study(path, overrides={"planner.scheme": [Lattice(4), Lattice()]}, backend="inline")


class Tiring(Lattice):
    plans = 0

    def mask(self, scenario):
        Tiring.plans += 1
        return super().mask(scenario)[: 2 if Tiring.plans < 3 else 1]


def test_replanning_asks_the_scheme_under_guard(tmp_path, no_report):
    scenario = small(20, planner__replan_every=4, planner__scheme=Tiring())
    with pytest.raises(isacnet.RunError, match=r"frame 8, the scheme lattice failed: .*shape"):
        isacnet.run(scenario, backend="inline", out=tmp_path)
    assert len((tmp_path / "frames.csv").read_text().splitlines()) == 1 + 8
    with pytest.raises(isacnet.RunError, match=r"^the scheme lattice failed"):
        isacnet.run(scenario, backend="inline")
