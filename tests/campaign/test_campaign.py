"""The campaign. To chase a seed, run `python -m campaign SEED` in tests/."""

from functools import cache

import pytest

from campaign.draw import QUICK_SEEDS, SLOW_SEEDS, draw
from campaign.judgements import verdict_on
from campaign.pooled import add_up, pooled_faults

ONCE_FAULTY = (159, 327)
# Seed 0 alone takes a third of the time of the first thirty.
QUICK = (*QUICK_SEEDS[1:], *ONCE_FAULTY)
SLOW = tuple(seed for seed in (*QUICK_SEEDS, *SLOW_SEEDS) if seed not in QUICK)
LONG = [pytest.mark.slow, pytest.mark.long]


@cache
def verdict_of(seed):
    return verdict_on(draw(seed))


@pytest.mark.parametrize("seed", [*QUICK, *(pytest.param(seed, marks=LONG) for seed in SLOW)])
def test_a_scenario_has_no_fault(seed):
    assert not verdict_of(seed).faults


@pytest.mark.parametrize("seeds", [QUICK, pytest.param(SLOW, marks=LONG)], ids=["quick", "slow"])
def test_what_may_fail_now_and_then_is_rare(seeds):
    figures = add_up(map(verdict_of, seeds))
    notes = [f"seed {seed}, {note}" for seed in seeds for note in verdict_of(seed).notes]
    assert not pooled_faults(figures), "\n".join(notes)
    # Nor does the campaign pass by judging next to nothing.
    for judged in ("bounds", "searches, up to 5 targets", "frames above threshold", "comparisons"):
        assert figures[judged] >= len(seeds) / 2, judged
