"""Raw IQ in SigMF, from a modulator that shares no code with the product."""

import json
import os

import numpy as np
import pytest
import sigmf

import radio
from isacnet import InputError
from isacnet._input.replay import Replay, Sources
from radio import TRUE
from scenarios import paper, run

PILOTS = radio.shared_pilots(np.random.default_rng(0), 48, 28)
PERIOD_S, WARMUP, BODY = 0.001, 8, 64


def scenario(nr=False, **recording):
    ofdm = {
        "subcarriers": 48,
        "symbols": 28,
        "frame_period_s": PERIOD_S,
        "cp_ratio": 0.0703 if nr else 0.25,
    }
    recording["timing"] = recording.get("timing", "nr" if nr else "uniform")
    return paper(ofdm=ofdm, recording=recording, sensing={"warmup_frames": WARMUP})


def streams(air, frames, body=BODY, drift=1e-6, **options):
    rng = np.random.default_rng(1)
    return [
        air.stream(
            rng, q, frames, body, rng.uniform(0, air.period_s), sign * 2e3, sign * drift, **options
        )
        for q, sign in enumerate((1, -1))
    ]


def saved(folder, samples, body=BODY, pilots=PILOTS, **fields):
    """The arguments of a run."""
    np.savez(folder / "pilots.npz", pilots=pilots)
    files = [
        radio.write_sigmf(folder / f"rx{q}", one, body * 120e3, 24e9, **fields)
        for q, one in enumerate(samples)
    ]
    return {"echoes": files, "pilots": folder / "pilots.npz"}


def errors(result):
    rows = result.estimates["slf"]
    apart = rows.state[rows.status == "ok"] - TRUE
    return np.sqrt((apart**2).mean(0).reshape(2, 2).sum(1))


def opened(settings, echoes, pilots):
    return Replay(Sources.open(echoes, pilots), settings)


@pytest.fixture(scope="module")
def plain():
    return streams(radio.Air(24e9, 120e3, PILOTS, PERIOD_S), 16)


@pytest.mark.parametrize(("nr", "body"), [(False, 48), (True, 128)], ids=["uniform", "nr"])
def test_unknown_starts_offsets_and_drift_cost_little(tmp_path, nr, body):
    air = radio.Air(24e9, 120e3, PILOTS, PERIOD_S, nr)
    result = run(scenario(nr), "slf", **saved(tmp_path, streams(air, WARMUP + 50, body), body))
    assert result.summary.modes["slf"].estimates == 50
    assert errors(result) / air.bounds() == pytest.approx((1, 1), abs=0.3)
    assert result.summary.modes["slf"].fit_good_share >= 0.98


@pytest.mark.slow
@pytest.mark.parametrize(("nr", "body"), [(False, 128), (True, 256)], ids=["uniform", "nr"])
def test_on_the_papers_grid(tmp_path, nr, body):
    air = radio.Air(24e9, 120e3, radio.PILOTS, 0.01, nr)
    settings = paper(ofdm={"cp_ratio": 0.0703}, recording={"timing": "nr"}) if nr else paper()
    result = run(settings, "slf", **saved(tmp_path, streams(air, 140, body), body, radio.PILOTS))
    assert errors(result) / air.bounds() == pytest.approx((1, 1), abs=0.3)


@pytest.mark.slow
def test_symbols_with_pauses_and_a_poor_clock(tmp_path):
    air = radio.Air(24e9, 120e3, PILOTS, 0.002, symbol_period_s=4e-5)
    rng = np.random.default_rng(1)
    samples = [air.stream(rng, q, 28, BODY, 7e-4, hz, 3e-5) for q, hz in enumerate((31e3, -44e3))]
    ofdm = {"subcarriers": 48, "symbols": 28, "frame_period_s": 0.002, "symbol_period_s": 4e-5}
    result = run(
        paper(ofdm=ofdm, sensing={"warmup_frames": WARMUP}), "slf", **saved(tmp_path, samples)
    )
    assert errors(result) / air.bounds() == pytest.approx((1, 1), abs=0.45)


@pytest.mark.parametrize("marked", [True, False])
@pytest.mark.slow
def test_lost_samples_are_stepped_over(tmp_path, plain, marked):
    envelope = np.abs(plain[1]) > 8
    cut = int(envelope.argmax() + 11 * PERIOD_S * BODY * 120e3) + 1500  # within frame 11
    files = saved(tmp_path, plain)
    captures = [
        {"core:global_index": 500},
        {"core:sample_start": cut, "core:global_index": cut + 700},
    ]
    shorter = np.delete(plain[1], slice(cut, cut + 200))
    radio.write_sigmf(tmp_path / "rx1", shorter, BODY * 120e3, 24e9, captures if marked else [{}])
    result = run(scenario(), "slf", **files)
    rows = result.estimates["slf"]
    assert rows.receivers[WARMUP:].tolist() == [2, 2, 2, 1 + marked, 2, 2, 2, 2]
    assert np.abs(rows.state[rows.receivers == 2] - TRUE).max() < 2
    assert any("rx2 lost samples" in one for one in result.summary.warnings) != marked


def test_a_frame_that_the_stream_starts_in_is_left_out(tmp_path, plain):
    within = [one[(np.abs(one) > 8).argmax() + 700 :] for one in plain]
    assert opened(scenario(), **saved(tmp_path, within)).frames == 15


def test_channels_of_one_recording_are_receivers(tmp_path, plain):
    length = max(map(len, plain))
    both = np.column_stack([np.pad(one, (0, length - len(one))) for one in plain])
    apart = [frame.grids for frame in opened(scenario(), **saved(tmp_path, plain)).read()]
    joint = opened(scenario(), **saved(tmp_path, [both], num_channels=2))
    assert np.array_equal([frame.grids for frame in joint.read()], apart)


def test_a_stream_with_no_direct_path_says_so_and_runs_from_a_known_start(tmp_path, monkeypatch):
    monkeypatch.setattr("isacnet._diagnosis.trials._BUDGET_S", 0.1)
    air, rng = radio.Air(24e9, 120e3, PILOTS, PERIOD_S), np.random.default_rng(1)
    files = saved(tmp_path, [air.stream(rng, q, 14, BODY, 3.3e-4, direct=0) for q in (0, 1)])
    assert "timed by its direct paths" in run(scenario(), "slf", **files).summary.warnings[-1]
    result = run(scenario(start_s=3.3e-4), "slf", **files)
    assert result.summary.modes["slf"].estimates == 14
    assert errors(result) / air.bounds() == pytest.approx((1, 1), abs=0.5)


@pytest.mark.parametrize("nr", [False, True])
def test_what_is_recorded_is_valid_and_replays(tmp_path, no_report, nr):
    ofdm = {"cp_ratio": 0.0703 if nr else 0.21, "subcarriers": 97}
    settings = {"format": "sigmf", "timing": "nr" if nr else "uniform"}
    made = paper(
        frames=4, ofdm=ofdm, recording=settings, planner={"scheme": "random", "random_density": 0.1}
    )
    live = run(made, "slf", record=True, out=tmp_path, plan=None)
    collection = sigmf.fromfile(tmp_path / "echoes.sigmf-collection")
    for index in range(2):
        collection.get_SigMFFile(stream_index=index).validate()
    again = run(made, "slf", echoes=tmp_path / "echoes.sigmf-collection")
    assert again.estimates["slf"].state == pytest.approx(live.estimates["slf"].state, abs=0.02)
    assert np.array_equal(again.estimates["slf"].truth, live.estimates["slf"].truth)


@pytest.mark.slow
def test_a_planned_waveform_with_data_is_found_without_its_start(tmp_path):
    sensing = {"calibration": True, "warmup_frames": 20}
    made = paper(
        frames=50, sensing=sensing, channel={"direct_path": True}, recording={"format": "sigmf"}
    )
    live = run(made, "slf", record=True, out=tmp_path).summary.modes["slf"]
    files = sorted(tmp_path.glob("*.sigmf-meta"))
    for path in files:
        meta = json.loads(path.read_text())
        del meta["global"]["isacnet:start_s"]
        path.write_text(json.dumps(meta))
        samples = np.pad(np.fromfile(path.with_suffix(".sigmf-data"), "<c8"), 777)
        samples *= np.exp(2j * np.pi * 2e3 / 15.36e6 * np.arange(len(samples)))
        samples.tofile(path.with_suffix(".sigmf-data"))
    found = run(made, "slf", echoes=files).summary.modes["slf"]
    assert found.position_rmse_m == pytest.approx(live.position_rmse_m, rel=0.15)


def edited(path, part, key, value):
    meta = json.loads(path.read_text())
    (meta[part] if part == "global" else meta[part][0])[key] = value
    path.write_text(json.dumps(meta))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.with_suffix(".sigmf-data").unlink(), r"rx1\.sigmf-data, is missing"),
        (lambda p: os.truncate(p.with_suffix(".sigmf-data"), 1001), "cut off after 1,001 bytes"),
        (lambda p: os.truncate(p.with_suffix(".sigmf-data"), 1000), "hold no whole frame"),
        (lambda p: os.truncate(p, 50), "cut off, or is not SigMF"),
        (lambda p: p.unlink(), "cannot read"),
        (lambda p: edited(p, "global", "core:sha512", "0" * 128), "cut off or changed"),
        (lambda p: edited(p, "global", "core:sample_rate", 10e6), "83.3333 times ofdm.spacing_hz"),
        (lambda p: edited(p, "global", "core:sample_rate", "fast"), "is not SigMF"),
        (lambda p: edited(p, "global", "core:datatype", "ri16_le"), "must be complex"),
        (lambda p: edited(p, "captures", "core:frequency", 3.5e9), "ofdm.carrier_hz"),
    ],
)
def test_a_bad_recording_is_named(tmp_path, plain, spoil, message):
    files = saved(tmp_path, [one[:20_000] for one in plain])
    spoil(files["echoes"][1])
    with pytest.raises(InputError, match=message):
        opened(scenario(), **files)


def test_where_no_frame_is_found_the_likely_key_is_named(tmp_path, plain):
    short = [one[:20_000] for one in plain]
    with pytest.raises(InputError, match=r"one does with recording\.conjugate = true"):
        opened(scenario(), **saved(tmp_path, [one.conj() for one in short]))
    other = PILOTS * radio.qpsk(np.random.default_rng(5), 48, 28)
    with pytest.raises(InputError, match=r"no frame with these pilots.*direct path"):
        opened(scenario(), **saved(tmp_path, short, pilots=other))
    with pytest.raises(InputError, match="has 2 receivers"):
        opened(scenario(), **saved(tmp_path, short[:1]))
    with pytest.raises(InputError, match="--pilots"):
        opened(scenario(), saved(tmp_path, short)["echoes"], None)
