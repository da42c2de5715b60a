"""What a run says before it starts: interference, levels, paths files and idle keys."""

from importlib.resources import files

import numpy as np
import pytest

import isacnet
from isacnet import InputError
from isacnet._checks.waveform import Leakage
from isacnet._input.scenario_file import scenario_text
from isacnet._preflight import prepare_run
from isacnet_model.channel.paths import Paths
from isacnet_model.channel.waveform import through_time_domain
from scenarios import example, paper, paper_plan, run

EXAMPLES = [one.name[:-5] for one in (files("isacnet") / "_examples").glob("*.toml")]
CALIBRATED = {"sensing__calibration": True, "channel__direct_path": True}
BUILDING = [{"position_m": [400, 300], "rcs_dbsm": 60}]


def told(scenario, plan=None, echoes=None, **options):
    return prepare_run(scenario, plan, echoes, False, False, **options).warnings


def idle(scenario, **options):
    return "".join(w.partition("no effect in this run: ")[2] for w in told(scenario, **options))


@pytest.mark.parametrize("name", sorted(set(EXAMPLES) - {"waveform"}))
def test_the_examples_are_quiet_and_so_are_their_saved_copies(name, tmp_path):
    (tmp_path / "s.toml").write_text(scenario_text(example(name)))
    assert told(example(name)) == told(isacnet.load_scenario(tmp_path / "s.toml")) == []


@pytest.mark.parametrize(
    ("delay", "doppler"), [(10, 1.6), (10, -16), (40, 0), (90, 0), (-7, 0), (45.5, 8), (200, 0)]
)
@pytest.mark.parametrize("crowded", [False, True])
def test_the_interference_is_that_of_the_time_domain_waveform(delay, doppler, crowded):
    pilot_w = np.zeros((128, 64))
    pilot_w[10:22, 4:60] = 1
    sent_w = (1 + 50 * crowded * pilot_w)[None]
    sent = np.sqrt(sent_w) * 1j ** np.random.default_rng(0).integers(0, 4, sent_w.shape)
    paths = Paths(np.ones((1, 1), complex), np.array([[[delay, doppler]]], float))
    heard, modelled = through_time_domain(sent, paths, 0.25), paths.response((128, 64))[0] * sent[0]
    rest = heard - modelled * np.vdot(modelled, heard) / np.vdot(modelled, modelled)
    expected_w = np.average(np.abs(rest) ** 2, weights=pilot_w)
    leakage = Leakage(paper().ofdm, sent_w, pilot_w)
    assert leakage.of(paths)[0, 0] == pytest.approx(expected_w, rel=0.2)


def test_a_run_that_makes_its_own_plan_is_judged_by_it():
    loud = example("clocks", frames=5, sensing__warmup_frames=4, rx__carrier_offset_hz=-300)
    planned = run(loud, "plf", plan=None)
    assert "inter-carrier" in planned.summary.warnings[0]
    assert told(example("clocks"), plan=planned.plan) == []


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (CALIBRATED | {"rx__clock_offset_s": -1e-6}, ("-0.466 µs", "inter-symbol", "clock_offset")),
        (CALIBRATED | {"rx__clock_offset_s": 1.8e-6}, ("inter-symbol", "clock_offset_s")),
        (CALIBRATED | {"rx__carrier_offset_hz": 2400}, ("inter-carrier", "2.0%", "carrier_offset")),
        ({"clutter": BUILDING, "sensing__clutter_removal": True}, ("inter-symbol", "cp_ratio")),
        ({"rx__clock_offset_s": 4e-6}, ("inter-symbol", "clock_offset_s")),
        ({"sensing__link_budget": "radar"}, ("below the noise", "sensing.noise_figure_db")),
        ({"sensing__link_budget": "radar", "sensing__antenna_gain_db": 60}, ("noise_figure_db",)),
        ({"sensing__link_budget": "radar", "sensing__noise_dbm": -90}, ("antenna_gain_db",)),
        ({"sensing__snr_db": -100, "fusion__max_targets": 3}, ("raise sensing.snr_db",)),
    ],
)
def test_what_would_ruin_a_run_gets_one_warning(overrides, words):
    (warning,) = told(example("default", **overrides), plan=paper_plan())
    assert all(word in warning for word in words)


@pytest.mark.parametrize(
    "overrides",
    [
        {"ofdm__cp_ratio": 0.07},  # the area's corners lie past the prefix, and the target barely
        {"rx__carrier_offset_hz": 2400},
        {"clutter": [{"position_m": [400, 300]}], "sensing__clutter_removal": True},
    ],
)
def test_interference_far_below_the_noise_is_not_warned_of(overrides):
    assert told(example("default", **overrides), plan=paper_plan()) == []


@pytest.mark.parametrize(
    ("name", "key", "value", "mends"),
    [
        ("radar", "sensing.snr_db", 10, {"sensing.link_budget": "snr"}),
        ("free-space", "sensing.snr_db", 10, None),
        ("default", "sensing.antenna_gain_db", 50, {"sensing.link_budget": "radar"}),
        ("default", "planner.random_density", 0.1, {"planner.scheme": "random"}),
        ("default", "planner.prs_comb", 4, {"planner.scheme": "prs"}),
        ("default", "planner.sidelobe_unit", "w", {"planner.sidelobe_form": "absolute"}),
        ("radar", "downlink.min_rate_bps_hz", 2, {"user": [{"position_m": [0, 0]}]}),
        ("default", "sensing.warmup_frames", 8, {"sensing.clutter_removal": True}),
        ("default", "fusion.acceleration_mps2", 3, {"fusion.tracking": True}),
        ("default", "fusion.match_radius_m", 2, {"fusion.false_alarm": 0.1}),
        ("default", "target.rcs_dbsm", 7, {"channel.direct_path": True}),
        ("heights", "sensing.target_height_m", 2, None),
        ("default", "fault", [{"node": "rx1", "frame": 300}], {"frames": 400}),
    ],
)
def test_a_key_is_idle_only_while_nothing_reads_it(name, key, value, mends):
    scenario = isacnet.load_scenario(example(name), {key: value})
    assert idle(scenario).startswith(f"{key} (")
    assert not idle(scenario, in_study=True)
    assert mends is None or key not in idle(isacnet.load_scenario(scenario, mends))


def test_idle_keys_share_a_warning_and_really_change_nothing():
    late = [{"node": "rx1", "frame": 1}, {"node": "rx1", "frame": 9}]
    keys = {"target__rcs_dbsm": 7, "sensing__antenna_gain_db": 9, "fusion__match_radius_m": 0.01}
    plain = run(example("default", frames=3, fault=late[:1]), "plf")
    busy = run(example("default", frames=3, fault=late, **keys), "plf")
    (warning,) = set(busy.summary.warnings) - set(plain.summary.warnings)
    assert all(key.replace("__", ".") in warning for key in [*keys, "fault.2"])
    assert "fault.1" not in warning
    assert busy.estimates["plf"].state == pytest.approx(plain.estimates["plf"].state, abs=1e-4)


def test_planner_keys_are_idle_beside_a_plan_that_they_did_not_make(tmp_path):
    assert "planner.scheme" in idle(paper(planner={"scheme": "tdb"}), plan=paper_plan())
    made = {"scheme": "random", "random_density": 0.1, "velocity_weight": 2}
    planned = isacnet.plan(paper(planner=made), out=tmp_path)
    saved = isacnet.load_scenario(tmp_path / "scenario.toml")
    changed = paper(planner=made | {"velocity_weight": 3})
    for given in ({"plan": tmp_path / "plan.npz"}, {"plan": planned.plan, "planned_for": saved}):
        assert not idle(saved, **given)
        assert idle(changed, **given).startswith("planner.velocity_weight (")


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    made = example("default", frames=2, sensing__snr_db=25, rx__clock_offset_s=1e-9)
    run(made, "plf", record=True, out=folder)
    return (folder / "echoes.npz").rename(folder.parent / "moved.npz"), folder / "scenario.toml"


def test_a_recording_leaves_idle_all_but_the_keys_that_made_it(recording):
    echoes, made = recording
    assert told(isacnet.load_scenario(made), echoes=echoes) == told(paper(), echoes=echoes) == []
    for key, value in {
        "rx.timing_jitter_s": 2e-7,
        "target": [{"position_m": [1, 2]}],
        "clutter": BUILDING,
        "channel.waveform": "time",
        "planner.sidelobe_db": -20,
    }.items():
        assert idle(isacnet.load_scenario(made, {key: value}), echoes=echoes).startswith(f"{key} (")


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("ofdm.spacing_hz", 60e3),
        ("ofdm.carrier_hz", 28e9),
        ("ofdm.cp_ratio", 0.3),
        ("ofdm.frame_period_s", 0.02),
        ("rx.position_m", [90, 80]),
    ],
)
def test_a_recording_refuses_another_numerology_or_station(recording, key, value):
    with pytest.raises(InputError, match=key):
        told(isacnet.load_scenario(None, {key.replace("rx.", "rx.1."): value}), echoes=recording[0])


def unmarked(tmp_path, **spoilers):
    """The free-space example with only the paths and their truth."""
    arrays = np.load(example("free-space").channel.paths)
    kept = {name: arrays[name] for name in ("a", "tau_s", "doppler_hz", "truth")}
    np.savez(tmp_path / "p.npz", **kept | {k: spoil(kept.get(k)) for k, spoil in spoilers.items()})
    users = {"user": [{"position_m": [0, 0]}] * 2, "downlink__min_rate_bps_hz": 0}
    return example("free-space", channel__paths=tmp_path / "p.npz", frames=4, **users)


@pytest.mark.parametrize(
    ("spoilers", "words"),
    [
        ({"tau_s": lambda tau: tau + 2e-8}, "likely cause is heights"),
        ({"doppler_hz": lambda hz: hz * 3.5 / 24}, "traced at 3.5e+09 Hz"),
        ({"doppler_hz": lambda hz: -hz}, "Doppler is positive"),
        ({"a": lambda a: a * 1e-5}, "below the noise"),
    ],
)
def test_unmarked_paths_are_checked_against_their_truth(tmp_path, spoilers, words):
    assert told(unmarked(tmp_path)) == []
    assert words in " ".join(told(unmarked(tmp_path, **spoilers)))


@pytest.mark.parametrize(
    ("spoilers", "words"),
    [
        ({"tau_s": lambda tau: 0 * tau}, "shorter than the straight line"),
        ({"carrier_hz": lambda _: 3.5e9}, "ofdm.carrier_hz"),
        ({"format_version": lambda _: 2}, "later release"),
    ],
)
def test_paths_that_cannot_be_the_scenarios_are_refused(tmp_path, spoilers, words):
    with pytest.raises(InputError, match=words):
        told(unmarked(tmp_path, **spoilers))


def test_unmarked_paths_get_the_bounds_of_marked_ones(tmp_path):
    bare = unmarked(tmp_path)
    marked = isacnet.load_scenario(bare, {"channel.paths": example("free-space").channel.paths})
    found, given = (run(one, "plf").summary.modes["plf"].position_bound_m for one in (bare, marked))
    assert given is not None
    assert found == given
