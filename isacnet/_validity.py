"""Where a scenario goes past what the model and the search can cover."""

import math

import numpy as np

from isacnet_fusion.positions import position_counts
from isacnet_model import limits
from isacnet_model.errors import InputError
from isacnet_model.geometry import Deployment
from isacnet_model.scenario import Scenario
from isacnet_signal.window import Window, search_limits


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
    stations = deployment.stations_m @ [1, 1j, 0]
    offsets = stations - stations[0]
    along = offsets[np.abs(offsets).argmax()].conjugate()
    corners = deployment.area_m[0, :, None] + 1j * deployment.area_m[1] - stations[0]
    sides, tolerance = (corners * along).imag, 1e-6 * abs(along) ** 2
    on_line = np.abs((offsets * along).imag).max() <= tolerance
    return bool(on_line and sides.min() < -tolerance and sides.max() > tolerance)


def check_search(scenario: Scenario) -> None:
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
