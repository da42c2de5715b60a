"""The search, against plain sums over the samples and a brute-force scan."""

import numpy as np
import pytest
from scipy import stats

import textbook
from fusion.test_fuser import Bench
from isacnet_fusion import boxes, ceilings, climb
from isacnet_fusion.box_scores import CEILING, HALF
from isacnet_fusion.detection import measured_threshold
from isacnet_fusion.estimate import Estimate, Verdict
from isacnet_fusion.search import search
from isacnet_model.geometry import Deployment
from isacnet_nodes.roles.kernels import load_kernels
from isacnet_signal import path_climb, summits, tables
from scenarios import example, lopsided, paper, run, stations


def evidence_of(bench, grids, mode="slf"):
    return bench.fuser.evidence([bench.contribution(grids, q, mode) for q in range(len(grids))])


def strengths(bench, grids, states):
    """(n,) the summed strengths of one target at each state, from the samples alone."""
    pilots, coordinates, total = bench.pilots, bench.deployment.coordinates(states), 0
    for link, (q, p) in enumerate(np.ndindex(len(grids), len(pilots.counts))):
        own = pilots.span(p)
        atoms = pilots.values[own] * np.exp(1j * coordinates[:, link] @ pilots.turn[own].T)
        heard = grids[q].ravel()[pilots.indices[own]]
        total += np.abs(atoms.conj() @ heard) ** 2 / pilots.total_power_w[p] / 1e-11
    return total


@pytest.mark.parametrize("needed_share", [0.5, 0.9])
def test_no_state_that_scores_enough_lies_outside_the_boxes_that_are_kept(needed_share):
    bench = Bench(paper(rx=stations([30, 20], [-80, -80])))  # one station inside the area
    grids = bench.grids([25, 28, 12, -20], 12, seed=3)
    evidence, draws = evidence_of(bench, grids), np.random.default_rng(0)
    states = draws.uniform(-1, 1, (20_000, 4)) * [70, 70, 30, 30]
    states = np.vstack([states, [25, 28, 12, -20] + draws.normal(size=(5000, 4)) * 2])
    states = states[np.hypot(*states[:, 2:].T) <= 30]
    scores = strengths(bench, grids, states)
    needed = needed_share * float(scores.max())
    frame, weight = evidence.space.frame, np.ones(4)
    leaves, left_out = boxes.descend(
        frame, evidence.ceilings, evidence.reports, weight, needed, 2**16
    )
    assert left_out == -np.inf
    assert (leaves[:, CEILING] >= needed).all()
    centres, halves = (
        leaves[:, [0, 1, 3, 4]],
        leaves[:, HALF + np.array([0, 1, 3, 4])] / boxes._CORE,
    )
    for state in states[scores >= needed][-300:]:
        assert (np.abs(state - centres) <= halves * (1 + 1e-9)).all(1).any()
    assert np.prod(2 * halves, 1).sum() < 0.1 * 140**2 * 60**2


def test_the_search_beats_a_dense_scan_near_the_threshold():
    bench, beaten = Bench(paper()), 0
    states = np.random.default_rng(0).uniform(-1, 1, (12_000, 4)) * [70, 70, 21, 21]
    for seed in range(1, 4):
        grids = bench.grids([10, -30, 5, 12], 8, seed)
        found = search(evidence_of(bench, grids))
        assert found.value == pytest.approx(strengths(bench, grids, found.fit.states)[0], rel=1e-5)
        beaten += strengths(bench, grids, states).max() > found.value
    assert not beaten


def test_the_joint_likelihood_and_its_derivatives_are_those_of_the_samples():
    bench, targets = Bench(lopsided()), np.array([[10, -30, 5, 12], [14, -22, -3, 9.0]])
    grids = bench.grids(targets[0], 1e3, seed=1) + bench.grids(targets[1], 300)
    pilots, scenario = bench.pilots.grids(), bench.scenario

    def explained(flat):
        total = 0
        for q, p in np.ndindex(3, 3):
            paths = (textbook.delay_and_doppler(scenario, s, p, q) for s in flat.reshape(2, 4))
            basis = np.array(
                [(pilots[p] * textbook.response(scenario.ofdm, *x)).ravel() for x in paths]
            )
            total += np.sum(np.abs(np.linalg.lstsq(basis.T, grids[q].ravel())[0] @ basis) ** 2)
        return total / 1e-11

    at = targets.ravel() + 0.3
    fit = evidence_of(bench, grids).fit_at(at.reshape(2, 4))
    slopes = [(explained(at + h) - explained(at - h)) / 0.02 for h in 0.01 * np.eye(8)]
    assert fit.value == pytest.approx(explained(at), rel=1e-5)
    assert fit.gradient == pytest.approx(slopes, rel=1e-3, abs=0.01)

    clean = bench.grids(targets[0], 1e3) + bench.grids(targets[1], 300)
    top, grids = evidence_of(bench, clean).fit_at(targets), clean
    move = 0.02 * np.random.default_rng(0).normal(size=8)
    loss = (
        explained(targets.ravel()) - sum(explained(targets.ravel() + s * move) for s in (1, -1)) / 2
    )
    assert loss == pytest.approx(move @ top.information @ move / 2, rel=0.02)


@pytest.mark.parametrize("mode", ["slf", "plf-top4"])
def test_two_links_cannot_tell_how_to_pair_two_targets(mode):
    network = {"tx": stations([0, -150]), "rx": stations([-150, -20], [150, -20])}
    bench = Bench(paper(**network, fusion={"max_targets": 2}), threshold=20)
    grids = bench.grids([-20, 10, 5, 5], 1e3, seed=1) + bench.grids([25, 40, -8, 0], 1e3)
    verdict = bench.verdict(grids, mode)
    assert (verdict.status, verdict.estimates) == ("ambiguous", ())


@pytest.mark.parametrize("rate", [0.1, 0.01, 1e-4])
@pytest.mark.parametrize(("links", "cells"), [(2, 30), (64, 1e6)])
def test_thresholds_are_right_for_scores_of_a_known_law(rate, links, cells):
    def ratio(seed):
        scores = stats.gamma.isf(
            -np.expm1(np.log(np.random.default_rng(seed).random(1000)) / cells), links
        )

        def trial(number, lowest):
            passed = scores[number] >= lowest
            return Verdict(
                "", (Estimate(0, 0, 0),) * int(passed), scores[number] if passed else -np.inf
            )

        threshold = measured_threshold(trial, 1000, rate)
        return -np.expm1(cells * stats.gamma.logcdf(threshold, links)) / rate

    ratios = [ratio(seed) for seed in range(8)]
    assert 0.8 < np.median(ratios) < 1.25
    assert 0.5 < min(ratios) < max(ratios) < 2


@pytest.mark.parametrize("law", [stats.norm(20, 3), stats.lognorm(0.8, 12), stats.rayleigh(5, 4)])
def test_thresholds_hold_where_the_scores_follow_another_law(law):
    def ratio(seed):
        scores = law.rvs(1000, random_state=seed)
        alarm = (Estimate(0, 0, 0),)
        return law.sf(measured_threshold(lambda n, _: Verdict("", alarm, scores[n]), 1000, 0.01))

    assert 0.0075 < np.median([ratio(seed) for seed in range(16)]) < 0.0135


def test_one_report_modes_give_the_false_alarms_asked_for():
    noise = paper(frames=400, sensing={"snr_db": -100}, fusion={"false_alarm": 0.1})
    for name, mode in run(noise, "plf", "plf-fft512-ls").summary.modes.items():
        assert 0.05 < mode.detection.false_alarms_per_frame < 0.2, name


@pytest.mark.slow
def test_no_kernel_is_compiled_in_the_middle_of_a_run():
    """That would keep a node silent for long enough to be given up on."""
    targets = [{"position_m": [40, 35]}, {"position_m": [-20, 5], "velocity_mps": [9, 0]}]
    scenario = paper(frames=3, target=targets, fusion={"max_targets": 3, "false_alarm": 0.3})
    kernels = (boxes._descend, ceilings._build, climb._climb, summits._find, tables._subtract)
    kernels += (path_climb._climb_paths,)
    load_kernels(Deployment.of(scenario), (), fuses=True)
    loaded = [len(one.signatures) for one in kernels]  # other tests may have added the arrays'
    run(scenario, "slf-bfp8", "plf-ls", "plf-top1", "plf-fft2048", "auto")
    assert min(loaded) >= 1 and [len(one.signatures) for one in kernels] == loaded


def test_a_top_with_one_link_on_a_sidelobe_does_not_hide_the_true_one_beside_it():
    """Frame 211 of this run has one, 6 m from the target."""
    rows = run(example("tracking", frames=215), "slf", plan=None).estimates["slf"]
    assert set(rows.fit) == {"good"}
    assert np.abs(rows.state - rows.truth).max() < 1


def test_reports_are_climbed_to_the_best_choice_of_peaks():
    bench, state = Bench(paper()), np.array([[40.0, 35, 15, 15]])
    for seed in range(200):
        evidence = evidence_of(bench, bench.grids(state[0], 12, seed), "plf-top4")
        assert search(evidence).value > evidence.refine(state).value - 0.1
