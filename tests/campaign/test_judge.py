"""The judge against known answers, and the judgements against results spoilt on purpose."""

from dataclasses import replace

import numpy as np
import pytest

from campaign import trial
from campaign.draw import QUICK_SEEDS, SLOW_SEEDS, draw
from campaign.frame import Frame, detection_level
from campaign.judge import C_MPS, Judge, bounds, deviations
from campaign.judgements import verdict_on_trial
from campaign.rivals import why_ambiguous
from scenarios import paper, stations

STATE = np.array([[40.0, 35, 15, 15]])
PAIR = np.array([[-15.0, 10, 15, 0], [0, -5, 0, 15]])
N, M = np.indices((128, 64))
SCATTERED = np.random.default_rng(0).integers(40, size=N.shape)


def judge_of(owner, **changes):
    """The paper's network, where transmitter p spreads 43 dBm over the REs with owner == p."""
    scenario = paper().model_dump() | changes
    masks = np.array([owner == p for p in range(len(scenario["tx"]))])
    return Judge(scenario, np.sqrt(10**1.3 * masks / masks.sum((1, 2), keepdims=True)))


def frame_of(judge, truth, seed=0):
    rng = np.random.default_rng(seed)
    gains, grids = judge.gains(truth), np.zeros((len(judge.rx_m), *N.shape), complex)
    amplitudes = np.sqrt(gains) * np.exp(2j * np.pi * rng.random(gains.shape))
    for (p, q), echo in zip(judge.links, judge.echoes(truth, amplitudes), strict=True):
        noise = rng.normal(size=(len(echo), 2)) @ [1, 1j] / np.sqrt(2)
        grids[q][judge.pilots[p] != 0] = (echo + noise) * np.sqrt(1e-11)
    return Frame(judge, 0, grids, truth, detection_level(judge, 0.01))


def test_the_papers_links_have_their_reference_values():
    judge = judge_of(M % 2)
    length_m, rate_mps = np.squeeze(judge.paths(STATE))
    assert length_m / C_MPS * 1e9 == pytest.approx([628.328, 981.905, 606.973, 960.550], abs=1e-3)
    assert -rate_mps / C_MPS * 24e9 == pytest.approx(
        [992.568, -2400.58, 955.617, -2437.53], abs=1e-3
    )
    snr_db = 10 * np.log10(judge.gains(STATE)[:, 0] * judge.unit_snr)
    assert snr_db == pytest.approx([32.247, 23.427, 32.692, 23.872], abs=1e-3)


@pytest.mark.parametrize(
    ("owner", "expected"),
    [
        (M // 32, [0.212260, 0.409137]),
        (N // 64, [0.410503, 0.207319]),
        (M % 2, [0.210744, 0.205174]),
        (N % 2, [0.210761, 0.205099]),
    ],
    ids=["tdb", "fdb", "tdi", "fdi"],
)
def test_planar_bounds_have_their_reference_values(owner, expected):
    judge = judge_of(owner)
    root = judge.information_root(STATE, np.sqrt(judge.gains(STATE)))
    assert bounds(root, 2)[0] == pytest.approx(expected, abs=1e-6)


def test_bounds_in_three_dimensions_have_their_reference_values():
    judge = judge_of(
        np.indices((256, 64))[0] % 3,
        ofdm=paper().ofdm.model_dump()
        | {"carrier_hz": 3.5e9, "spacing_hz": 30e3, "subcarriers": 256},
        tx=stations([145, 0, 25], [-72, 126, 30], [-72, -126, 20]),
        rx=stations([72, 126, 25], [-145, 0, 35], [72, -126, 15]),
        sensing=paper().sensing.model_dump() | {"area_m": [[-99, 99], [-99, 99], [0, 200]]},
    )
    state = np.array([[30.0, -20, 100, 10, -15, 2]])
    root = judge.information_root(state, np.sqrt(100 / judge.unit_snr)[:, None])
    assert bounds(root, 3)[0] == pytest.approx([0.979704, 0.812500], abs=1e-6)
    assert np.linalg.norm(deviations(root)[:, 2]) == pytest.approx(0.552810, abs=1e-6)


def test_the_joint_information_is_the_curvature_of_the_likelihood():
    judge = judge_of(SCATTERED, target=[{"rcs_dbsm": 0}, {"rcs_dbsm": -3}])
    frame = frame_of(judge, PAIR)
    for axis in deviations(frame.joint_root):
        moved = PAIR + 0.01 * axis.reshape(PAIR.shape)
        assert judge.misfit(moved, frame.echoes) == pytest.approx(0.01**2 / 2, rel=0.01)


def test_a_target_below_the_noise_need_not_be_detected():
    judge = judge_of(SCATTERED, target=[{"rcs_dbsm": 0}, {"rcs_dbsm": -35}])
    assert frame_of(judge, PAIR).detectable == [0]


def test_ambiguity_needs_a_reason():
    def on_a_line(y_m):
        ends = [
            [{"position_m": [x, y_m], "power_dbm": 43} for x in xs] for xs in ((-90, 30), (0, 90))
        ]
        return judge_of(SCATTERED, tx=ends[0], rx=ends[1])

    assert why_ambiguous(frame_of(judge_of(SCATTERED), STATE)) is None
    assert why_ambiguous(frame_of(judge_of(N % 16), STATE)) == "grating lobes"
    assert why_ambiguous(frame_of(on_a_line(0), STATE)) == "mirror image"
    assert why_ambiguous(frame_of(on_a_line(-40), STATE)) is None  # its image is outside the area


@pytest.fixture(scope="module")
def sound_trial():
    planner = {"scheme": "random", "random_density": 0.03}
    fusion = {"modes": ["slf", "plf"]}
    return trial.run(paper(frames=8, user=[], planner=planner, fusion=fusion))


def test_a_sound_run_has_no_fault(sound_trial):
    verdict = verdict_on_trial(sound_trial)
    assert not verdict.faults + verdict.notes
    assert verdict.figures["frames above threshold"] == 8


@pytest.mark.parametrize(
    ("column", "spoil", "fault"),
    [
        ("velocity_bound_mps", lambda rows: rows.velocity_bound_mps * 1.001, "the CRB is"),
        ("state", lambda rows: rows.state + 0.5, "lower in log-likelihood"),
        ("state", lambda rows: -rows.state, "plf beats slf"),
        ("state", lambda rows: rows.state + 5, "times its bound, with no warning"),
        ("state", lambda rows: rows.truth, "times the CRB's variance"),
        ("status", lambda rows: np.full(8, "ambiguous"), "nothing is seen to rival"),
    ],
)
def test_a_spoilt_result_is_caught(sound_trial, column, spoil, fault):
    rows = sound_trial.rows["slf"]
    spoilt = sound_trial.rows | {"slf": replace(rows, **{column: spoil(rows)})}
    assert fault in "".join(verdict_on_trial(replace(sound_trial, rows=spoilt)).faults)


def test_every_draw_keeps_to_the_prefix_and_a_tenth_of_the_spacing():
    for seed in (*QUICK_SEEDS, *SLOW_SEEDS):
        scenario = draw(seed)
        ofdm, sensing = scenario["ofdm"], scenario["sensing"]
        height_m = sensing.get("target_height_m", 0)
        corners_m = np.reshape(np.meshgrid(*[*sensing["area_m"], [height_m]][:3]), (3, -1)).T
        longest_m = sum(
            max(
                np.linalg.norm(corners_m - [*one["position_m"], 0][:3], axis=1).max() for one in end
            )
            for end in (scenario["tx"], scenario["rx"])
        )
        assert longest_m / C_MPS < ofdm["cp_ratio"] / ofdm["spacing_hz"]
        assert 2 * sensing["max_speed_mps"] * ofdm["carrier_hz"] / C_MPS < ofdm["spacing_hz"] / 10
