"""The search and the geometry: what cannot be observed, aliases, or is too large."""

import numpy as np

from isacnet._checks.mirrors import mirror_warnings
from isacnet_model import limits
from isacnet_model.errors import InputError
from isacnet_model.geometry import Deployment
from isacnet_model.observability import require_observable_somewhere
from isacnet_model.scenario import Scenario
from isacnet_signal.window import Window, search_limits


def check_search(scenario: Scenario) -> None:
    deployment, ofdm = Deployment.of(scenario), scenario.ofdm
    if deployment.link_count < 2:
        raise InputError(
            "tx, rx: one transmitter with one receiver can observe neither position nor velocity; "
            + ("add a station" if deployment.dimensions == 2 else "with heights, add two stations")
        )
    require_observable_somewhere(deployment)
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
    size = Window.of_search(deployment).cells * deployment.link_count
    if size > limits.MAX_SEARCH_ENTRIES:
        raise InputError(
            "sensing.area_m and max_speed_mps: links x delay-Doppler cells of the search is "
            f"{size:,}; the limit is {limits.MAX_SEARCH_ENTRIES:,}"
        )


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
    if deployment.dimensions == 3 and deployment.plane_height_m:
        warnings.append(
            "sensing.target_height_m has no effect, since sensing.area_m gives heights to search"
        )
    warnings += mirror_warnings(deployment)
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
