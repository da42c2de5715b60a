"""Receive arrays from the samples to the estimates, on echoes that the textbook makes."""

import numpy as np
import pytest

import isacnet
import textbook
from isacnet_fusion.estimate import Estimate
from isacnet_fusion.fuser import Fuser
from isacnet_fusion.objects import fused_objects
from isacnet_fusion.received import Contribution
from isacnet_model.geometry import Deployment
from isacnet_model.pilots import Pilots
from isacnet_model.streams import complex_noise
from isacnet_nodes.modes.catalogue import built_in
from isacnet_nodes.modes.checked import decoded, encoded, fused
from isacnet_nodes.modes.context import Context, FusionContext, Site
from isacnet_nodes.wire.encoding import BadMessage
from scenarios import example, facing_inwards, over_bound, random_powers, run, stations, with_arrays

GRID = {"subcarriers": 96, "symbols": 16, "spacing_hz": 120e3, "carrier_hz": 24e9}
DRONES = np.array(
    [[30.0, -20, 100, 10, -15, 2], [-45, 40, 70, -12, 5, 0], [10, 50, 140, 0, 20, -4]]
)
MIXED = [
    facing_inwards(3, 4)[0],
    None,
    facing_inwards(1, 5, spacing=[0.5, 0.7])[2],
]
LONE_SITE = {
    "tx": stations([72, 126, 25]),
    "sensing": {"area_m": [[-80, 80], [-80, 60], [40, 160]]},
}


class Network:
    def __init__(self, *arrays, targets=1, power_w=None, rx=None, **changes):
        base = example("heights", rx=rx) if rx else example("heights")
        self.scenario = with_arrays(base, *arrays, **{"ofdm": GRID} | changes)
        self.geometry = Deployment.of(self.scenario)
        power_w = random_powers(self.scenario, 150) if power_w is None else power_w
        self.pilots = Pilots.from_powers(power_w, 0)
        self.sites = [Site(self.geometry, self.pilots, q, targets, 0) for q in range(len(arrays))]
        self.fuser, self.heard = Fuser(self.geometry, self.pilots, targets), self.pilots.counts > 0

    def atoms(self, states, p, q):
        """(K x REs, T), each of norm 1."""
        grids, own = self.pilots.grids(), self.pilots.indices[self.pilots.span(p)]
        echoes = np.array([textbook.link_echo(self.scenario, grids, one, p, q) for one in states])
        atoms = echoes.reshape(*echoes.shape[:2], -1)[..., own].reshape(len(states), -1).T
        return atoms / np.linalg.norm(atoms, axis=0)

    def samples(self, states, snr_db, seed=0):
        """Each receiver's, with that SNR (T,) on every link, over all its elements."""
        rng, found = np.random.default_rng(seed), []
        for q, site in enumerate(self.sites):
            samples = complex_noise(rng, site.shape, 1.0)
            for p in range(len(self.heard)):
                amplitude = 10 ** (np.array(snr_db) / 20) * np.exp(7j * rng.random(len(states)))
                echo = self.atoms(states, p, q) @ amplitude
                samples[..., self.pilots.span(p)] += echo.reshape(*site.shape[:-1], -1)
            found.append((samples * self.geometry.noise_w**0.5).astype(np.complex64))
        return found

    def explained(self, samples, states):
        total = 0
        for q, p in np.ndindex(len(samples), len(self.heard)):
            heard = samples[q][..., self.pilots.span(p)].ravel() / self.geometry.noise_w**0.5
            atoms = self.atoms(states, p, q)
            total += np.linalg.norm(atoms @ np.linalg.lstsq(atoms, heard)[0]) ** 2
        return total

    def fuse(self, samples, name="slf", threshold=None):
        mode, received = built_in(name), []
        for site, own in zip(self.sites, samples, strict=True):
            context = Context(0, self.heard, site, name)
            received.append(decoded(mode, encoded(mode, own, context), context))
        return fused(mode, received, FusionContext(self.fuser, 0, threshold, 0))


def nearest_m(verdict, states):
    return np.linalg.norm(verdict.states[:, None, :3] - states[:, :3], axis=-1).min(0)


def staggered_comb(subcarriers, symbols):
    n, m = np.indices((subcarriers, symbols))
    return np.array([(n + 2 * m + m // 2) % 4 == p for p in range(3)]) * 1e-3


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"ofdm": GRID | {"subcarriers": 3276, "symbols": 4, "spacing_hz": 30e3, "carrier_hz": 4e9}},
    ],
    ids=["sparse", "wide comb"],
)
def test_estimates_are_the_maximum_of_the_raw_samples_likelihood(changes):
    power_w = staggered_comb(3276, 4) if changes else None
    network = Network(*MIXED, targets=3, power_w=power_w, **changes)
    samples = network.samples(DRONES[:2], [45, 22])
    verdict = network.fuse(samples, threshold=60)
    assert len(verdict.estimates) == 2
    best = network.explained(samples, verdict.states)
    assert verdict.basis[1].value == pytest.approx(best, rel=2e-6)
    assert best > network.explained(samples, DRONES[:2])
    # One standard deviation along an axis of its covariance costs a half.
    variances, axes = np.linalg.eigh(verdict.estimates[1].covariance)
    for step in (axes * np.sqrt(variances)).T[::2]:
        moved = [verdict.states + sign * np.array([0 * step, step]) for sign in (1, -1)]
        loss = best - np.mean([network.explained(samples, one) for one in moved])
        assert loss == pytest.approx(0.5, rel=0.25)


@pytest.mark.parametrize("mode", ["slf", "slf-bfp6", "profiles-q6", "plf-top8", "objects-top8"])
def test_every_level_finds_three_drones_and_no_more(mode):
    network = Network(*facing_inwards(2, 4), targets=5)
    verdict = network.fuse(network.samples(DRONES, [34, 30, 27]), mode, threshold=60)
    assert len(verdict.estimates) == 3
    assert nearest_m(verdict, DRONES).max() < (
        10 if "profiles" in mode else 2
    )  # it keeps sidelobes


def test_a_target_too_weak_for_one_element_is_found():
    network = Network(*facing_inwards(4, 8))
    verdict = network.fuse(network.samples(DRONES[:1], [12]), threshold=60)  # -3 dB at each
    assert nearest_m(verdict, DRONES[:1]) < 8


@pytest.mark.parametrize("mode", ["slf", "plf-top4", "objects-top4", "profiles-q6"])
def test_one_site_locates_targets_and_tells_only_their_radial_velocity(mode):
    network = Network(facing_inwards(4, 8)[0], targets=3, **LONE_SITE)
    verdict = network.fuse(network.samples(DRONES[:2], [40, 36]), mode, threshold=25)
    assert len(verdict.estimates) == 2
    for estimate, truth in zip(verdict.estimates, DRONES, strict=False):
        sight = (truth[:3] - [72, 126, 25]) / np.linalg.norm(truth[:3] - [72, 126, 25])
        assert estimate.state[:3] == pytest.approx(truth[:3], abs=4)
        assert estimate.state[3:] == pytest.approx(sight * (sight @ truth[3:]), abs=1)
        assert np.sqrt(np.linalg.eigvalsh(estimate.covariance[3:, 3:])[1:]) == pytest.approx(
            30 / np.sqrt(3), rel=0.1
        )


@pytest.mark.parametrize(("pattern", "status"), [("iso", "ambiguous"), ("tr38901", "ok")])
def test_only_a_pattern_tells_one_sites_front_from_its_back(pattern, status):
    site, array = stations([0, 0, 25]), {"rows": 4, "columns": 4, "pattern": pattern}
    network = Network(array, tx=site, rx=site)
    state = np.array([[70.0, 10, 50, 5, 0, 0]])
    for seed in range(4):
        verdict = network.fuse(network.samples(state, [35], seed))
        assert verdict.status == status
        assert all(one.state[0] > 0 for one in verdict.estimates)


def test_reports_without_angles_are_fused_as_single_antennas_are():
    network = Network(*facing_inwards(2, 2))
    received = []
    for site, own in zip(network.sites, network.samples(DRONES[:1], [35]), strict=True):
        full = Context(0, network.heard, site, "").peaks(own, 2)
        reports = isacnet.Reports(full.coordinates[..., :2], full.strength)
        received.append(Contribution(site.receiver, network.heard, np.ones(3), reports))
    assert nearest_m(network.fuser.search(received), DRONES[:1]) < 1


def test_objects_are_merged_across_receivers_by_their_covariances():
    def seen(x_m, variances):
        return Estimate(np.array([x_m, 1.0, 0, 0]), np.diag(variances), 50)

    first = [seen(0, [1.0, 4, 1, 1]), seen(1, [1.0, 1, 1, 1]), seen(80, [1.0, 1, 1, 1])]
    merged, *alone = fused_objects([first, [seen(-1, [3.0, 4, 1, 1])]])
    assert merged.state == pytest.approx([-0.25, 1, 0, 0])
    assert merged.covariance == pytest.approx(np.diag([0.75, 2, 0.5, 0.5]))
    assert merged.score == pytest.approx(100 - 0.125)
    assert sorted(one.state[0] for one in alone) == [1, 80]


@pytest.mark.parametrize("name", ["profiles-q5", "objects-top2", "plf-top2"])
def test_a_damaged_payload_is_refused_or_read_but_never_a_crash(name):
    network, mode, rng = Network(*facing_inwards(2, 2)), built_in(name), np.random.default_rng(0)
    context = Context(0, network.heard, network.sites[0], name)
    sound, refused = encoded(mode, network.samples(DRONES[:1], [30])[0], context), 0
    for _ in range(60):
        payload = np.frombuffer(sound, np.uint8).copy()
        payload[rng.integers(len(payload), size=8)] = rng.choice([0, 255, 127], 8)
        try:
            read = decoded(mode, payload.tobytes(), context)
            fused(mode, [read], FusionContext(network.fuser, 0, None, 0))
        except BadMessage:
            refused += 1
    assert refused


def test_objects_need_a_receiver_that_can_locate():
    scenario = example("heights", tx=stations([145, 0, 25]))
    with pytest.raises(isacnet.InputError, match="objects-top2 needs a receiver that can locate"):
        run(scenario, "objects-top2", plan=None)


@pytest.mark.slow
def test_a_run_with_mixed_receivers_meets_the_bound_in_every_kind_of_mode():
    planner = {"scheme": "random", "random_density": 0.2}
    scenario = with_arrays(example("heights"), *MIXED, ofdm=GRID, planner=planner, frames=80)
    modes = ("slf", "slf-grid", "slf-bfp5", "plf", "plf-ls", "plf-fft512", "plf-top2", "auto")
    summary = run(scenario, *modes, "objects-top1", "profiles-q6", plan=None).summary
    for name, mode in summary.modes.items():
        assert over_bound(mode) == pytest.approx((1, 1), abs=0.25), name


def test_a_path_that_hides_in_anothers_lobe_is_not_crowded_out_by_its_sidelobes():
    network, rng = (
        Network(facing_inwards(1, 4)[0], targets=2, **LONE_SITE),
        np.random.default_rng(0),
    )
    site, pilots, lost = network.sites[0], network.pilots, 0
    for _ in range(150):
        true = np.append(site.limits[0].mean(0), (0, 0)) + rng.uniform(-0.5, 0.5, 4)
        true = true + np.array([np.zeros(4), rng.uniform(0.3, 1.1, 4) * rng.choice([-1, 1], 4)])
        amplitude = 500 / np.sqrt(pilots.total_power_w[0]) * np.exp(7j * rng.random(2))
        by_re = np.exp(1j * true[:, :2] @ pilots.turn.T) * pilots.values
        echo = site.aperture.steering(true[:, 2:]).T * amplitude @ by_re
        samples = (echo + complex_noise(rng, site.shape, 1.0)) * network.geometry.noise_w**0.5
        found = Context(0, network.heard, site, "").peaks(samples, 2).coordinates[0]
        lost += np.abs(found[:, None] - true)[..., :2].max(-1).min(0).max() > 0.05
    assert lost <= 2
