import tracemalloc

import numpy as np
import pytest
from scipy.io import savemat

import textbook
from isacnet import InputError
from isacnet._input.replay import Replay, Sources
from isacnet._results.recording import Recorder
from isacnet_model.pilots import Pilots
from scenarios import example, paper, random_powers, run

SCENARIO = paper(target=[], sensing={"noise_dbm": -140})  # well below the traced echoes


def replayed(path, scenario=SCENARIO):
    return (frame.grids for frame in Replay(Sources.open([path], None), scenario).read())


@pytest.fixture(scope="module")
def traced():
    """Echoes built from the ray tracer's paths alone, and the true states kept apart."""
    paths = np.load(example("free-space").channel.paths)
    pilots = np.sqrt(random_powers(SCENARIO, 100))
    echo = np.zeros((24, 2, 128, 64), complex)
    for index in np.ndindex(24, 2, 2):
        path = (float(paths[name][index][0]) for name in ("tau_s", "doppler_hz"))
        echo[index[:2]] += (
            paths["a"][index][0] * textbook.response(SCENARIO.ofdm, *path) * pilots[index[2]]
        )
    return {"echo": echo, "pilots": pilots}, paths["truth"][:, 0]


def test_ray_traced_echoes_with_no_truth_give_the_true_states(tmp_path, traced):
    arrays, truth = traced
    np.savez(tmp_path / "e.npz", **arrays)
    result = run(SCENARIO, "slf-grid", "slf", "plf", "plf-top4", echoes=tmp_path / "e.npz")
    assert result.summary.frames == 24
    for name, estimates in result.estimates.items():
        assert estimates.state == pytest.approx(truth, abs=0.02), name
        assert np.isnan(estimates.truth).all()
        assert result.summary.modes[name].position_rmse_m is None


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("frames", [0, slice(3)], ids=["no frame axis", "three frames"])
def test_matlab_files(tmp_path, traced, dtype, frames):
    arrays, truth = traced
    content = {"Echo": arrays["echo"][frames].astype(dtype), "truth": truth[frames]}
    savemat(tmp_path / "e.mat", content | {"pilots": arrays["pilots"]})
    result = run(SCENARIO, "slf", echoes=tmp_path / "e.mat")
    assert result.estimates["slf"].state == pytest.approx(truth[frames].reshape(-1, 4), abs=0.02)
    assert result.summary.modes["slf"].position_rmse_m < 0.02


def test_column_major_and_compressed_files_read_the_same(tmp_path, traced):
    echo = traced[0]["echo"][:3].astype(np.complex64)
    np.savez_compressed(
        tmp_path / "e.npz", echo=np.asfortranarray(echo), pilots=traced[0]["pilots"]
    )
    assert np.array_equal(list(replayed(tmp_path / "e.npz")), echo)


def test_a_recording_replays_to_the_same_estimates_and_bound(tmp_path):
    live = run(
        paper(frames=40, fault=[{"node": "tx1", "frame": 10}]),
        "slf",
        "plf",
        record=True,
        out=tmp_path,
    )
    assert np.load(tmp_path / "echoes.npz")["echo"].shape == (40, 2, 128, 64)
    replay = run(paper(), "slf", "plf", echoes=tmp_path / "echoes.npz")
    for name, mode in replay.summary.modes.items():
        assert np.array_equal(replay.estimates[name].state, live.estimates[name].state)
        assert mode.position_bound_m == pytest.approx(
            live.summary.modes[name].position_bound_m, rel=0.03
        )


def test_echoes_that_do_not_match_the_stated_noise_get_no_bound(tmp_path, traced):
    np.savez(tmp_path / "e.npz", **traced[0], truth=traced[1])
    summary = run(SCENARIO, "slf", echoes=tmp_path / "e.npz").summary
    assert summary.modes["slf"].position_bound_m is None
    assert "there are no bounds" in summary.warnings[0]


def test_a_receiver_that_recorded_nothing_takes_no_part(tmp_path, traced):
    echo = traced[0]["echo"][:3].copy()
    echo[1, 0] = echo[2] = 0
    np.savez(tmp_path / "e.npz", echo=echo, pilots=traced[0]["pilots"])
    for rows in run(SCENARIO, "slf", "plf", echoes=tmp_path / "e.npz").estimates.values():
        assert rows.receivers.tolist() == [2, 1, 0]
        assert rows.status[2] == "too_few_links"


def test_recording_and_replay_hold_one_frame_at_a_time(tmp_path):
    pilots = Pilots.from_powers(random_powers(SCENARIO, 50), 1)
    tracemalloc.start()
    recorder = Recorder(tmp_path, SCENARIO)
    for _ in range(300):
        recorder.add({}, pilots, None)
    recorder.close()
    frames = sum(1 for _ in replayed(tmp_path / "echoes.npz"))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert frames == 300
    assert peak_bytes < (tmp_path / "echoes.npz").stat().st_size / 8


def with_infinity(echo):
    echo = echo.copy()
    echo[1, 0, 5, 5] = np.inf
    return echo


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("echo", lambda a: a[:, :, :100], r"shape \(2, 2, 100, 64\).*128, 64\)$"),
        ("echo", lambda a: a.swapaxes(2, 3), "axes seem to be swapped"),
        ("echo", with_infinity, "infinity, or nearly, in frame 1"),
        ("echo", np.abs, "must be complex"),
        ("echo", lambda a: a[:0], "no frames"),
        ("echo", lambda a: a.astype(object), "pickled"),
        ("pilots", lambda a: a + a[::-1], "overlap: 200 REs"),
        ("pilots", lambda a: a.T, "axes seem to be swapped"),
        ("pilots", np.zeros_like, "all 0"),
        ("truth", lambda a: np.zeros((5, 1, 4)), "`truth` has shape"),
    ],
)
def test_a_bad_array_is_named(tmp_path, traced, name, spoil, message):
    arrays = traced[0] | {"echo": traced[0]["echo"][:2]}
    np.savez(tmp_path / "e.npz", **arrays | {name: spoil(arrays.get(name))})
    with pytest.raises(InputError, match=message):
        run(SCENARIO, "slf", echoes=tmp_path / "e.npz")


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_cut_off_file_is_named(tmp_path, traced, suffix):
    path = tmp_path / f"e.{suffix}"
    np.savez(path, **traced[0]) if suffix == "npz" else savemat(path, traced[0])
    path.write_bytes(path.read_bytes()[:100_000])
    with pytest.raises(InputError, match="cut off"):
        run(SCENARIO, "slf", echoes=path)


def test_paths_traced_for_other_stations_are_refused():
    with pytest.raises(InputError, match=r"channel\.paths: .*made with `rx_m`"):
        run(example("street", rx__1__position_m=[80, 70]), plan=None)
