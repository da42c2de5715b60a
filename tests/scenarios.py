"""Scenarios that the tests share."""

import tomllib
from functools import cache
from importlib.resources import files

import numpy as np

import isacnet
from isacnet._preflight import prepare_run
from isacnet_model.scenario import Scenario


def paper(**changes):
    """The paper's scenario. A dict is laid over that table; anything else replaces the key."""
    content = tomllib.loads((files("isacnet") / "_examples/default.toml").read_text())
    for key, value in changes.items():
        content[key] = content.get(key, {}) | value if isinstance(value, dict) else value
    return Scenario(**content)


def stations(*positions_m):
    return [{"position_m": position_m} for position_m in positions_m]


_N, _M = np.indices((128, 64))
# On the paper's network: the first transmitter's REs, and the bounds in m and m/s.
SPLIT_BOUNDS = [
    (_M < 32, 0.212260, 0.409137),
    (_N < 64, 0.410503, 0.207319),
    (_M % 2 == 0, 0.210744, 0.205174),
    (_N % 2 == 0, 0.210761, 0.205099),
    ((_N // 64 + _M // 32) % 2 == 0, 0.225089, 0.219573),
]

ANYWHERE = [
    {"position_m": [0, 0], "position_spread_m": [70, 70], "velocity_spread_mps": [21, 21]},
]


def lopsided(**changes):
    """Three transmitters, three receivers, another numerology, and the target anywhere."""
    tx = stations([-120, 30], [90, -100], [20, 140])
    tx[1]["power_dbm"] = 40
    network = {
        "tx": tx,
        "rx": stations([110, 60], [-90, -85], [-30, -130]),
        "target": ANYWHERE,
        "ofdm": {"subcarriers": 97, "symbols": 41, "spacing_hz": 60e3, "carrier_hz": 10e9},
        "downlink": {"min_rate_bps_hz": 3},
    }
    return paper(**network | changes)


def example(name, **overrides):
    """A shipped example; `a__b=1` sets the key `a.b`."""
    path = files("isacnet") / f"_examples/{name}.toml"
    return isacnet.load_scenario(path, {k.replace("__", "."): v for k, v in overrides.items()})


@cache
def paper_plan():
    """It suits any scenario with the paper's grid, transmitters and users."""
    return isacnet.plan().plan


def run(scenario, *modes, **options):
    """An inline run, by default on the paper's plan, in which no node may fail unasked."""
    if "echoes" not in options and "plan" not in options:
        options["plan"] = paper_plan()
    result = isacnet.run(scenario, backend="inline", modes=modes or None, **options)
    assert scenario.fault or not result.summary.events
    return result


def over_bound(mode):
    """A mode's position and velocity RMSE, each over its bound."""
    return (
        mode.position_rmse_m / mode.position_bound_m,
        mode.velocity_rmse_mps / mode.velocity_bound_mps,
    )


def random_powers(scenario, res_per_tx, seed=0):
    """Sensing powers (P, N, M) on random exclusive REs, about 10 W per transmitter."""
    rng, count = np.random.default_rng(seed), len(scenario.tx)
    chosen = rng.permutation(scenario.ofdm.res)[: count * res_per_tx]
    power_w = np.zeros((count, scenario.ofdm.res))
    power_w[np.arange(len(chosen)) % count, chosen] = rng.uniform(2, 18, len(chosen)) / res_per_tx
    return power_w.reshape(count, *scenario.ofdm.shape)


def with_arrays(scenario, *arrays, **changes):
    """Its first receivers, each with one of these arrays or with None."""
    content = scenario.model_dump(exclude_unset=True)
    rx = [one | {"array": array} for one, array in zip(content["rx"], arrays, strict=False)]
    for key, value in changes.items():
        content[key] = content.get(key, {}) | value if isinstance(value, dict) else value
    return Scenario(**content | {"rx": rx})


def facing_inwards(rows, columns, **more):
    """Arrays for the receivers of the `heights` example."""
    turns_deg = [(-120, -20, 0), (0, -15, 0), (120, -25, 10)]
    return [{"rows": rows, "columns": columns, "orientation_deg": t, **more} for t in turns_deg]


def warnings_of(scenario, plan=None, echoes=None):
    """Those that come before a run, as one text."""
    return " ".join(prepare_run(scenario, plan, echoes, False, False).warnings)
