"""A seed's scenario. Each part has its own random stream, so a new part changes no other."""

import zlib

import numpy as np

from campaign.judge import C_MPS

# Seeds below 30 keep to what is cheap to plan and to run.
QUICK_SEEDS, SLOW_SEEDS = range(30), range(30, 430)
SPACES = ("ground", "plane", "3-D")  # all at z = 0; masts and a known height; heights searched
OPTIMISED_SCHEMES = ("optimized", "tdi", "fdi", "prs", "tdb", "fdb")
LESSER_MODES = ("slf-bfp8", "plf", "plf-top4", "plf-top8", "plf-fft")
NOISE_ALONE_DB = -100

_OFDM_KEYS = ("carrier_hz", "spacing_hz", "subcarriers", "symbols", "cp_ratio")
_TINY = (24e9, 120e3, 24, 12, 0.25)
_CHEAP_TO_PLAN = (24e9, 120e3, 48, 24, 0.25)
_SMALL = [
    (24e9, 120e3, 128, 64, 0.25),  # the paper's
    (10e9, 60e3, 97, 41, 0.25),
    (28e9, 120e3, 132, 28, 144 / 2048),
    (3.5e9, 30e3, 288, 28, 144 / 2048),
]
_LARGE = [(28e9, 120e3, 792, 56, 144 / 2048), (3.5e9, 30e3, 3276, 14, 144 / 2048)]


def draw(seed, space=None):
    """The scenario as a dict. `space` overrides the seed's own choice from `SPACES`."""

    def stream(part):
        return np.random.default_rng([seed, zlib.crc32(part.encode())])

    quick = seed in QUICK_SEEDS
    space = space or _pick(stream("space"), SPACES, [1, 1, 2])
    scheme = _scheme(stream("scheme"), seed)
    ofdm = _ofdm(stream("ofdm"), scheme, quick)
    # No two points of the scene are further apart than 3 radii, so every path fits the prefix.
    prefix_m = C_MPS * ofdm["cp_ratio"] / ofdm["spacing_hz"]
    radius_m = stream("radius").uniform(0.5, 1) * prefix_m / 6
    scenario = {"seed": seed, "frames": 4, "ofdm": ofdm}
    scenario |= _stations(stream("stations"), space, radius_m, scheme, quick)
    scenario["sensing"] = _sensing(stream("sensing"), space, radius_m)
    count, scenario["fusion"] = _fusion(stream("fusion"), ofdm, quick)
    scenario["target"] = _targets(stream("targets"), count, scenario["sensing"])
    scenario["planner"] = _planner(stream("planner"), scheme, ofdm, len(scenario["tx"]))
    scenario |= _downlink(stream("downlink"), radius_m)
    is_dear = quick and "false_alarm" in scenario["fusion"]  # an array's threshold takes long
    if stream("has arrays").random() < (0.15 if quick else 0.3) and not is_dear:
        _add_arrays(stream("arrays"), scenario, quick)
    if "false_alarm" in scenario["fusion"] and stream("noise").random() < 0.15:
        scenario["sensing"]["snr_db"], scenario["frames"] = NOISE_ALONE_DB, 10 if quick else 40
    return scenario


def _pick(rng, options, weights=None):
    shares = None if weights is None else np.divide(weights, sum(weights))
    return options[rng.choice(len(options), p=shares)]


def _rounded(values):
    return np.round(values, 3).tolist()


def _scheme(rng, seed):
    if seed in QUICK_SEEDS:
        return "random" if seed % 5 else OPTIMISED_SCHEMES[seed // 5]
    schemes = ("random", "comb", "paper", *OPTIMISED_SCHEMES)
    return _pick(rng, schemes, [22, 2, 1, 8, 3, 3, 3, 3, 3])


def _ofdm(rng, scheme, quick):
    large = not quick and rng.random() < 0.1
    values = _pick(rng, _LARGE if large else _SMALL)
    if scheme == "paper":
        values = _TINY
    elif quick and scheme != "random":
        values = _CHEAP_TO_PLAN
    return dict(zip(_OFDM_KEYS, values, strict=True))


def _stations(rng, space, radius_m, scheme, quick):
    """Mostly round the area. Some stand inside it, some on one line, and some share a site."""
    dimensions = 3 if space == "3-D" else 2
    weights = np.array([4, 8, 6, 3, 1, 1, 0.5, 1])
    most_tx = 2 if scheme == "paper" or (quick and scheme != "random") else 8
    while True:
        tx_count = _pick(rng, range(1, most_tx + 1), weights[:most_tx])
        rx_count = _pick(rng, range(1, 9), weights)
        shared = rng.integers(1, min(tx_count, rx_count) + 1) if rng.random() < 0.3 else 0
        sites = tx_count + rx_count - shared
        # There are as many independent path lengths as sites, less one if none is shared.
        if sites - (not shared) >= dimensions:
            break
    layout = _pick(rng, ("ring", "scattered", "line"), [14, 5, dimensions == 2])
    turns = (rng.permutation(sites) + rng.uniform(0, 0.7, sites)) / sites + rng.random()
    places = radius_m * np.exp(2j * np.pi * turns) * rng.uniform(0.85, 1.2, sites)
    if layout == "scattered":
        places *= rng.uniform(0.3, 1, sites)
    if layout == "line":
        along = (rng.permutation(sites) + rng.uniform(0, 0.7, sites)) / sites * 2 - 1
        places = radius_m * (along + 0.4j) * np.exp(2j * np.pi * rng.random())
    columns = [places.real, places.imag]
    if space != "ground":
        heights_m = rng.uniform(0.02, 0.3, sites) * radius_m
        columns.append(heights_m if rng.random() < 0.8 else np.full(sites, heights_m[0]))
    positions_m = _rounded(np.transpose(columns))
    return {
        "tx": [
            {"position_m": one, "power_dbm": _pick(rng, (43, 43, 40, 46))}
            for one in positions_m[:tx_count]
        ],
        "rx": [{"position_m": one} for one in positions_m[tx_count - shared :]],
    }


def _add_arrays(rng, scenario, quick):
    """Receivers differ, and may keep one antenna. Sectors face the area; others turn anyhow."""
    middle_m = np.mean(scenario["sensing"]["area_m"], axis=1)

    def antenna(station):
        if rng.random() < 0.6:
            return {"orientation_deg": _rounded(rng.uniform(-180, 180, 3))}
        x, y = middle_m[:2] - station["position_m"][:2]
        turn_deg = np.array([np.degrees(np.arctan2(y, x)), -10, 0]) + rng.uniform(-20, 20, 3)
        return {"orientation_deg": _rounded(turn_deg), "pattern": "tr38901"}

    is_small = quick or scenario["ofdm"]["subcarriers"] > 500
    shapes = [(2, 2), (1, 4), (2, 1), (1, 1), *([] if is_small else [(2, 4), (3, 3), (4, 4)])]
    for number, rx in enumerate(scenario["rx"]):
        rows, columns = _pick(rng, shapes if number else shapes[:2] + shapes[4:])
        spacing = _pick(rng, ([0.5, 0.5], [0.8, 0.5], [0.4, 0.7]), [4, 1, 1])
        spacing = [
            step if count > 1 else 0.5 for step, count in zip(spacing, (rows, columns), strict=True)
        ]
        array = {"rows": rows, "columns": columns, "spacing": spacing} | antenna(rx)
        if rows * columns > 1 or "pattern" in array:
            rx["array"] = array
    for tx in scenario["tx"]:
        if "pattern" in (own := antenna(tx)):
            tx["antenna"] = own
    modes = scenario["fusion"]["modes"]
    if len(modes) > 2 and rng.random() < 0.5:
        can_locate = scenario["rx"][0]["array"]["rows"] > 1
        modes[-1] = _pick(rng, ("profiles-q6", "objects-top8"), [1, can_locate])


def _sensing(rng, space, radius_m):
    """At 50 m/s every numerology's Doppler is under a tenth of its spacing."""
    sensing = {
        "snr_db": _pick(rng, (15, 20, 25, 30, 40, 50, 60), [1, 1, 1, 2, 4, 2, 1]),
        "max_speed_mps": _pick(rng, (1, 5, 30, 50), [1, 1, 2, 2]),
        "area_m": _rounded(rng.uniform(0.3, 0.8, (2, 2)) * [-radius_m, radius_m]),
    }
    if space == "plane":
        sensing["target_height_m"] = _rounded(rng.uniform(0, 0.6) * radius_m)
    if space == "3-D":
        floor = _pick(rng, (0, 0.3))  # from the ground, or from above the masts
        sensing["area_m"].append(_rounded(radius_m * np.array([floor, rng.uniform(0.5, 1)])))
    return sensing


def _fusion(rng, ofdm, quick):
    """The number of targets, and the table. Each mode that detects has a threshold to set."""
    detecting = rng.random() < (0.35 if quick else 0.7)
    count = _pick(rng, range(1, 9), [3, 5, 4, 2, 3, 1, 1, 1]) if detecting else 1
    lesser = rng.choice(LESSER_MODES, rng.integers(2) if quick and detecting else 2, replace=False)
    points = 4 << (ofdm["subcarriers"] - 1).bit_length()
    fusion = {"modes": ["slf", *(f"{m}{points}" if m == "plf-fft" else str(m) for m in lesser)]}
    if detecting:
        fusion["max_targets"] = count + _pick(rng, (0, 1, 2))
        rate = _pick(rng, (0.01, 0.1))
        fusion["false_alarm"] = 0.1 if quick else rate  # a lower rate takes longer to measure
    return count, fusion


def _targets(rng, count, sensing):
    """Each frame draws them anew: anywhere in the area, or now and then in a crowd."""
    low_m, high_m = np.transpose(sensing["area_m"])
    half_m, axes = (high_m - low_m) / 2, len(low_m)
    spread_m = half_m * (0.25 if rng.random() < 0.2 else 0.98)
    centre_m = low_m + half_m + rng.uniform(-0.9, 0.9, axes) * (half_m - spread_m)
    height_m = [sensing["target_height_m"]] if "target_height_m" in sensing else []
    targets = []
    for index in range(count):
        # The box of velocities has its far corner just inside the top speed.
        corner_mps = rng.normal(size=axes)
        corner_mps *= 0.99 * sensing["max_speed_mps"] / np.linalg.norm(corner_mps)
        steady = rng.random()
        targets.append(
            {
                "position_m": _rounded(centre_m) + height_m,
                "position_spread_m": _rounded(spread_m),
                "velocity_mps": _rounded(steady * corner_mps),
                "velocity_spread_mps": _rounded((1 - steady) * np.abs(corner_mps)),
                "rcs_dbsm": _rounded(rng.uniform(-12, 4)) if index else 0,
            }
        )
    return targets


def _planner(rng, scheme, ofdm, tx_count):
    planner = {"scheme": scheme, "sidelobe_db": -6 if scheme == "paper" else _pick(rng, (-6, -10))}
    if scheme == "random":
        res = tx_count * _pick(rng, (48, 100, 300))
        planner["random_density"] = round(
            min(res / (ofdm["subcarriers"] * ofdm["symbols"]), 0.5), 5
        )
    return planner


def _downlink(rng, radius_m):
    """A rate that takes some of the power, and is in reach over these distances."""
    users = [
        {"position_m": _rounded(rng.uniform(-0.7, 0.7, 2) * radius_m)}
        for _ in range(rng.integers(3))
    ]
    downlink = {"min_rate_bps_hz": _pick(rng, (1, 2)), "noise_dbm": -100}
    return {"user": users, "downlink": downlink} if users else {}
