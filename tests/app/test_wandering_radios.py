"""Recordings from radios whose gain, phase and timing wander, and which lose samples."""

from functools import cache

import numpy as np
import pytest

from isacnet_model.aperture import Aperture
from isacnet_model.geometry import Deployment
from isacnet_model.pilots import Pilots
from isacnet_nodes.modes.context import Site
from isacnet_signal.front_end import FrontEnd
from radio import RX, TRUE, TX, C, echo_path, turned
from scenarios import example, over_bound, paper, paper_plan, random_powers, run

N, M, SPACING_HZ, CARRIER_HZ = 128, 64, 120e3, 24e9  # the paper's scenario
SAMPLE_S, WARMUP = 1 / (N * SPACING_HZ), 12
REMOVAL = {"clutter_removal": True, "warmup_frames": WARMUP}
CALIBRATION = {"calibration": True, "warmup_frames": WARMUP}


@cache
def pilots_of(mask):
    if mask == "sparse":
        return Pilots.from_powers(paper_plan().sensing_power_w, 1).grids()
    rng = np.random.default_rng(0)
    owner = rng.integers(0, 2, (N, M))
    return np.array([0.05 * (owner == p) * 1j ** rng.integers(0, 4, (N, M)) for p in (0, 1)])


def record(mask, frames, direct=31.6, target=1.0):
    """About 30 dB per link, in noise of -80 dBm. `direct` and `target` are amplitudes."""
    rng, pilots = np.random.default_rng(1), pilots_of(mask)
    echo = np.sqrt(5e-12) * rng.normal(size=(frames, 2, N, 2 * M)).view(complex)
    for q, p in np.ndindex(2, 2):
        phases = np.exp(2j * np.pi * rng.random((frames, 1, 1)))
        moving = target * phases * turned(*echo_path(TX[p], RX[q], CARRIER_HZ))
        echo[:, q] += 3.3e-5 * pilots[p] * (moving + direct * turned(160 / C))
    return echo


def faults(frames):
    """Factors on a recording, each the same for a receiver's links."""
    rng, later = np.random.default_rng(2), (np.arange(frames) >= WARMUP)[:, None, None, None]

    def spread(limit):
        return rng.uniform(-limit, limit, (frames, 2, 1, 1))

    each = {
        "gain": 10 ** (spread(3) / 20),
        "jitter": turned(spread(SAMPLE_S))[..., :1],
        "lost": rng.random((frames, 2, 1, M)) > 0.1,
        "phase": np.exp(1j * spread(np.pi)),
    }
    return each | {
        "all": each["gain"] * each["jitter"] * each["lost"] * each["phase"],
        "step": np.where(later, 10 ** (0.3 / 20), 1),
        "slip": np.where(later, turned(SAMPLE_S), 1),
        "walk": np.exp(1j * np.radians(2) * rng.normal(size=(frames, 2, 1, M)).cumsum(-1)),
    }


@pytest.fixture
def fuse(tmp_path):
    def fuse(mask, echo, **tables):
        np.savez(tmp_path / "e.npz", echo=echo.astype(np.complex64), pilots=pilots_of(mask))
        return run(paper(**tables), "slf", echoes=tmp_path / "e.npz")

    return fuse


def errors(result):
    """The RMSE of position and velocity, after checking that every frame is found and trusted."""
    rows, start = result.estimates["slf"], result.summary.warmup_frames
    assert set(rows.status[start:]) == {"ok"}
    assert np.mean(rows.fit[start:] == "good") >= 0.95
    return np.sqrt(((rows.state[start:] - TRUE) ** 2).reshape(-1, 2, 2).sum(2).mean(0))


@pytest.mark.parametrize(
    ("mask", "frames", "sensing", "names"),
    [
        ("sparse", 60, REMOVAL, ["step", "slip", "all"]),
        ("sparse", 60, CALIBRATION, ["all"]),
        pytest.param("dense", 24, CALIBRATION, ["all", "walk"], marks=pytest.mark.slow),
    ],
)
def test_removal_follows_each_frame(fuse, mask, frames, sensing, names):
    echo, factors = record(mask, frames), faults(frames)
    control = errors(fuse(mask, echo, sensing=sensing))
    assert control.max() < 0.25
    for name in names:
        assert max(errors(fuse(mask, echo * factors[name], sensing=sensing)) / control) < 1.3, name


@pytest.mark.parametrize("direct", [0, 0.2, 1])
def test_following_does_no_harm_where_no_static_path_is_strong(fuse, direct):
    control = errors(fuse("sparse", record("sparse", 52, 0)[WARMUP:]))
    assert (
        max(errors(fuse("sparse", record("sparse", 52, direct), sensing=REMOVAL)) / control) < 1.25
    )


def test_a_resting_target_that_is_alone_is_not_taken_for_a_static_path():
    scenario = paper(frames=32, target=[{"position_m": [40, 35]}], sensing=REMOVAL)
    mode = run(scenario, "slf").summary.modes["slf"]
    assert mode.estimates == 20
    assert max(over_bound(mode)) < 1.5


def test_lost_symbols_bias_no_strong_target_and_leave_the_noise_alone(fuse):
    echo = record("sparse", 20, direct=0, target=100)
    whole, holed = fuse("sparse", echo), fuse("sparse", echo * faults(20)["lost"])
    assert max(errors(holed) / errors(whole)) < 1.3
    assert holed.summary.warnings == whole.summary.warnings


@pytest.mark.slow
def test_a_slow_change_is_learned_and_so_is_a_path_that_comes_to_stay(fuse):
    echo, wall = record("sparse", 80), 3.3e-5 * pilots_of("sparse").sum(0) * turned(230 / C)
    control = errors(fuse("sparse", echo, sensing=REMOVAL))
    turning = 10 * np.exp(1j * np.radians(0.05) * np.arange(80))[:, None, None, None]
    assert max(errors(fuse("sparse", echo + wall * turning, sensing=REMOVAL)) / control) < 1.3
    echo[20:] += 3 * wall
    rows = fuse("sparse", echo, sensing=REMOVAL).estimates["slf"]
    assert np.abs(rows.state[20 + 2 * WARMUP :] - TRUE).max() < 0.6


@pytest.mark.slow
@pytest.mark.parametrize("fault", [None, "gain"])
def test_what_removal_leaves_gives_the_false_alarms_asked_for(fuse, fault):
    echo = record("sparse", 212, target=0) * faults(212).get(fault, 1)
    result = fuse("sparse", echo, sensing=REMOVAL, fusion={"false_alarm": 0.2})
    assert 0.1 < np.sum(result.estimates["slf"].status == "ok") / 200 < 0.4


@pytest.mark.parametrize("sensing", [{}, REMOVAL, CALIBRATION])
def test_declared_offsets_are_corrected_once(fuse, sensing):
    echo = record("sparse", 24, direct=31.6 * bool(sensing))
    rx = [{"position_m": xy, "clock_offset_s": 3 * SAMPLE_S} for xy in RX.tolist()]
    tx = [{"position_m": xy, "carrier_offset_hz": 430} for xy in TX.tolist()]
    drift = np.exp(2j * np.pi * 430 * 0.01 * np.arange(24))[:, None, None, None]
    result = fuse("sparse", echo * drift * turned(3 * SAMPLE_S, 430), sensing=sensing, tx=tx, rx=rx)
    assert errors(result) == pytest.approx(errors(fuse("sparse", echo, sensing=sensing)), rel=0.02)
    assert "no effect" not in " ".join(result.summary.warnings)


@pytest.mark.parametrize("sensing", [{}, CALIBRATION])
def test_with_measured_noise_the_unit_does_not_matter(fuse, sensing):
    echo = record("sparse", 20, direct=31.6 * bool(sensing))
    fusion = {"max_targets": 2, "false_alarm": 1e-4}  # at 0.01, one run in five has an alarm
    tables = {"sensing": sensing, "recording": {"noise": "measured"}, "fusion": fusion}
    watts, *others = (fuse("sparse", echo * unit, **tables) for unit in (1, 1e7, 1e-9))
    assert errors(watts).max() < 0.2
    for other in others:
        assert other.estimates["slf"].state == pytest.approx(
            watts.estimates["slf"].state, abs=1e-3, nan_ok=True
        )
        assert other.summary.warnings == watts.summary.warnings


def test_a_wrong_unit_does_not_upset_the_warm_up(fuse):
    echo = record("sparse", 24)
    control = errors(fuse("sparse", echo, sensing=CALIBRATION))
    assert errors(fuse("sparse", echo * 1e6, sensing=CALIBRATION)) == pytest.approx(
        control, rel=0.01
    )


def test_emulated_radios_that_wander_are_followed():
    wander = {"gain_drift_db": 1, "timing_jitter_s": 30e-9, "phase_noise_deg": 0.5}
    keys = {f"{end}__{key}": value for key, value in wander.items() for end in ("tx", "rx")}
    no_rate = {"user": [{"position_m": [0, 0]}] * 2, "downlink__min_rate_bps_hz": 0}
    mode = run(example("clocks", frames=100, **no_rate, **keys), "slf").summary.modes["slf"]
    assert mode.estimates == 60
    assert max(over_bound(mode)) < 1.6


@pytest.mark.parametrize("moves", [False, True])
def test_pilots_may_change_in_every_frame(moves):
    rng, geometry = np.random.default_rng(3), Deployment.of(paper())
    front_end = FrontEnd(N, WARMUP, 1, np.tile([160 / C / SAMPLE_S, 0], (2, 1)), True, Aperture())
    for frame in range(WARMUP + 4):
        power_w = random_powers(paper(), 600, seed=frame * moves)
        site = Site(geometry, pilots := Pilots.from_powers(power_w, frame), 0, 1, 0)
        on_pilots = (pilots.subcarrier, pilots.symbol)
        wanted = 10 * np.exp(2j * np.pi * rng.random()) * turned(220 / C, 900)[on_pilots]
        errors = np.exp(2j * np.pi * rng.random()) * turned(rng.uniform(0, 2) * SAMPLE_S)[on_pilots]
        heard = (wanted + 1000 * turned(160 / C)[on_pilots]) * errors * pilots.values
        heard += rng.normal(size=2 * len(heard)).view(complex) / np.sqrt(2)
        clean = front_end.clean(site.echoes(heard * geometry.noise_w**0.5), np.ones(2, bool))
        assert clean.links.all() == (frame >= WARMUP)
        if frame >= WARMUP:
            link = pilots.span(frame % 2)
            got, echo = clean.samples[0, link], (wanted * pilots.values)[link]
            left = got - echo * np.exp(1j * np.angle(np.vdot(echo, got)))
            assert np.mean(np.abs(left) ** 2) == pytest.approx(1, abs=0.12)
