"""Heights in scenarios and files, and what is said of them. Nothing here needs an estimate."""

import numpy as np
import pytest

import isacnet
from isacnet import InputError
from isacnet._input.overrides import parse_settings
from isacnet._preflight import prepare_run
from isacnet._study.shared_plans import planning_request
from isacnet_model.channel.motion import true_states
from isacnet_model.channel.static_paths import static_paths
from isacnet_model.downlink import channel_gain
from isacnet_model.streams import Stream
from scenarios import example, paper, random_powers, stations, warnings_of

FROM_THE_GROUND = [[-80, 80], [-80, 80], [0, 160]]
BENT = {"tx": stations([-90, 0]), "rx": stations([0, 20], [90, 0])}


def masts(*heights_m, **overrides):
    """The example `heights`, with its three transmitters and three receivers at these heights."""
    scenario = example("heights")
    ends = zip((*scenario.tx, *scenario.rx), heights_m, strict=True)
    sites = stations(*([*end.position_m[:2], z_m] for end, z_m in ends))
    return example("heights", tx=sites[:3], rx=sites[3:], **overrides)


def echo_file(folder, scenario, **arrays):
    echo = np.zeros((1, len(scenario.rx), *scenario.ofdm.shape), complex)
    np.savez(folder / "e.npz", echo=echo, pilots=np.sqrt(random_powers(scenario, 30)), **arrays)
    return folder / "e.npz"


def plan_of(power_w):
    no_data = np.zeros((len(power_w), 0, *power_w.shape[1:]))
    return isacnet.Plan(power_w, no_data, no_data, "random")


def test_heights_are_drawn_after_the_level_entries():
    level = true_states(paper(), np.arange(3))[:, 0]
    draws = [Stream(1, "target", 0).at(frame).random(4) for frame in range(3)]
    assert (level[:, [0, 1, 3, 4]] == [40, 35, 15, 15] + 5 * (2 * np.array(draws) - 1)).all()
    spread = isacnet.load_scenario(None, {"target.position_spread_m": [5, 5, 3]})
    moved = true_states(spread, np.arange(3))[:, 0] != level
    assert (moved == [False, False, True, False, False, False]).all()


def test_a_moving_target_climbs():
    scenario = example("heights", target__motion="constant-velocity")
    first, later = true_states(scenario, np.array([0, 50]))[:, 0]
    assert later == pytest.approx([*(first[:3] + 0.5 * first[3:]), *first[3:]])


def test_static_paths_and_the_downlink_run_through_space():
    scenario = paper(
        tx=stations([0, 0, 30]),
        rx=stations([40, 0], [0, 90]),
        clutter=stations([40, 0, 30]),
        user=stations([0, 0, 20]),
        channel={"direct_path": True},
    )
    lengths_m = static_paths(scenario)[0].coordinates[0, :, 0] * 299_792_458 / (128 * 120e3)
    assert lengths_m == pytest.approx([40 + 30, 50])
    assert channel_gain(scenario).mean() == pytest.approx(1e-3 * 10**-2.4, rel=0.04)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("rx.1.position_m=[1]", r"rx\.1\.position_m: must be \[x, y\] or \[x, y, z\]"),
        ("rx.1.position_m=25", r"must be \[x, y\] or \[x, y, z\], not 25"),
        ("target.velocity_mps=[1,5,2,5]", r"\[x, y, z\].*decimals with a point"),
        ("sensing.area_m=[[0,1],[0,1],[5,5]]", "a known height is sensing.target_height_m"),
        ("sensing.area_m=[[0,1],[0,1],[5]]", r"sensing\.area_m: needs two values"),
        ("target.position_m=[30,-20]", r"z runs from 40 to 160 m; \[x, y\] means z = 0"),
        ("target.position_m=[30,-20,158]", "z runs from 40 to 160 m$"),
        ("target.velocity_mps=[10,0,29]", "past sensing.max_speed_mps"),
        ("rx.1.position_m=[30,-20,100.5]", "within 1 m of rx1"),
    ],
)
def test_a_bad_vector_is_named(setting, message):
    with pytest.raises(InputError, match=message):
        isacnet.load_scenario(example("heights"), parse_settings([setting]))


@pytest.mark.parametrize(
    ("changes", "is_off"),
    [
        ({"tx.1.position_m": [-80, 80, 25]}, False),
        ({"target.position_m": [40, 35, 2], "sensing.target_height_m": 2}, False),
        ({"target.position_m": [40, 35, 2]}, True),
        ({"sensing.target_height_m": 2}, True),
        ({"target.position_spread_m": [5, 5, 1]}, True),
        ({"target.velocity_mps": [15, 15, 1]}, True),
    ],
)
def test_a_target_off_the_searched_plane_is_warned_of(changes, is_off):
    said = warnings_of(isacnet.load_scenario(None, changes))
    assert ("target.1: not level at sensing.target_height_m" in said) == is_off


def test_a_known_height_has_no_effect_on_a_search_of_heights():
    assert not warnings_of(example("heights"))
    assert "has no effect" in warnings_of(example("heights", sensing__target_height_m=2))


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (masts(*[25] * 6, sensing__area_m=FROM_THE_GROUND), "stand in one plane"),
        (masts(20, 30, 24, 28, 21, 30, sensing__area_m=FROM_THE_GROUND), "nearly in one plane"),
        (masts(*[0] * 6, sensing__area_m=FROM_THE_GROUND), "height cannot be observed"),
        (masts(*[25] * 6), None),
        (masts(0, 0, 0, 150, 150, 150, sensing__area_m=FROM_THE_GROUND), None),
        (paper(tx=stations([-90, 0, 30]), rx=stations([0, 0, 5], [90, 0, 60])), "on one line"),
        (paper(tx=stations([-90, 0]), rx=stations([0, 2], [90, 0])), "nearly on one line"),
        (paper(tx=stations([-90, -80]), rx=stations([0, -80], [90, -80])), None),
        (paper(**BENT), "nearly on one line"),
        (paper(**BENT, ofdm={"subcarriers": 1024}), None),  # a wider band tells them apart
    ],
)
def test_mirror_images_are_warned_of(scenario, words):
    said = warnings_of(scenario)
    assert words in said if words else "mirror" not in said and "observed" not in said


def test_too_few_stations_for_height_are_refused_with_or_without_planning(tmp_path):
    scenario = example("heights", tx=stations([145, 0, 25]), rx=stations([72, 126], [-145, 0, 35]))
    for attempt in (
        lambda: isacnet.plan(scenario),
        lambda: warnings_of(scenario, plan=plan_of(random_powers(scenario, 30))),
        lambda: warnings_of(scenario, echoes=echo_file(tmp_path, scenario)),
    ):
        with pytest.raises(InputError, match=r"height cannot be observed.*four.*target_height_m"):
            attempt()


def test_a_target_in_the_stations_plane_has_no_height(tmp_path):
    scenario = masts(*[100] * 6)
    for attempt in (
        lambda: isacnet.plan(scenario),
        lambda: warnings_of(scenario, plan=plan_of(random_powers(scenario, 30))),
    ):
        with pytest.raises(InputError, match=r"height of a target at \(30, -20, 100\).*Raise"):
            attempt()
    echoes = echo_file(tmp_path, scenario, truth=[30, -20, 100, 1, 1, 0])
    assert "its height cannot be observed" in warnings_of(scenario, echoes=echoes)


def test_a_plan_whose_transmitters_are_too_few_for_height():
    scenario = example("heights", rx=stations([72, 126, 25], [-145, 0, 35]))
    plan = plan_of(random_powers(scenario, 30) * np.array([1, 0, 0])[:, None, None])
    with pytest.raises(InputError, match="cannot fix the target's height; let more transmitters"):
        warnings_of(scenario, plan=plan)


def test_a_files_truth_has_four_columns_or_six(tmp_path):
    raised = paper(sensing={"target_height_m": 2})
    for truth in ([40, 35, 15, 10], [40, 35, 2, 15, 10, 0]):
        prepared = prepare_run(raised, None, echo_file(tmp_path, raised, truth=truth), False, False)
        assert prepared.echoes.truth.tolist() == [[[40, 35, 2, 15, 10, 0]]]
        assert not prepared.warnings
    off = echo_file(tmp_path, raised, truth=[40, 35, 9, 15, 10, 0])
    assert "not level at sensing.target_height_m = 2" in warnings_of(raised, echoes=off)

    scenario = example("heights")
    high = echo_file(tmp_path, scenario, truth=[0, 0, 170, 0, 0, 0])
    assert "outside sensing.area_m" in warnings_of(scenario, echoes=high)
    for truth, message in (([0] * 4, "has no heights"), ([0] * 5, "x y z vx vy vz"), (0, "shape")):
        with pytest.raises(InputError, match=message):
            warnings_of(scenario, echoes=echo_file(tmp_path, scenario, truth=truth))


def test_a_paths_files_stations_are_checked_with_their_heights():
    assert not warnings_of(example("traced-drones"))
    with pytest.raises(InputError, match=r"made with `tx_m` = \[\[145.0, 0.0, 25.0\]"):
        warnings_of(example("traced-drones", tx__1__position_m=[145, 0]))
    with pytest.raises(InputError, match=r"80.0, 25.0\].*\[x, y\] means z = 0"):
        warnings_of(example("free-space", rx__1__position_m=[80, 80, 25]))


def test_a_study_plans_anew_for_every_height():
    changes = [
        {},
        {"sensing.target_height_m": 2},
        {"tx.1.position_m": [-80, 80, 25]},
        {"sensing.area_m": FROM_THE_GROUND},
        {"sensing.area_m": FROM_THE_GROUND, "target.position_m": [40, 35, 50]},
    ]
    requests = {planning_request(isacnet.load_scenario(None, one)) for one in changes}
    assert len(requests) == len(changes)
