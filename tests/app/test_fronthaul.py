import numpy as np
import pytest

import isacnet
from isacnet_model import bounds
from scenarios import over_bound, paper, paper_plan, run, stations


def receivers(*settings):
    places = stations([80, 80], [-80, -80], [0, -110])
    return [place | own for place, own in zip(places, settings, strict=False)]


def test_with_one_of_three_receivers_cut_off_the_bound_is_that_of_the_rest():
    radar = {"link_budget": "radar", "antenna_gain_db": 15, "noise_dbm": -125}
    result = run(paper(frames=400, sensing=radar, rx=receivers({}, {}, {"loss": 1})), "slf", "plf")
    truth = result.estimates["slf"].truth
    remaining = bounds.state_bound(paper(sensing=radar), paper_plan().sensing_power_w, truth)
    for name, mode in result.summary.modes.items():
        assert mode.position_bound_m == pytest.approx(
            np.sqrt(bounds.block_variances(remaining)[0].mean())
        )
        assert over_bound(mode) == pytest.approx((1, 1), abs=0.1)
        assert mode.receivers["rx3"].lost == 400
        assert set(result.estimates[name].receivers) == {2}


def test_each_mode_has_the_link_to_itself_and_late_frames_get_a_status():
    link = {"capacity_bps": 100e3, "latency_s": 0.002, "deadline_s": 0.01}
    modes = run(paper(frames=100, fronthaul=link), "slf", "plf").summary.modes
    small, large = modes["plf"].receivers["rx1"], modes["slf"].receivers["rx1"]
    assert small.payload_bytes_per_frame == 40
    assert small.latency.p95_s == pytest.approx(0.002 + 8 * small.wire_bytes_per_frame / 100e3)
    assert small.utilisation == pytest.approx(8 * small.wire_bytes_per_frame / 0.01 / 100e3)
    assert modes["plf"].statuses == {"ok": 100}
    assert large.late + large.overflowed == 100
    assert large.late == pytest.approx(100 / large.utilisation + 8, abs=1.5)
    assert modes["slf"].statuses == {"too_few_links": 100}
    assert modes["slf"].position_rmse_m is None


def test_frames_without_an_estimate_count_against_the_3gpp_category():
    def category(**link):
        scenario = paper(frames=200, fronthaul=link, sensing={"snr_db": 40})
        return run(scenario, "plf").summary.modes["plf"].ts22137_category

    assert category() == 1  # the paper's grid is too coarse for more
    assert category(loss=0.4) is None


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [16, 30])
def test_auto_is_within_a_tenth_of_the_best_fixed_mode_that_fits(snr_db):
    common = {"frames": 200, "sensing": {"snr_db": snr_db}}
    names = ("slf", "slf-bfp3", "slf-bfp8", "plf", "plf-top1", "plf-top2", "plf-top4")
    fixed = run(paper(**common), *names).summary.modes.values()
    for capacity_bps in (50e3, 100e3, 300e3, 100e6):
        link = {"capacity_bps": capacity_bps, "deadline_s": 0.01}
        auto = run(paper(**common, fronthaul=link), "auto").summary.modes["auto"]
        best_m = min(m.position_rmse_m for m in fixed if m.fronthaul_bps / 2 <= capacity_bps)
        assert auto.position_rmse_m < 1.1 * best_m
        assert auto.estimates == 200
        assert all(r.utilisation <= 1 and not r.late for r in auto.receivers.values())


def test_auto_gives_a_fast_link_echoes_and_a_slow_one_reports():
    scenario = paper(frames=200, rx=receivers({"capacity_bps": 1e8}, {"capacity_bps": 60e3}))
    auto = run(scenario, "auto").summary.modes["auto"]
    assert list(auto.receivers["rx1"].formats) == ["slf"]
    assert next(iter(auto.receivers["rx2"].formats)).startswith("plf")
    assert over_bound(auto) == pytest.approx((1, 1), abs=0.15)


@pytest.mark.slow
def test_auto_takes_fewer_res_where_that_serves_and_leaves_other_modes_alone():
    scenario = paper(frames=20, sensing={"snr_db": 12}, fronthaul={"capacity_bps": 56e3})
    result = run(scenario, "plf", "auto")
    first = result.summary.plans[0]
    assert sum(first.auto_sensing_res) < sum(first.sensing_res)
    assert any(name.startswith("slf-bfp") for name in first.auto_formats)
    assert np.array_equal(
        result.estimates["plf"].state, run(scenario, "plf").estimates["plf"].state
    )


def test_where_nothing_fits_auto_names_a_capacity_that_does():
    with pytest.raises(
        isacnet.InputError, match=r"fronthaul\.capacity_bps.* needs \d+ bit/s"
    ) as refusal:
        run(paper(frames=10, fronthaul={"capacity_bps": 10e3}), "auto")
    needed_bps = int(str(refusal.value).split()[-2])
    summary = run(paper(frames=10, fronthaul={"capacity_bps": needed_bps}), "auto").summary
    assert summary.modes["auto"].estimates == 10
    with pytest.raises(isacnet.InputError):
        run(paper(frames=10, fronthaul={"capacity_bps": needed_bps - 1}), "auto")
