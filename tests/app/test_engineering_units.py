import pytest

import isacnet
from isacnet import InputError, load_scenario
from isacnet._input.overrides import keys_clash
from isacnet._input.scenario_file import scenario_text
from isacnet._study.shared_plans import planning_request
from scenarios import example, paper

DATA_SHEET = {
    "tx.average_power_dbm": 30,
    "sensing.noise_figure_db": 5,
    "downlink.noise_figure_db": 9,
}


def in_force(scenario):
    return scenario.tx[1].power_dbm, scenario.sensing.noise_dbm, scenario.downlink.noise_dbm


def test_the_plain_keys_hold_the_values_in_force_and_follow_the_grid():
    # 64 symbols are 18.06 dB, and -173.98 dBm/Hz over 120 kHz is -123.18 dBm.
    scenario = load_scenario(None, DATA_SHEET)
    assert in_force(scenario) == pytest.approx((48.06, -118.18, -114.18), abs=0.01)
    changed = load_scenario(scenario, {"ofdm.symbols": 128, "ofdm.spacing_hz": 30e3})
    assert in_force(changed) == pytest.approx((51.07, -124.20, -120.20), abs=0.01)


def test_the_later_key_wins_and_only_where_it_is_set():
    later = {"tx.2.power_dbm": 40, "sensing": {"noise_dbm": -90}}
    for scenario in (
        load_scenario(None, DATA_SHEET | later),
        load_scenario(load_scenario(None, DATA_SHEET), later),
    ):
        assert in_force(scenario) == pytest.approx((40, -90, -114.18), abs=0.01)
        assert [tx.average_power_dbm for tx in scenario.tx] == [30, None]
    assert keys_clash("tx.2.power_dbm", "tx.average_power_dbm")
    assert not keys_clash("sensing.noise_dbm", "downlink.noise_figure_db")


def test_a_saved_scenario_keeps_the_keys_as_given(tmp_path):
    scenario, path = load_scenario(None, DATA_SHEET), tmp_path / "scenario.toml"
    path.write_text(scenario_text(scenario))
    assert "noise_dbm" not in path.read_text()
    assert in_force(load_scenario(path)) == in_force(scenario)
    path.write_text(path.read_text().replace("[sensing]", "[sensing]\nnoise_dbm = -80"))
    with pytest.raises(InputError, match=r"line \d+: sensing: noise_figure_db stands instead of"):
        load_scenario(path)


def test_plans_are_shared_only_where_they_are_the_same():
    def request(key, value):
        return planning_request(load_scenario(None, DATA_SHEET | {key: value}))

    assert len({request(key, 7) for key in DATA_SHEET}) == 3
    assert request("sensing.noise_figure_db", 3) == request("sensing.noise_dbm", -70)


def test_at_an_average_power_sixteen_times_the_symbols_gain_12_db():
    def bound_m(symbols):
        # A moving target's Doppler tells of its position too, and more so in a longer frame.
        settings = {"target.velocity_mps": [0, 0], "tx.average_power_dbm": 30}
        scenario = example("radar", planner__scheme="comb", ofdm__symbols=symbols, **settings)
        return isacnet.plan(scenario).summary.plan.position_bound_m

    assert bound_m(14) / bound_m(224) == pytest.approx(4, rel=0.02)


def test_an_unreachable_rate_names_the_noise_as_it_was_given():
    with pytest.raises(InputError, match=r"downlink\.noise_dbm = -80 .* \+43 dB on thermal"):
        isacnet.plan(paper(downlink={"min_rate_bps_hz": 50}))
    with pytest.raises(InputError, match=r"downlink\.noise_figure_db = 9 is -114\.2 dBm"):
        isacnet.plan(load_scenario(None, DATA_SHEET | {"downlink.min_rate_bps_hz": 50}))
