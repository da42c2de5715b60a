"""Recordings from arrays of different sizes, with a single antenna among them."""

import numpy as np
import pytest
import sigmf
from scipy.io import savemat

import array_echoes
import isacnet
import radio
import textbook
from array_echoes import DRONE, echoes, emulated, errors, network, pilots_for
from isacnet import InputError
from isacnet._input.replay import Replay, Sources
from scenarios import example, paper, random_powers, run, with_arrays

MIXED = network()
ECHO, PILOTS = echoes(MIXED, 3), pilots_for(MIXED)
BY_ROW = [0, 2, 4, 6, 1, 3, 5, 7]


def saved(tmp_path, **arrays):
    np.savez(tmp_path / "e.npz", **{"pilots": PILOTS} | arrays)
    return tmp_path / "e.npz"


def read(path, scenario=MIXED, **overrides):
    replay = Replay(Sources.open([path], None), isacnet.load_scenario(scenario, overrides))
    return [np.array(one) for one in zip(*(frame.grids for frame in replay.read()), strict=True)]


def is_echo(grids):
    wanted = ECHO[:, 0], ECHO[:, 1, 0], ECHO[:, 2, :3]
    return all(
        got.shape == own.shape and np.allclose(got, own, atol=1e-10)
        for got, own in zip(grids, wanted, strict=True)
    )


def test_each_receiver_gets_its_own_elements_however_they_are_stored(tmp_path):
    assert is_echo(read(saved(tmp_path, echo=ECHO)))
    assert is_echo(read(saved(tmp_path, channel=np.where(ECHO, ECHO / PILOTS.sum(0), np.nan))))
    assert is_echo(read(saved(tmp_path, echo=np.stack([ECHO.real, ECHO.imag], -1))))
    assert is_echo(read(saved(tmp_path, echo=ECHO.conj()), recording={"conjugate": True}))
    by_row = ECHO.copy()
    by_row[:, 0] = ECHO[:, 0, BY_ROW]
    assert is_echo(read(saved(tmp_path, echo=by_row), recording={"element_order": "by-row"}))
    savemat(tmp_path / "e.mat", {"echo": ECHO.transpose(3, 4, 2, 1, 0), "pilots": PILOTS})
    axes = ["subcarriers", "symbols", "antennas", "receivers", "frames"]
    assert is_echo(read(tmp_path / "e.mat", recording={"axes": axes}))


@pytest.mark.parametrize(
    ("echo", "overrides", "message"),
    [
        (ECHO[:, :, 0], {}, r"antennas, subcarriers, symbols\) = \(..., 3, 8, 64, 16\)"),
        (ECHO, {"rx.array": None}, "needs an rx.array"),
        (ECHO, {"rx.3.array": None}, "more antennas at rx3"),
        (ECHO, {"recording.axes": ["frames", "receivers", "subcarriers", "symbols"]}, "8 antennas"),
    ],
)
def test_antennas_that_are_not_the_scenarios_are_refused(tmp_path, echo, overrides, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, echo=echo), **overrides)


def test_estimates_and_bounds_are_those_of_the_textbook(tmp_path):
    file = saved(tmp_path, echo=echoes(MIXED, 40), truth=np.tile(DRONE, (40, 1)))
    result, bounds = run(MIXED, "slf", echoes=file), array_echoes.bounds(MIXED, 25)
    mode = result.summary.modes["slf"]
    assert not result.summary.warnings
    assert (mode.position_bound_m, mode.velocity_bound_mps) == pytest.approx(bounds, rel=0.03)
    assert errors(result) == pytest.approx(bounds, rel=0.25)


@pytest.mark.parametrize("form", ["npz", "sigmf"])
def test_a_run_replays_to_its_estimates_and_refuses_other_arrays(tmp_path, no_report, form):
    made = emulated(frames=4, recording={"format": form})
    live = run(made, "slf", record=True, out=tmp_path, plan=None).estimates["slf"]
    file = tmp_path / ("echoes.npz" if form == "npz" else "echoes.sigmf-collection")
    if form == "npz":
        assert np.load(file)["echo"].shape == (4, 3, 8, 64, 16)
    else:
        written = [sigmf.fromfile(tmp_path / f"echoes-rx{q}.sigmf-meta") for q in (1, 2, 3)]
        assert [one.num_channels for one in written] == [8, 1, 3]
        written[0].validate()
    again = run(made, "slf", echoes=file).estimates["slf"]
    # A stream's noise is measured, which weights the receivers a little differently.
    assert again.state == pytest.approx(live.state, abs=0.05 * (form == "sigmf"))
    assert again.position_bound_m == pytest.approx(live.position_bound_m, rel=0.1)
    for key, value in (("rx.1.array.orientation_deg", [-120, 20, 0]), ("rx.3.array.rows", 2)):
        with pytest.raises(InputError, match=f"made with {key}"):
            read(file, made, **{key: value})


def test_an_arrays_channels_are_timed_together_and_keep_their_phases(tmp_path):
    pilots, period_s = radio.shared_pilots(np.random.default_rng(0), 48, 28), 0.001
    ofdm = {"subcarriers": 48, "symbols": 28, "frame_period_s": period_s}
    line = {"columns": 4, "orientation_deg": [-135, 0, 0]}
    scenario = with_arrays(paper(ofdm=ofdm, sensing={"warmup_frames": 8}), line, None)
    air = radio.Air(24e9, 120e3, pilots, period_s)
    files = []
    for q, start_s in enumerate((3e-4, 7e-4)):
        sources = [*radio.TRUE], *([*tx, 0, 0] for tx in radio.TX)
        phases = np.array([textbook.element_phases(scenario, one, q) for one in sources])
        samples = air.stream(np.random.default_rng(q), q, 28, 64, start_s, 2e3, 1e-6, phases=phases)
        channels = {"num_channels": phases.shape[1]}
        files.append(radio.write_sigmf(tmp_path / f"rx{q}", samples, 64 * 120e3, 24e9, **channels))
    np.save(tmp_path / "p.npy", pilots)
    result = run(scenario, "slf", echoes=files, pilots=tmp_path / "p.npy")
    rows = result.estimates["slf"]
    assert set(rows.fit[8:]) == {"good"} and len(rows.fit) == 28
    assert np.sqrt(((rows.state[8:, :2] - radio.TRUE[:2]) ** 2).sum(1).mean()) < air.bounds()[0]
    with pytest.raises(InputError, match=r"\[4, 1\].*core:num_channels = \[1, 4\]"):
        run(scenario, "slf", echoes=files[::-1], pilots=tmp_path / "p.npy")


@pytest.mark.parametrize(
    "receivers",
    [[0], *(pytest.param(one, marks=pytest.mark.slow) for one in ([0, 1, 2], [1], [2]))],
    ids=str,
)
def test_ray_traced_echoes_with_no_truth_yield_both_drones(tmp_path, receivers):
    whole, frames = example("traced-drones", fusion__false_alarm=0.01), 8
    scenario = isacnet.load_scenario(whole, {"rx": [whole.rx[q].model_dump() for q in receivers]})
    paths, rng = np.load(whole.channel.paths), np.random.default_rng(0)
    pilots = np.sqrt(2 * random_powers(whole, 1000))  # 43 dBm each
    noise = rng.normal(size=(frames, len(receivers), 8, 256, 128)).view(complex)
    echo = noise * np.sqrt(10 ** (whole.sensing.noise_dbm / 10) / 2e3)
    amplitude = paths["a"] * 10 ** (whole.sensing.antenna_gain_db / 20)
    for frame, place, p, slot in np.ndindex(frames, len(receivers), 3, 2):
        at = frame, receivers[place]
        path = (float(paths[name][at][p, slot]) for name in ("tau_s", "doppler_hz"))
        response = textbook.response(whole.ofdm, *path) * pilots[p]
        echo[frame, place] += amplitude[at][:, p, slot, None, None] * response
    rows = run(scenario, "slf", echoes=saved(tmp_path, echo=echo, pilots=pilots)).estimates["slf"]
    assert set(rows.status) == {"ok"} and len(rows.frame) <= 2 * frames + 1
    for frame, drones in enumerate(paths["truth"][:frames]):
        apart = np.abs(rows.state[rows.frame == frame] - drones[:, None]).max(-1)
        assert apart.min(1).max() < 2, frame
