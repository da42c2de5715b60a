"""The search and the geometry: what cannot be observed, aliases, or is too large."""

import numpy as np

from isacnet._checks.images import image_warnings
from isacnet._checks.mirrors import mirror_warnings
from isacnet._checks.waveform import reach_warnings
from isacnet_model import limits
from isacnet_model.bounds import shows_velocity
from isacnet_model.errors import InputError
from isacnet_model.geometry import Deployment
from isacnet_model.observability import require_observable_somewhere
from isacnet_model.scenario import Scenario, Sensing
from isacnet_signal.window import Window, search_limits


def check_search(scenario: Scenario) -> None:
    deployment, ofdm = Deployment.of(scenario), scenario.ofdm
    if deployment.link_count < 2 and not deployment.has_arrays:
        raise InputError(
            "tx, rx: one transmitter with one receiver can observe neither position nor velocity; "
            + ("add a station" if deployment.dimensions == 2 else "with heights, add two stations")
            + ", or give the receiver an array"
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
            + "; lower it, or ofdm.symbol_period_s" * bool(ofdm.pause_ratio)
        )
    cells, elements = Window.of_search(deployment).cells, deployment.link_elements
    if (size := cells * deployment.link_count) > limits.MAX_SEARCH_ENTRIES:
        raise InputError(
            "sensing.area_m and max_speed_mps: links x delay-Doppler cells of the search is "
            f"{size:,}; the limit is {limits.MAX_SEARCH_ENTRIES:,}"
        )
    # The link that is being scanned holds its whole map, which is as large as four that are kept.
    if (size := cells * int(elements.sum() + 4 * elements.max())) > limits.MAX_BEAM_ENTRIES:
        raise InputError(
            "sensing.area_m, max_speed_mps and rx.array: (links + 4) x delay-Doppler cells x "
            f"elements of the search is {size:,}; the limit is {limits.MAX_BEAM_ENTRIES:,}"
        )


def scenario_warnings(scenario: Scenario) -> list[str]:
    """For a plan or a recording, where only the search tells what paths there may be."""
    return reach_warnings(scenario) + search_warnings(scenario)


def search_warnings(scenario: Scenario) -> list[str]:
    """Where the search can take a mirror image or a sidelobe for the target."""
    deployment = Deployment.of(scenario)
    low, high = search_limits(deployment)
    warnings = (image_warnings if deployment.has_arrays else mirror_warnings)(deployment)
    if (
        not scenario.sensing.states_max_speed
        and deployment.max_speed_mps != Sensing().max_speed_mps
    ):
        warnings.append(
            f"Dopplers alias on this grid, so the search ends at {deployment.max_speed_mps:g} "
            "m/s and a faster target gets a wrong velocity; set sensing.max_speed_mps to confirm it"
        )
    if not shows_velocity(deployment):
        warnings.append(
            "the links fix a target's position, but show only part of its velocity: on one link, "
            "the rate at which the path changes. Estimates give 0 across that part, which counts "
            "in their errors, and velocity has no bound; add a station elsewhere to see all of it"
        )
    spans = zip(
        ("delay", "doppler"), (high - low).max(0), scenario.sidelobe_window_bins, strict=True
    )
    warnings += [
        f"the search spans {span:.1f} bins, more than planner.sidelobe_{axis}_bins = {bins}; "
        "sidelobes outside that window are not limited and may be taken for the target"
        for (axis, span, bins), period in zip(spans, scenario.ofdm.shape, strict=True)
        if span > bins + 1 and bins < period // 2  # a window of a whole period leaves none outside
    ]
    return warnings
