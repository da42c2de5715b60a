import numpy as np
import pytest

import textbook
from isacnet_model import bounds
from isacnet_model.ambiguity import sidelobe_db
from isacnet_model.downlink import channel_gain, sum_rate_bps_hz
from isacnet_model.geometry import Deployment
from isacnet_model.link_budget import LinkBudget, nominal_state
from isacnet_nodes.modes.base import BoundContext
from isacnet_nodes.modes.catalogue import built_in
from scenarios import SPLIT_BOUNDS, example, paper, random_powers, stations

N, M = np.indices((128, 64))
BUDGET_W = 10**1.3


@pytest.mark.parametrize(
    ("tx1", "position_m", "velocity_mps"),
    SPLIT_BOUNDS,
    ids=["tdb", "fdb", "tdi", "fdi", "quadrants"],
)
def test_reference_bounds(tx1, position_m, velocity_mps):
    scenario = paper()
    power_w = np.stack([tx1, ~tx1]) * BUDGET_W / 4096
    covariance = bounds.state_bound(scenario, power_w, nominal_state(scenario))
    found = np.sqrt(bounds.block_variances(covariance))
    assert found == pytest.approx([position_m, velocity_mps], abs=6e-7)


def test_reference_links():
    scenario = paper()
    state, ofdm = nominal_state(scenario), scenario.ofdm
    delay, doppler = Deployment.of(scenario).coordinates(state).T
    snr_db = 10 * np.log10(LinkBudget(scenario).echo_gain(state[:2]) * BUDGET_W / 1e-11)
    assert delay * ofdm.delay_bin_s * 1e9 == pytest.approx(
        [628.328, 606.973, 981.905, 960.550], abs=6e-4
    )
    assert doppler * ofdm.doppler_bin_hz == pytest.approx(
        [992.568, 955.617, -2400.580, -2437.530], abs=6e-4
    )
    assert snr_db == pytest.approx([32.247, 32.692, 23.427, 23.872], abs=6e-4)


def test_reference_bounds_and_link_in_space():
    """Every link at 20 dB, and each transmitter on every third subcarrier."""
    scenario = example("heights")
    deployment, state = Deployment.of(scenario), nominal_state(scenario)
    power_w = (np.indices((256, 64))[0] % 3 == np.arange(3)[:, None, None]).astype(float)
    gain = 100 * deployment.noise_w / power_w.sum((1, 2))[deployment.link_tx]
    coordinates, jacobian = deployment.linearise(state)
    information = bounds.link_information(deployment, power_w, gain)
    covariance = bounds.fused_covariance(jacobian, information)
    found = np.sqrt([*bounds.block_variances(covariance), covariance[2, 2]])
    assert found == pytest.approx([0.979704, 0.812500, 0.552810], abs=6e-7)
    link = coordinates[0] * (deployment.bin_sizes[0], scenario.ofdm.doppler_bin_hz)
    assert link == pytest.approx([308.16987, -73.40103], abs=6e-6)


def random_network(seed, kind="flat"):
    """`masts` stand over a plane of known height, and in `space` the height is searched too."""
    rng = np.random.default_rng(seed)

    def places(count):
        level_m = rng.uniform(-200, 200, (count + (kind == "space"), 2))
        if kind == "flat":
            return stations(*level_m.tolist())
        return stations(*np.column_stack([level_m, rng.uniform(5, 40, len(level_m))]).tolist())

    sensing = {
        "flat": {},
        "masts": {"target_height_m": 1.5},
        "space": {"area_m": [[-70, 70], [-70, 70], [0, 150]]},
    }
    scenario = paper(
        sensing=sensing[kind],
        tx=places(rng.integers(1, 4)),
        rx=places(rng.integers(2, 4)),
        ofdm={
            "subcarriers": int(rng.integers(12, 40)),
            "symbols": int(rng.integers(9, 24)),
            "spacing_hz": rng.uniform(60e3, 240e3),
            "carrier_hz": rng.uniform(5e9, 60e9),
        },
    )
    state = rng.uniform(-1, 1, 4) * [60, 60, 20, 20]
    if kind == "space":
        state = np.insert(state, (2, 4), (rng.uniform(60, 150), rng.uniform(-5, 5)))
    return scenario, random_powers(scenario, 25, seed), state


@pytest.mark.parametrize("kind", ["flat", "masts", "space"])
@pytest.mark.parametrize("seed", range(6))
def test_crb_equals_that_from_numerical_derivatives_of_the_raw_signal(seed, kind):
    scenario, power_w, state = random_network(seed, kind)
    size = len(state)
    gain = LinkBudget(scenario).echo_gain(state[: size // 2])
    alpha = np.sqrt(gain) * np.exp(1j * np.arange(len(gain)))

    def signal(parameters):
        real, imaginary = parameters[size:].reshape(2, len(scenario.rx), -1) * np.sqrt(gain.mean())
        return textbook.echoes(scenario, np.sqrt(power_w), parameters[:size], real + 1j * imaginary)

    centre = np.concatenate([state, alpha.real, alpha.imag])
    centre[size:] /= np.sqrt(gain.mean())
    steps = 1e-2 * np.eye(len(centre))
    slopes = np.array([(signal(centre + h) - signal(centre - h)).ravel() / 2e-2 for h in steps])
    expected = np.linalg.inv(2 / 1e-11 * (slopes.conj() @ slopes.T).real)[:size, :size]
    found = bounds.state_bound(scenario, power_w, state)
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("seed", range(12))
def test_oracle_plf_bound_is_the_crb_and_no_other_is_below_it(seed):
    scenario, power_w, state = random_network(seed)
    crb = bounds.state_bound(scenario, power_w, state)

    def bound(mode):
        return built_in(mode).bound(BoundContext.of_plan(scenario, power_w, state))

    assert bound("plf") == pytest.approx(crb)
    for looser, tighter in [("plf-ls", "slf"), ("plf-fft64", "plf-fft512"), ("plf-fft512", "slf")]:
        assert np.linalg.eigvalsh(bound(looser) - bound(tighter)).min() > -1e-7 * crb.max()
    assert np.trace(bound("plf-fft64-ls")) >= np.trace(bound("plf-fft64")) * (1 - 1e-9)


def test_one_link_has_no_bound():
    scenario = paper(tx=stations([-80, 80]), rx=stations([80, 80]))
    covariance = bounds.state_bound(scenario, random_powers(scenario, 50), nominal_state(scenario))
    assert np.isinf(covariance).all()


def test_sidelobe_level_equals_the_papers_sum():
    scenario = paper(planner={"sidelobe_delay_bins": 5, "sidelobe_doppler_bins": 3})
    power_w = random_powers(scenario, 40)
    levels = [
        abs(np.sum(one * np.exp(2j * np.pi * (doppler * M / 64 - delay * N / 128)))) / one.sum()
        for one in power_w
        for delay in range(-5, 6)
        for doppler in range(-3, 4)
        if delay or doppler
    ]
    assert sidelobe_db(scenario, power_w) == pytest.approx(20 * np.log10(max(levels)))


def test_downlink_follows_path_loss_and_shannon():
    scenario = paper(user=stations([-80, 70]))
    gain = channel_gain(scenario)
    assert gain[0].mean() == pytest.approx(1e-3 * 10**-2.4, rel=0.04)
    power_w = np.zeros_like(gain)
    power_w[0, 0, :64] = 3e-11 / gain[0, 0, :64]  # 2 bits on half of the grid
    assert sum_rate_bps_hz(scenario, power_w, gain) == pytest.approx(1.0)
