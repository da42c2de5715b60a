"""The usual causes of doubtful fits, each as the change of settings that would mend it."""

import json
from collections.abc import Iterator
from typing import NamedTuple

from isacnet._diagnosis.offsets import fitting_offsets
from isacnet._diagnosis.poses import poses_seen, usual_mistakes
from isacnet._diagnosis.trials import Changes
from isacnet._input.replay import Replay
from isacnet._preflight import Prepared
from isacnet_model.limits import MAX_TARGETS
from isacnet_model.scenario import Scenario

_MORE_TARGETS = (1, 3)
_OFFSETS_TRIED, _RIVALS_NAMED = 2, 4


class Suspect(NamedTuple):
    cause: str
    changes: Changes
    remark: str = ""

    def joined(self, other: "Suspect") -> "Suspect":
        changes = {**self.changes, **other.changes}
        return Suspect(f"{self.cause}, and {other.cause}", changes, self.remark + other.remark)


def setting_text(changes: Changes) -> str:
    return " and ".join(f"{key} = {json.dumps(value)}" for key, value in changes.items())


def suspects(prepared: Prepared, some_poor: bool) -> Iterator[Suspect]:
    """The narrow ones come first, since more targets or an offset can hide many a fault."""
    scenario, echoes, traced = prepared.job.scenario, prepared.echoes, prepared.job.traced
    static = list(_static_paths(scenario))
    more_targets = _more_targets(scenario) if some_poor else ()  # they cannot mend a weak fit
    if echoes is not None:
        readings = list(_readings(scenario, echoes))
        poses = poses_seen(scenario, echoes.read())
        yield from (Suspect(*pose) for pose in poses or ())
        yield from (*readings, *static)
        if scenario.recording.noise == "scenario":  # on few REs, receivers overlook a few dB
            cause = "the unit, or a noise that is not the scenario's"
            yield Suspect(cause, {"recording.noise": "measured"})
        yield from _offsets(scenario, echoes)
        yield from more_targets
        if poses is None:
            yield from (Suspect(*pose) for pose in usual_mistakes(scenario, is_recording=True))
        yield from (reading.joined(paths) for paths in static for reading in readings)
        return
    # What the scenario does not emulate is not tried, so that a sweep of the SNR tries nothing.
    has_offsets = any(s.clock_offset_s or s.carrier_offset_hz for s in (*scenario.tx, *scenario.rx))
    if traced or scenario.clutter or scenario.channel.direct_path:
        yield from static
    if has_offsets and not traced and not scenario.channel.direct_path:
        changes = {"sensing.calibration": True, "channel.direct_path": True}
        yield Suspect("the stations' clock or carrier offsets", changes)
    if traced or len(scenario.target) > scenario.fusion.max_targets:
        yield from more_targets
    if traced:
        yield from (Suspect(*pose) for pose in usual_mistakes(scenario, is_recording=False))
    if scenario.channel.waveform == "time":
        remark = " That only leaves it out; see ofdm.cp_ratio and ofdm.spacing_hz."
        yield Suspect("interference between REs", {"channel.waveform": "re"}, remark)


def _readings(scenario: Scenario, echoes: Replay) -> Iterator[Suspect]:
    settings = scenario.recording
    yield Suspect(
        "the sign convention, or I and Q swapped", {"recording.conjugate": not settings.conjugate}
    )
    order = "ascending" if settings.subcarrier_order == "fft" else "fft"
    yield Suspect("the order of the subcarriers", {"recording.subcarrier_order": order})
    if not settings.dc_left_out:
        yield Suspect("a grid that leaves out DC", {"recording.dc_left_out": True})
    if echoes.sources.streams:
        timing = "uniform" if settings.timing == "nr" else "nr"
        yield Suspect("the symbols' timing", {"recording.timing": timing})
    elif scenario.ofdm.subcarriers == scenario.ofdm.symbols:
        other = {"subcarriers": "symbols", "symbols": "subcarriers"}
        axes = [other.get(axis, axis) for axis in settings.axes]
        yield Suspect("the order of the axes", {"recording.axes": axes})


def _static_paths(scenario: Scenario) -> Iterator[Suspect]:
    sensing, remark = scenario.sensing, ""
    if not sensing.learns_static_paths and scenario.frames <= sensing.warmup_frames:
        remark = f" With {scenario.frames} frames, also lower sensing.warmup_frames."
    if not sensing.learns_static_paths:
        cause = "static paths, such as the direct one"
        yield Suspect(cause, {"sensing.clutter_removal": True}, remark)
    if not sensing.calibration:
        cause = "clock or carrier offsets, which the direct path shows"
        yield Suspect(cause, {"sensing.calibration": True}, remark)


def _more_targets(scenario: Scenario) -> Iterator[Suspect]:
    for more in _MORE_TARGETS:
        if (targets := scenario.fusion.max_targets + more) <= MAX_TARGETS:
            yield Suspect("more targets than are searched for", {"fusion.max_targets": targets})


def _offsets(scenario: Scenario, echoes: Replay) -> Iterator[Suspect]:
    if scenario.sensing.learns_static_paths:  # the strongest paths are then not the target's
        return
    found = fitting_offsets(scenario, echoes.read())
    for offset in found[:_OFFSETS_TRIED]:
        rivals = [setting_text(one.changes) for one in found if one is not offset]
        rivals[_RIVALS_NAMED:] = ["others"] * (len(rivals) > _RIVALS_NAMED)
        remark = f" That value is known to ±{float(f'{offset.error:.1g}'):g}."
        if rivals:
            remark = (
                " But the links cannot tell whose it is, and so neither its size nor the right "
                f"estimates: they also fit {', or '.join(rivals)}."
            )
        remark += (
            " A station that is not where the scenario has it can look the same, so check with a "
            "target at a known place."
        )
        yield Suspect(f"a {offset.kind} offset", offset.changes, remark)
