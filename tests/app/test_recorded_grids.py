"""Grids as other people's tools store them, and recordings that are cut short."""

import os
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import isacnet
import radio
from isacnet import InputError
from isacnet._input import array_file, array_stores
from isacnet._input.replay import Replay, Sources
from isacnet._results.recording import Recorder
from radio import PILOTS, TRUE
from scenarios import example, over_bound, paper, run

ECHO = radio.grids(5).astype(np.complex64)
MATLAB_AXES = ["subcarriers", "symbols", "receivers", "frames"]
USED = np.r_[6:64, 65:122]


def save_v73(path, **arrays):
    """As MATLAB does: behind a header of 512 bytes, axes backwards, complex numbers as records."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            stored = values = np.asarray(values).T
            if values.dtype.kind == "c":
                stored = np.rec.fromarrays([values.real, values.imag], names="real,imag")
            file.create_dataset(name, data=stored, compression="gzip")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(128))


def read(path, scenario=None, **recording):
    replay = Replay(Sources.open([path], None), scenario or paper(recording=recording))
    return np.array([frame.grids for frame in replay.read()]), replay.pilots.grids()


def fused(tmp_path, scenario, **arrays):
    np.savez(tmp_path / "e.npz", **{"pilots": PILOTS} | arrays)
    return run(scenario, "slf", echoes=tmp_path / "e.npz")


@pytest.mark.parametrize("form", ["rows", "columns", "v7", "v7.3"])
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (2, 3, 1, 0), (1, 0, 3, 2)])
def test_any_order_of_axes_in_any_format(tmp_path, monkeypatch, form, order):
    monkeypatch.setattr(array_file, "_BLOCK_BYTES", 2 * ECHO[0].nbytes)  # so there are several
    monkeypatch.setattr(array_stores, "_PIECE_BYTES", 2**16)
    echo, path = np.ascontiguousarray(ECHO.transpose(order)), tmp_path / "e"
    pilots = PILOTS.transpose([axis - 1 for axis in order if axis])
    if form == "v7.3":
        save_v73(path, echo=echo, pilots=pilots)
    elif form == "v7":
        savemat(path, {"echo": echo, "pilots": pilots}, appendmat=False)
    else:
        np.savez(
            path := tmp_path / "e.npz",
            echo=np.asarray(echo, order="CF"[form != "rows"]),
            pilots=PILOTS,
        )
    axes = [("frames", "receivers", "subcarriers", "symbols")[axis] for axis in order]
    grids, sent = read(path, axes=axes)
    assert np.array_equal(grids, ECHO)
    assert np.allclose(sent, PILOTS)


def test_matlab_drops_last_axes_of_one(tmp_path):
    savemat(tmp_path / "e.mat", {"echo": ECHO[0, 0], "pilots": PILOTS})
    lone = paper(rx=[{"position_m": [80, 80]}], recording={"axes": MATLAB_AXES})
    assert np.array_equal(read(tmp_path / "e.mat", lone)[0], ECHO[:1, :1])
    paths = np.load(example("free-space").channel.paths)
    save_v73(tmp_path / "p.mat", **{n: paths[n][..., 0] for n in ("a", "tau_s", "doppler_hz")})
    rows = run(example("free-space", channel__paths=tmp_path / "p.mat", frames=2), "plf", plan=None)
    assert rows.estimates["plf"].state == pytest.approx(paths["truth"][:2, 0], abs=2)


@pytest.mark.parametrize(
    ("echo", "pilots"),
    [
        (ECHO.conj(), PILOTS),
        (ECHO.conj(), PILOTS.conj()),
        (
            np.fft.fftshift(
                np.fft.fft(np.fft.ifft(np.fft.ifftshift(ECHO, 2), axis=2).conj(), axis=2), 2
            ),
            PILOTS,
        ),
    ],
    ids=["after the FFT", "throughout", "before the FFT"],
)
def test_each_kind_of_conjugation_is_undone(tmp_path, echo, pilots):
    np.savez(tmp_path / "e.npz", echo=echo[:2], pilots=pilots)
    grids, sent = read(tmp_path / "e.npz", conjugate=True)
    assert np.allclose(grids, ECHO[:2], atol=1e-10)
    assert np.allclose(sent, PILOTS)


@pytest.mark.parametrize("subcarriers", [115, 116])
def test_dc_first_with_dc_and_guards_cut_out(tmp_path, subcarriers):
    stored = np.r_[65:122, 6:64]
    np.savez(tmp_path / "e.npz", echo=ECHO[:, :, stored], pilots=PILOTS[:, stored])
    settings = {"subcarrier_order": "fft", "dc_left_out": True}
    grids, sent = read(
        tmp_path / "e.npz", paper(ofdm={"subcarriers": subcarriers}, recording=settings)
    )
    assert np.array_equal(np.delete(grids, 58, 2), ECHO[:, :, USED])
    assert np.allclose(sent, PILOTS[:, 6:122])


def test_adc_counts_and_channel_estimates_give_the_estimates_and_bounds_of_watts(tmp_path):
    truth, measured = np.tile(TRUE, (5, 1)), paper(recording={"noise": "measured"})
    plain = fused(tmp_path, paper(), echo=ECHO, truth=truth)
    counts = np.rint(np.stack([ECHO.real, ECHO.imag], -1) * [[[[1e8]]], [[[3e8]]]]).astype(np.int16)
    with np.errstate(divide="ignore", invalid="ignore"):
        channel = ECHO / PILOTS.sum(0)
    for result in (
        fused(tmp_path, measured, echo=counts, pilots=PILOTS * 2e4, truth=truth),
        fused(tmp_path, paper(), channel=channel, truth=truth),
    ):
        assert result.summary.warnings == []
        assert result.estimates["slf"].state == pytest.approx(
            plain.estimates["slf"].state, abs=0.01
        )
        bound_m = result.summary.modes["slf"].position_bound_m
        assert bound_m == pytest.approx(radio.Air(24e9, 120e3, PILOTS, 0.01).bounds()[0], rel=0.05)


def test_a_lone_transmitters_channel_needs_no_pilots(tmp_path):
    delays = [radio.echo_path(radio.TX[0], rx, 24e9) for rx in radio.RX]
    channel = np.array([radio.turned(*path) for path in delays])
    channel += np.random.default_rng(0).normal(0, 0.05, (*channel.shape, 2)) @ [1, 1j]
    np.savez(tmp_path / "e.npz", channel=channel * PILOTS.any(0))
    area = {"area_m": [[0, 70], [0, 70]]}
    result = run(
        paper(tx=[{"position_m": [-80, 80]}], sensing=area), "slf", echoes=tmp_path / "e.npz"
    )
    assert result.estimates["slf"].state[0] == pytest.approx(TRUE, abs=0.2)


def test_pilots_that_change_in_their_phases_or_in_their_places(tmp_path):
    rng = np.random.default_rng(2)
    sets = np.array([PILOTS * radio.qpsk(rng, 128, 64) for _ in range(6)])
    sets[4:] = radio.shared_pilots(rng)
    np.savez(tmp_path / "e.npz", echo=radio.grids(6, sets))
    np.save(tmp_path / "p.npy", sets)
    result = run(paper(), "slf", "plf", echoes=tmp_path / "e.npz", pilots=tmp_path / "p.npy")
    assert [plan.from_frame for plan in result.summary.plans] == [0, 4]
    for rows in result.estimates.values():
        assert rows.state == pytest.approx(np.tile(TRUE, (6, 1)), abs=0.7)
    with pytest.raises(InputError, match="no array `pilots`"):
        run(paper(), "slf", echoes=tmp_path / "e.npz")
    with pytest.raises(InputError, match="`pilots` has 6 frames, and the echoes 5"):
        fused(tmp_path, paper(), echo=ECHO, pilots=sets)


@pytest.mark.slow
def test_a_run_that_replans_replays_to_the_same_estimates(tmp_path):
    planner = {"scheme": "tdi", "replan_every": 3}
    made = isacnet.load_scenario(example("tracking", frames=9), {"planner": planner})
    live = run(made, "plf", record=True, out=tmp_path, plan=None)
    assert np.load(tmp_path / "echoes.npz")["pilots_from_frame"].tolist() == [0, 3, 6]
    again = run(made, "plf", echoes=tmp_path / "echoes.npz")
    assert np.array_equal(again.estimates["plf"].state, live.estimates["plf"].state)


def test_lost_samples_and_frames_with_no_truth(tmp_path):
    echo, truth = np.where(PILOTS.any(0), ECHO, np.nan), np.tile(TRUE, (5, 1))
    echo[1, 0, :, 20:26], truth[3] = np.nan, np.nan
    result = fused(tmp_path, paper(fusion={"false_alarm": 0.1}), echo=echo, truth=truth)
    rows, mode = result.estimates["slf"], result.summary.modes["slf"]
    assert rows.state == pytest.approx(np.tile(TRUE, (5, 1)), abs=0.7)
    assert np.isnan(rows.truth[:, 0]).tolist() == [False, False, False, True, False]
    assert (mode.bounded_estimates, mode.detection.false_alarms_per_frame) == (4, 0)
    assert result.summary.warnings == []


@pytest.mark.parametrize("waveform", ["re", "time"])
def test_symbols_that_are_not_back_to_back(tmp_path, waveform):
    period_s, planner = 2.5 * 1.25 / 120e3, {"scheme": "random", "random_density": 0.1}
    spaced = paper(
        frames=40,
        ofdm={"symbol_period_s": period_s},
        planner=planner,
        channel={"waveform": waveform},
    )
    mode = run(spaced, "slf", plan=None).summary.modes["slf"]
    assert over_bound(mode) == pytest.approx((1, 1), abs=0.3)
    paths = [[radio.echo_path(tx, rx, 24e9) for tx in radio.TX] for rx in radio.RX]
    echo = [sum(PILOTS[p] * radio.turned(*own[p], period_s) for p in (0, 1)) for own in paths]
    rows = fused(tmp_path, spaced, echo=np.array(echo) * 1e-4).estimates["slf"]
    assert rows.state[0] == pytest.approx(TRUE, abs=0.01)


def test_a_snapshot_for_each_packet_takes_one_key(tmp_path):
    scenario = isacnet.load_scenario(isacnet.load_scenario(), {"ofdm.symbol_period_s": 2.5e-3})
    result, slower = fused(tmp_path, scenario, echo=ECHO), 1.25 / 120e3 / 2.5e-3
    states = result.estimates["slf"].state / [1, 1, slower, slower]
    assert states == pytest.approx(np.tile(TRUE, (5, 1)), abs=0.7)
    assert "the search ends at 1.2" in " ".join(result.summary.warnings)
    for key, value in (("ofdm.frame_period_s", 0.01), ("sensing.max_speed_mps", 30)):
        with pytest.raises(InputError, match=key):
            fused(tmp_path, isacnet.load_scenario(scenario, {key: value}), echo=ECHO)


def test_a_cut_off_v73_file_is_named(tmp_path):
    save_v73(path := tmp_path / "e.mat", echo=ECHO, pilots=PILOTS)
    os.truncate(path, path.stat().st_size // 2)
    with pytest.raises(InputError, match="cut off"):
        read(path)


@pytest.mark.parametrize("written", [0, 0.5])
def test_a_frame_that_reached_only_some_streams_is_left_out(tmp_path, monkeypatch, written):
    monkeypatch.setattr(Recorder, "close", lambda self: None)  # as a kill leaves it
    scenario = paper(frames=3, recording={"format": "sigmf"})
    live = run(scenario, "plf", record=True, out=tmp_path).estimates["plf"]
    data = tmp_path / "echoes-rx2.sigmf-data"
    period, length = round(0.01 * 128 * 120e3), 64 * 160
    os.truncate(data, 8 * (2 * period + int(written * length)))
    again = run(paper(), "plf", echoes=tmp_path / "echoes.sigmf-collection")
    assert again.estimates["plf"].state == pytest.approx(live.state[:2], abs=0.05)
    assert not again.summary.warnings


@pytest.mark.disruptive
@pytest.mark.parametrize(
    ("form", "name"),
    [
        ("npz", "echoes.npz"),
        pytest.param("sigmf", "echoes.sigmf-collection", marks=pytest.mark.slow),
    ],
)
def test_a_recording_survives_a_kill(tmp_path, form, name):
    keys = [
        "frames=1000000",
        "planner.scheme=random",
        "planner.random_density=0.05",
        f"recording.format={form}",
    ]
    command = [
        sys.executable,
        "-m",
        "isacnet",
        "run",
        "--backend=inline",
        "--modes=plf",
        "--record",
    ]
    rows = tmp_path / "frames.csv"
    with subprocess.Popen(
        [*command, f"--out={tmp_path}", *(f"--set={key}" for key in keys)]
    ) as driver:
        while driver.poll() is None and not (rows.exists() and rows.read_text().count("\n") > 8):
            time.sleep(0.01)
        driver.send_signal(signal.SIGKILL)
    live = isacnet.load_result(tmp_path).estimates["plf"]
    again = run(paper(), "plf", echoes=tmp_path / name).estimates["plf"]
    slack = 0.03 * (form == "sigmf")  # streams are weighted by their measured noise
    assert len(live.state) - 1 <= len(again.state) <= len(live.state)
    assert again.state == pytest.approx(live.state[: len(again.state)], abs=slack)
    assert again.truth == pytest.approx(live.truth[: len(again.state)])
