import numpy as np
import pytest

import isacnet
import textbook
from isacnet_model.aperture import Aperture
from isacnet_model.channel.antenna import Antenna
from isacnet_model.channel.scene import PointScene
from isacnet_model.geometry import Deployment
from isacnet_model.link_budget import LinkBudget, nominal_state
from isacnet_model.pilots import Pilots
from scenarios import example, facing_inwards, paper, random_powers, stations, with_arrays

COMB_W = (np.indices((256, 64))[0] % 3 == np.arange(3)[:, None, None]) * 1e-4
SMALL = {"subcarriers": 24, "symbols": 10}


def random_arrays(rng):
    return [
        {
            "rows": rows,
            "columns": columns,
            "spacing": rng.uniform(0.3, 0.9, 2).tolist(),
            "orientation_deg": rng.uniform(-180, 180, 3).tolist(),
            "pattern": "tr38901",
        }
        for rows, columns in rng.permutation([(3, 2), (1, 4), (2, 1), (1, 1)])[:3].tolist()
    ]


@pytest.mark.parametrize(
    ("arrays", "expected"),
    [
        (facing_inwards(2, 4), (0.329011, 0.190865, 0.287118)),
        (facing_inwards(4, 4)[:1], (0.490835, 0.304091, 0.545406)),
        (facing_inwards(1, 1), (0.979704, 0.552810, 0.812500)),
    ],
)
def test_reference_bounds(arrays, expected):
    found = isacnet.bounds(with_arrays(example("heights"), *arrays), COMB_W, link_snr_db=20)
    height_m = found.covariance[2, 2] ** 0.5
    assert (found.position_bound_m, height_m, found.velocity_bound_mps) == pytest.approx(
        expected, abs=6e-7
    )


def test_reference_phases():
    scenario = with_arrays(example("heights"), *facing_inwards(2, 4))
    deployment = Deployment.of(scenario)
    angles = deployment.coordinates(nominal_state(scenario))[6, 2:]
    expected = [0.7249, 0.0223, 0.4758, -0.2268, 0.2268, -0.4758, -0.0223, -0.7249]
    assert np.angle(deployment.apertures[2].steering(angles)) == pytest.approx(expected, abs=6e-5)


@pytest.mark.parametrize("seed", range(6))
def test_bounds_agree_with_derivatives_of_the_raw_signal(seed):
    rng = np.random.default_rng(seed)
    base = example("heights") if seed % 2 else paper(sensing={"target_height_m": 12})
    scenario = with_arrays(base, *random_arrays(rng), ofdm=SMALL)
    state, power_w = nominal_state(scenario), random_powers(scenario, 20, seed)
    gain = LinkBudget(scenario).echo_gain(np.split(state, 2)[0]).reshape(len(scenario.rx), -1)
    information = 0
    for q, p in np.ndindex(gain.shape):
        ahead, behind = (
            [textbook.link_echo(scenario, power_w**0.5, state + step, p, q) for step in steps]
            for steps in (1e-3 * np.eye(len(state)), -1e-3 * np.eye(len(state)))
        )
        slopes = np.subtract(ahead, behind).reshape(len(state), -1) / 2e-3
        echo = textbook.link_echo(scenario, power_w**0.5, state, p, q).ravel()
        slopes -= np.outer(slopes @ echo.conj(), echo) / np.vdot(echo, echo)
        information += 2 * gain[q, p] * (slopes.conj() @ slopes.T).real
    expected = np.linalg.inv(information) * Deployment.of(scenario).noise_w
    found = isacnet.bounds(scenario, power_w).covariance
    assert np.diag(found) == pytest.approx(np.diag(expected), rel=1e-4)


def test_one_link_with_an_array_bounds_the_position_alone():
    site = stations([72, 126, 25])
    scenario = with_arrays(example("heights"), facing_inwards(4, 4)[0], tx=site)
    found = isacnet.bounds(scenario, COMB_W[:1], link_snr_db=20)
    assert 1 < found.position_bound_m < 10
    assert found.velocity_bound_mps == np.inf


@pytest.mark.parametrize(
    ("direction", "gain_db"),
    [
        ((1, 0, 0), 8),
        ((np.cos(np.radians(32.5)), np.sin(np.radians(32.5)), 0), 5),
        ((np.cos(np.radians(65)), 0, np.sin(np.radians(65))), -4),
        ((-1, 0, 0), -22),
    ],
)
def test_the_sector_pattern(direction, gain_db):
    assert 10 * np.log10(Aperture(pattern="tr38901").gain(np.array(direction))) == pytest.approx(
        gain_db
    )


def test_a_positive_pitch_points_down_and_both_ends_patterns_count():
    down = {"pattern": "tr38901", "orientation_deg": [0, 45, 0]}
    masts = [{"position_m": [-30, 0, 30], "antenna": down}]
    plain = paper(tx=stations([-30, 0, 30]), rx=stations([-50, 0, 50]))
    turned = with_arrays(plain, down, tx=masts)
    gains = [LinkBudget(one).radar_gain(np.zeros(2), 1.0) for one in (plain, turned)]
    assert 10 * np.log10(gains[1] / gains[0]) == pytest.approx([16])


@pytest.mark.parametrize("waveform", ["re", "time"])
def test_each_element_hears_the_echo_at_its_own_phase_and_in_its_own_noise(waveform):
    arrays = random_arrays(np.random.default_rng(1))
    changes = {"channel": {"waveform": waveform}, "ofdm": {"subcarriers": 32, "symbols": 16}}
    scenario = with_arrays(example("heights", sensing__snr_db=90), *arrays, **changes)
    scene, pilots = PointScene(scenario), Pilots.from_powers(random_powers(scenario, 100), 0)
    for q in range(3):
        grid = Antenna(scenario, scene, q).hear_grid(0, pilots, pilots.grids())
        phases = textbook.element_phases(scenario, scene.truth(0).states[0], q)
        by_element = grid.reshape(len(phases), -1) * np.exp(-1j * phases)[:, None]
        left_w = np.sum(np.abs(by_element - by_element.mean(0)) ** 2) / by_element.shape[1]
        assert left_w == pytest.approx((len(phases) - 1) * Deployment.of(scenario).noise_w, rel=0.2)


@pytest.mark.parametrize(
    ("model", "level_db", "deviation_db"), [("small-uav", -12.81, 3.74), ("human", -1.37, 3.94)]
)
def test_cross_sections_fluctuate_by_link_and_fall_with_the_bistatic_angle(
    model, level_db, deviation_db
):
    """One link is monostatic, and the other's ends are at right angles."""
    network = {"tx": stations([60, 0]), "rx": stations([60, 0], [0, 60])}
    scenes = [
        PointScene(
            paper(
                **network,
                target=[{"position_m": [0, 0], "rcs_model": name}],
                sensing={"link_budget": "radar"},
            )
        )
        for name in (model, "constant")
    ]
    ratio = np.array([scenes[0].truth(f).gain[0] for f in range(4000)]) / scenes[1].truth(0).gain
    ratio_db = 10 * np.log10(ratio)
    assert 10 * np.log10(ratio.mean(0)) == pytest.approx([level_db, level_db - 4.5**0.5], abs=0.3)
    assert ratio_db.std(0) == pytest.approx(deviation_db, abs=0.15)
    assert ratio_db.max() == pytest.approx(
        level_db + 3 * deviation_db - np.log(10) / 20 * deviation_db**2
    )
    assert abs(np.corrcoef(ratio_db.T)[0, 1]) < 0.06
