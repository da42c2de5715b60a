"""Which points of a study share a plan."""

from typing import Any

from isacnet_model.scenario import Fronthaul, Scenario

_STATION_KEYS = {"clock_offset_s", "carrier_offset_hz", "ray_resource"}
_STATION_KEYS |= {"gain_drift_db", "timing_jitter_s", "phase_noise_deg"}
# What no plan depends on. A key that is missing here costs time, but never a wrong number.
_NOT_PLANNED_FOR: dict[str, Any] = {
    **dict.fromkeys(("frames", "clutter", "channel", "fusion", "fronthaul", "cluster"), True),
    "fault": True,
    "recording": True,
    "tx": {"__all__": _STATION_KEYS},
    "rx": {"__all__": _STATION_KEYS | set(Fronthaul.model_fields)},
    "target": {"__all__": {"position_spread_m", "velocity_spread_mps", "rcs_dbsm", "motion"}},
    "sensing": {"snr_db", "noise_dbm", "noise_figure_db", "antenna_gain_db"}
    | {"clutter_removal", "calibration", "warmup_frames", "empty_share"},
    "planner": {"replan_every", "ray_resource"},
}
# Stored studies name their plans by this text, so a newer key stands in it only once it is set.
_LATER_KEYS = {"sensing": {"target_height_m"}, "ofdm": {"symbol_period_s"}}
_LATER_KEY_OF_EACH = {"tx": "antenna", "rx": "array", "target": "rcs_model"}


def planning_request(scenario: Scenario) -> str:
    """The same text for all scenarios that have the same plan."""
    left_out = dict(_NOT_PLANNED_FOR)
    for name, keys in _LATER_KEYS.items():
        table = getattr(scenario, name)
        unset = keys - table.model_dump(exclude_defaults=True).keys()
        left_out[name] = left_out.get(name, set()) | unset
    for name, key in _LATER_KEY_OF_EACH.items():
        if not any(key in one.model_dump(exclude_defaults=True) for one in getattr(scenario, name)):
            left_out[name] = {"__all__": left_out[name]["__all__"] | {key}}
    return scenario.model_dump_json(exclude=left_out)
