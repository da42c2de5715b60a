import numpy as np
import pytest
from scipy.optimize import minimize

import textbook
from isacnet_fusion.estimate import Verdict
from isacnet_fusion.fuser import Fuser
from isacnet_fusion.received import Contribution
from isacnet_model.geometry import Deployment
from isacnet_model.pilots import Pilots
from isacnet_model.streams import complex_noise
from isacnet_nodes.modes.catalogue import built_in
from isacnet_nodes.modes.checked import decoded
from isacnet_nodes.modes.context import Context, FusionContext, Site
from scenarios import paper, random_powers, stations


class Bench:
    def __init__(self, scenario, threshold=None):
        self.threshold = threshold
        self.scenario, self.deployment = scenario, Deployment.of(scenario)
        self.pilots = Pilots.from_powers(random_powers(scenario, 60), 1)
        self.fuser = Fuser(self.deployment, self.pilots, scenario.fusion.max_targets)

    def grids(self, state, link_snr, seed=None):
        rng = np.random.default_rng(seed or 0)
        shape = (len(self.scenario.rx), len(self.scenario.tx))
        alpha = np.sqrt(link_snr * 1e-12) * np.exp(2j * np.pi * rng.random(shape))
        grids = textbook.echoes(self.scenario, self.pilots.grids(), np.array(state, float), alpha)
        if seed is not None:
            grids += complex_noise(rng, grids.shape, 1e-11)
        return grids.astype(np.complex64)

    def contribution(self, grids, receiver, mode):
        site = Site(self.deployment, self.pilots, receiver, self.fuser.max_targets, 0)
        context = Context(0, self.pilots.counts > 0, site, mode, grids[receiver])
        payload = built_in(mode).encode(grids[receiver].ravel()[self.pilots.indices], context)
        return decoded(built_in(mode), payload, context)

    def fuse(self, grids, *modes):
        (estimate,) = self.verdict(grids, *modes).estimates
        return estimate

    def verdict(self, grids, *modes):
        """One mode for all receivers, or one for each."""
        each = modes * len(grids) if len(modes) == 1 else modes
        parts = [self.contribution(grids, q, mode) for q, mode in enumerate(each)]
        return built_in(modes[0]).fuse(parts, FusionContext(self.fuser, 0, self.threshold, 0))


@pytest.fixture(scope="module")
def bench():
    return Bench(paper())


@pytest.mark.parametrize("modes", ["slf", "slf-grid", "plf", "plf-ls", "plf-top4", "slf,plf-top2"])
def test_a_noiseless_echo_gives_the_true_state_anywhere(bench, modes):
    corners = [[70, 70, 21, -21], [-70, 70, 0, 30], [0, 0, 0, 0], [-69, -70, -30, 0]]
    anywhere = np.random.default_rng(1).uniform(-1, 1, (12, 4)) * [70, 70, 21, 21]
    for state in [*corners, *anywhere]:
        estimate = bench.fuse(bench.grids(state, 1e5), *modes.split(","))
        assert estimate.state == pytest.approx(state, abs=2e-3)


def test_slf_finds_the_minimum_of_the_papers_ml_cost(bench):
    state = np.array([-31, 12, 9, -17.0])
    for seed in range(1, 4):
        grids = bench.grids(state, 30, seed)
        estimate = bench.fuse(grids, "slf")

        def cost(guess, grids=grids):
            return textbook.ml_cost(
                bench.scenario, bench.pilots.grids(), grids.astype(complex), guess
            )

        best = minimize(
            lambda s: cost(s) * 1e11, state, method="BFGS", options={"eps": 1e-4, "gtol": 1e-3}
        )
        assert estimate.state == pytest.approx(best.x, abs=0.1 * np.sqrt(estimate.covariance.max()))


def test_top_k_leaves_out_a_link_that_reports_something_else(bench):
    state = [40, 35, 15, 15]
    grids, elsewhere = bench.grids(state, 300), bench.grids([-50, -20, -20, 5], 300)
    wrong = bench.pilots.grids()[1] != 0
    grids[1][wrong] = elsewhere[1][wrong]
    assert bench.fuse(grids, "plf-top1").state == pytest.approx(state, abs=0.01)
    assert np.abs(bench.fuse(grids, "plf").state - state).max() > 3


def test_a_target_beside_a_station_is_found():
    near = Bench(paper(rx=stations([42, 36], [-80, -80])))
    for state in ([40, 35, 15, 15], [43, 36.5, -20, 4], [42, 32, 3, 25]):
        assert near.fuse(near.grids(state, 1e4), "slf").state == pytest.approx(state, abs=0.02)


def test_one_link_gives_a_status_and_no_guess(bench):
    whole = bench.contribution(bench.grids([40, 35, 15, 15], 1e3), 0, "slf")
    one_link = Contribution(0, np.array([True, False]), whole.noise_w, whole.content)
    for contributions in ([], [one_link]):
        assert bench.fuser.search(contributions) == Verdict("too_few_links")


@pytest.mark.parametrize("mode", ["slf", "plf", "plf-top4"])
def test_stations_on_a_line_cannot_tell_mirror_images_apart_unless_the_area_does(mode):
    line = {"tx": stations([-80, 0], [80, 0]), "rx": stations([-30, 0], [20, 0])}
    state = [40, 35, 15, 15]
    both_sides = Bench(paper(**line))
    verdict = both_sides.verdict(both_sides.grids(state, 1e3, seed=1), mode)
    assert (verdict.status, verdict.estimates) == ("ambiguous", ())
    one_side = Bench(paper(**line, sensing={"area_m": [[-70, 70], [5, 70]]}))
    assert one_side.fuse(one_side.grids(state, 1e5), mode).state == pytest.approx(state, abs=0.01)
