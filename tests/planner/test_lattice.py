"""Large grids, where the search keeps to a lattice and follows few samples."""

from dataclasses import replace

import numpy as np
import pytest

from isacnet_model.plan import summarise_plan
from isacnet_planner.few_samples import FewSamples
from isacnet_planner.lattice import Lattice
from isacnet_planner.planning import make_plan
from isacnet_planner.problem import Problem


def test_few_samples_on_a_lattice_are_those_of_a_plain_fft(small, problem_of):
    problem, draw = problem_of(small((900, 400), user=[])), np.random.default_rng(0)
    lattice = Lattice.drawn(problem.allowed, 60, draw)
    power = draw.random(lattice.take(problem.allowed).shape)
    sidelobes = problem.on(lattice).sidelobes
    few = sidelobes.in_play(draw.random((2, *sidelobes.limited.shape)) / 2 * sidelobes.limited)
    assert isinstance(few, FewSamples)
    plain = np.fft.fft2(lattice.spread(power)).swapaxes(1, 2)[:, : len(sidelobes.limited)]
    samples = few.samples(power)
    assert samples == pytest.approx(few.take(plain))
    assert sidelobes.samples(power) == pytest.approx(plain * sidelobes.limited)
    whole_field = problem.sidelobes.field(few.spread(samples))
    assert few.field(samples) == pytest.approx(lattice.take(whole_field))


def test_the_lattice_keeps_each_patterns_ends_and_enough_of_a_thin_one(small, problem_of):
    problem = problem_of(small((3276, 14), user=[]))
    blocks = problem.allowed & (np.arange(3276)[:, None] // 1638 == np.arange(2)[:, None, None])
    subcarriers = replace(problem, allowed=blocks).lattice().subcarriers
    assert {0, 1637, 1638, 3275} < set(subcarriers) and len(subcarriers) < 500
    thin = np.random.default_rng(0).random(blocks.shape) < 0.01
    assert replace(problem, allowed=thin).lattice().take(thin).sum() == thin.sum()


@pytest.mark.slow
def test_a_wide_carrier_loses_nothing_to_a_search_of_every_re(small, monkeypatch):
    scenario = small((1536, 28))
    narrowed = summarise_plan(scenario, make_plan(scenario))
    every = Lattice((1536, 28), np.arange(1536), np.arange(28))
    monkeypatch.setattr(Problem, "lattice", lambda _: every)
    whole = summarise_plan(scenario, make_plan(scenario))
    assert narrowed.crb_lower_bound < narrowed.crb < 1.002 * whole.crb
    assert narrowed.crb_lower_bound < whole.crb and narrowed.gap < 0.01
