"""Rules that tie a scenario's keys together. Each message starts with the key to change.

`Scenario` calls them as it is built, so they lie below it, and know it by its attributes alone.
"""

import math
from typing import Any

from isacnet_model import limits
from isacnet_model.errors import InputError

NEAREST_STATION_M = 1.0


def check_consistency(scenario: Any) -> None:
    _check_grid(scenario)
    _check_planner(scenario)
    _check_scene(scenario)
    _check_cluster(scenario)
    for number, target in enumerate(scenario.target, 1):
        _check_target(scenario, target, f"target.{number}")


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise InputError(message)


def _check_grid(scenario: Any) -> None:
    ofdm = scenario.ofdm
    _require(
        ofdm.res <= limits.MAX_RES,
        f"ofdm.subcarriers x ofdm.symbols: {ofdm.res:,} REs; the limit is {limits.MAX_RES:,}",
    )
    for number, rx in enumerate(scenario.rx, 1):
        elements = rx.elements
        _require(
            elements <= limits.MAX_ELEMENTS and elements * ofdm.res <= limits.MAX_FRAME_SAMPLES,
            f"rx.{number}.array: {elements:,} elements on {ofdm.res:,} REs; the limits are "
            f"{limits.MAX_ELEMENTS:,} elements, and {limits.MAX_FRAME_SAMPLES:,} for the product",
        )
    entries = len(scenario.tx) * max(len(scenario.user), 1) * ofdm.res
    _require(
        entries <= limits.MAX_PLAN_ENTRIES,
        f"ofdm: transmitters x users x REs is {entries:,}; "
        f"the limit is {limits.MAX_PLAN_ENTRIES:,}",
    )
    _require(
        ofdm.symbol_s >= ofdm.symbol_length_s * (1 - 1e-9),
        f"ofdm.symbol_period_s: must be at least a symbol with its prefix, "
        f"{ofdm.symbol_length_s:.10g} s",
    )
    frame_s = ofdm.symbols * ofdm.symbol_s
    _require(
        frame_s <= ofdm.frame_period_s * (1 + 1e-9),
        f"ofdm.frame_period_s: must be at least the frame's own length, {frame_s:.6g} s",
    )


def _check_planner(scenario: Any) -> None:
    planner = scenario.planner
    _require(
        planner.position_weight + planner.velocity_weight > 0,
        "planner.position_weight: it and planner.velocity_weight cannot both be 0",
    )
    _require(
        planner.sidelobe_form == "absolute" or planner.sidelobe_db <= 0,
        "planner.sidelobe_db: must be at most 0, which is the main lobe's level and so no limit",
    )
    _require(
        planner.replan_every is None or scenario.is_tracking,
        "fusion.tracking: planner.replan_every plans for the tracker's prediction, so it needs it",
    )


def _check_scene(scenario: Any) -> None:
    channel = scenario.channel
    _require(
        channel.paths is None or not (scenario.clutter or channel.direct_path),
        "channel.paths: the file holds every path, so leave out [[clutter]] and direct_path",
    )


def _check_cluster(scenario: Any) -> None:
    ports = scenario.cluster.ports
    _require(ports is None or ports[0] <= ports[1], "cluster.ports: give the lowest port first")
    for number, fault in enumerate(scenario.fault, 1):
        _require(
            fault.node in scenario.node_names,
            f"fault.{number}.node: no node is called {fault.node!r}; "
            f"there are {', '.join(scenario.node_names)}",
        )


def _check_target(scenario: Any, target: Any, key: str) -> None:
    sensing = scenario.sensing
    position_m, spread_m = _with_z(target.position_m), _with_z(target.position_spread_m)
    velocity_mps, spread_mps = _with_z(target.velocity_mps), _with_z(target.velocity_spread_mps)
    fastest_mps = math.hypot(*(abs(v) + s for v, s in zip(velocity_mps, spread_mps, strict=True)))
    _require(
        fastest_mps <= sensing.max_speed_mps * (1 + 1e-9),
        f"{key}.velocity_mps: with its spread it reaches {fastest_mps:.4g} m/s, "
        f"past sensing.max_speed_mps = {sensing.max_speed_mps:g}",
    )
    moving_s = (scenario.frames - 1) * scenario.ofdm.frame_period_s * (target.motion != "none")
    for axis, (low, high) in enumerate(sensing.area_m):
        start, spread = position_m[axis], spread_m[axis]
        unwritten = "; [x, y] means z = 0" if axis == len(target.position_m) else ""
        _require(
            low <= start - spread and start + spread <= high,
            f"{key}.position_m: with its spread it lies outside sensing.area_m, "
            f"whose {'xyz'[axis]} runs from {low:g} to {high:g} m{unwritten}",
        )
        end = start + velocity_mps[axis] * moving_s
        spread += spread_mps[axis] * moving_s
        _require(
            low <= end - spread and end + spread <= high,
            f"{key}.motion: in {scenario.frames} frames the target leaves sensing.area_m; "
            "lower frames or widen the area",
        )
    for name, station in zip(scenario.node_names, (*scenario.tx, *scenario.rx), strict=False):
        _require(
            math.dist(position_m, _with_z(station.position_m)) >= NEAREST_STATION_M,
            f"{key}.position_m: within {NEAREST_STATION_M:g} m of {name}, "
            "where an echo has no direction",
        )


def _with_z(vector: tuple[float, ...]) -> tuple[float, ...]:
    return (*vector, 0)[:3]
