"""Everything that can be refused or warned of before a process is started."""

import math
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from isacnet._input.echo_file import EchoFile
from isacnet._input.paths_file import read_paths
from isacnet._input.plan_file import read_plan
from isacnet_fusion.positions import position_counts
from isacnet_model import limits
from isacnet_model.arrays import Floats
from isacnet_model.downlink import channel_gain
from isacnet_model.errors import InputError
from isacnet_model.extraction.window import Window, search_limits
from isacnet_model.geometry import Deployment
from isacnet_model.modes import AUTO
from isacnet_model.plan import Plan
from isacnet_model.plan_check import check_plan
from isacnet_model.scenario import Scenario
from isacnet_nodes.job import Job

File = str | PathLike[str]
BACKENDS = ("ray", "inline")


@dataclass(frozen=True)
class Prepared:
    job: Job
    echoes: EchoFile | None
    warnings: list[str]
    input_files: tuple[Path | None, ...]
    rerun_hint: str


def check_backend(backend: str, address: str | None) -> None:
    if backend not in BACKENDS:
        raise InputError(f"--backend: must be ray or inline, not {backend!r}")
    if backend == "inline" and address is not None:
        raise InputError("--address: the inline backend uses no cluster; leave one of the two out")


def prepare_run(
    scenario: Scenario, plan: Plan | File | None, echoes: File | None, record: bool, realtime: bool
) -> Prepared:
    _check_search(scenario)
    warnings = scenario_warnings(scenario)
    job, echo_file, hint = Job(scenario, record=record, realtime=realtime), None, ""
    truth: Floats | None = None
    if echoes is not None:
        _check_replay(scenario, plan, record)
        echo_file = EchoFile(Path(echoes), scenario)
        scenario = scenario.model_copy(update={"frames": echo_file.frames})
        job = replace(job, scenario=scenario, replayed_pilots=echo_file.pilots)
        truth, hint = echo_file.truth, "To run this again, give the same file to --echoes."
    elif scenario.channel.paths is not None:
        job = replace(job, traced=(traced := read_paths(scenario.channel.paths, scenario)))
        truth = traced.truth
    else:
        _check_simulated_scene(scenario)
    if plan is not None:
        checked = _checked_plan(scenario, plan, warnings)
        job, hint = replace(job, first_plan=checked), "To run this again, add --plan plan.npz."
    if record and scenario.planner.replan_every is not None:
        raise InputError(
            "--record: a recording holds one set of pilots; unset planner.replan_every"
        )
    if scenario.frames <= scenario.warmup_frames:
        raise InputError(
            f"sensing.warmup_frames: a warm-up of {scenario.warmup_frames} frames leaves none "
            f"of the run's {scenario.frames}"
        )
    if truth is not None:
        warnings += _truth_warnings(scenario, truth)
    warnings += [
        f"fault.{number} never happens in this run"
        for number, fault in enumerate(scenario.fault, 1)
        if fault.frame >= scenario.frames or fault.node not in job.node_names
    ]
    inputs = (scenario.channel.paths, None if echoes is None else Path(echoes))
    return Prepared(job, echo_file, warnings, inputs, hint)


def scenario_warnings(scenario: Scenario) -> list[str]:
    """Where the search goes past what the model or the sidelobe limit covers."""
    ofdm, warnings = scenario.ofdm, []
    deployment = Deployment.of(scenario)
    low, high = search_limits(deployment)
    delay_s, doppler_hz = high.max(0) * (ofdm.delay_bin_s, ofdm.doppler_bin_hz)
    left_out = 'is left out unless channel.waveform = "time"'
    if scenario.channel.waveform == "time":
        left_out = "is not in the bounds"
    if delay_s > (prefix_s := ofdm.cp_ratio / ofdm.spacing_hz):
        warnings.append(
            f"delays in sensing.area_m reach {delay_s * 1e6:.3g} µs, past the cyclic prefix of "
            f"{prefix_s * 1e6:.3g} µs; inter-symbol interference {left_out}"
        )
    if doppler_hz > ofdm.spacing_hz / 10:
        warnings.append(
            f"Dopplers at sensing.max_speed_mps reach {doppler_hz:.0f} Hz, past a tenth of the "
            f"subcarrier spacing; inter-carrier interference {left_out}"
        )
    if _is_mirrored(deployment):
        warnings.append(
            "the stations stand on one line, so a target looks like its mirror image and such "
            "frames get the status `ambiguous`; keep sensing.area_m to one side of the line"
        )
    spans = zip(
        ("delay", "doppler"), (high - low).max(0), scenario.sidelobe_window_bins, strict=True
    )
    warnings += [
        f"the search spans {span:.1f} bins, more than planner.sidelobe_{axis}_bins = {bins}; "
        "sidelobes outside that window are not limited and may be taken for the target"
        for axis, span, bins in spans
        if span > bins + 1
    ]
    return warnings


def _is_mirrored(deployment: Deployment) -> bool:
    """Whether all stations lie on a line that cuts the area."""
    offsets = deployment.stations - deployment.stations[0]
    along = offsets[np.abs(offsets).argmax()].conjugate()
    corners = deployment.area_m[0, :, None] + 1j * deployment.area_m[1] - deployment.stations[0]
    sides, tolerance = (corners * along).imag, 1e-6 * abs(along) ** 2
    on_line = np.abs((offsets * along).imag).max() <= tolerance
    return bool(on_line and sides.min() < -tolerance and sides.max() > tolerance)


def _check_search(scenario: Scenario) -> None:
    deployment, ofdm = Deployment.of(scenario), scenario.ofdm
    if deployment.link_count < 2:
        raise InputError(
            "tx, rx: one transmitter with one receiver can observe neither position nor velocity; "
            "add a station"
        )
    low, high = search_limits(deployment)
    delay_span, doppler_span = (high - low).max(0)
    if delay_span >= ofdm.subcarriers - 1:
        span_m, most_m = deployment.bin_sizes[0] * np.array([delay_span, ofdm.subcarriers - 1])
        raise InputError(
            f"sensing.area_m: its paths differ by up to {span_m:.0f} m, and delays alias on this "
            f"grid from {most_m:.0f} m; shrink the area or ofdm.spacing_hz"
        )
    if doppler_span >= ofdm.symbols - 1:
        top_mps = (ofdm.symbols - 1) * deployment.bin_sizes[1] / 4
        raise InputError(
            f"sensing.max_speed_mps: Dopplers alias on this grid from {top_mps:.4g} m/s"
        )
    window = Window.of_search(deployment)
    sizes = {
        "sensing.area_m: links x positions": math.prod(position_counts(deployment)),
        "sensing.area_m and max_speed_mps: links x delay-Doppler cells": window.cells,
    }
    sizes = {what: size * deployment.link_count for what, size in sizes.items()}
    sizes["sensing.area_m: delay cells x subcarriers"] = window.shape[0] * ofdm.subcarriers
    for what, size in sizes.items():
        if size > limits.MAX_SEARCH_ENTRIES:
            raise InputError(
                f"{what} of the search is {size:,}; the limit is {limits.MAX_SEARCH_ENTRIES:,}"
            )


def _check_replay(scenario: Scenario, plan: Plan | File | None, record: bool) -> None:
    conflicts = {
        "--plan": plan is not None,
        "--record": record,
        f"the mode {AUTO}": AUTO in scenario.fusion.modes,
        "planner.replan_every": scenario.planner.replan_every is not None,
    }
    for name, is_set in conflicts.items():
        if is_set:
            raise InputError(f"--echoes: nothing is planned or synthesised, so leave out {name}")


def _check_simulated_scene(scenario: Scenario) -> None:
    if not scenario.target:
        raise InputError("target: a [[target]] is required, unless the echoes come from a file")
    if scenario.sensing.calibration and not scenario.channel.direct_path:
        raise InputError("sensing.calibration: it needs channel.direct_path = true to measure")


def _checked_plan(scenario: Scenario, source: Plan | File, warnings: list[str]) -> Plan:
    plan = source if isinstance(source, Plan) else read_plan(Path(source))
    try:
        misses = check_plan(scenario, plan)
    except InputError as error:
        raise InputError(f"--plan: {error}") from None
    if not np.allclose(plan.channel_gain, channel_gain(scenario), rtol=1e-6, atol=0):
        warnings.append("the plan was made for another downlink draw; its rate holds for that one")
    # The certificate was for the scenario that the plan was made for, which this may not be.
    return replace(plan, crb_lower_bound=None, notes=tuple(misses))


def _truth_warnings(scenario: Scenario, truth: Floats) -> list[str]:
    low_m, high_m = np.transpose(scenario.sensing.area_m)
    outside = ((truth[..., :2] < low_m) | (truth[..., :2] > high_m)).any(-1)
    outside |= np.hypot(truth[..., 2], truth[..., 3]) > scenario.sensing.max_speed_mps
    if not outside.any():
        return []
    return [
        f"{np.count_nonzero(outside)} of the file's {outside.size} true states lie outside "
        "sensing.area_m or sensing.max_speed_mps, where the search does not look"
    ]
