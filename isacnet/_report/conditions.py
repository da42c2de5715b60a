"""The parts of a run's report for what the paper's scenario leaves out, each only if it applies."""

from collections.abc import Iterator

import numpy as np

from isacnet._input.paths_file import read_paths
from isacnet._report import style
from isacnet._report.page import Block, Chart, Heading
from isacnet._results.summary import RunSummary
from isacnet._results.tables import Table, number
from isacnet_model.channel.ray_traced import TracedPaths
from isacnet_model.geometry import Deployment, position_of, spatial
from isacnet_model.link_budget import LinkBudget, nominal_state
from isacnet_model.scenario import Scenario
from isacnet_model.units import SPEED_OF_LIGHT_MPS


def condition_blocks(scenario: Scenario, summary: RunSummary) -> Iterator[Block]:
    simulated = summary.plan.scheme != "recorded"
    if simulated and scenario.channel.paths is not None:
        yield Heading("Ray-traced channel")
        yield _paths_chart(scenario, read_paths(scenario.channel.paths, scenario))
    elif simulated and scenario.sensing.link_budget == "radar":
        yield Heading("Link budget")
        yield _budget_table(scenario, summary)
    if simulated and scenario.channel.waveform == "time":
        yield from _waveform(scenario)
    if scenario.clutter or scenario.channel.direct_path or scenario.sensing.clutter_removal:
        yield from _clutter(scenario, summary)
    stations = (*scenario.tx, *scenario.rx)
    if scenario.sensing.calibration or any(
        one.clock_offset_s or one.carrier_offset_hz for one in stations
    ):
        yield from _clocks(scenario)


def _link_names(deployment: Deployment) -> list[str]:
    links = zip(deployment.link_tx, deployment.link_rx, strict=True)
    return [f"tx{p + 1}-rx{q + 1}" for p, q in links]


def _budget_table(scenario: Scenario, summary: RunSummary) -> Table:
    deployment, position_m = Deployment.of(scenario), position_of(nominal_state(scenario))
    gain = LinkBudget(scenario).echo_gain(position_m)
    echo_w = gain * np.array(summary.plan.sensing_power_w)[deployment.link_tx]
    rows = [
        [
            name,
            *(number(float(distance_m[link])) for distance_m in deployment.distances_m(position_m)),
            *(
                f"{10 * np.log10(ratio):.1f}" if ratio else "-"
                for ratio in (gain[link], 1e3 * echo_w[link], echo_w[link] / deployment.noise_w)
            ),
        ]
        for link, name in enumerate(_link_names(deployment))
    ]
    sensing = scenario.sensing
    note = (
        f"The bistatic radar equation with {sensing.antenna_gain_db:g} dB of antenna gain. The echo"
        " is summed over the first plan's sensing REs; the noise is"
        f" {sensing.noise_dbm:g} dBm per RE."
    )
    header = ["link", "from Tx\nm", "to Rx\nm", "gain\ndB", "echo\ndBm", "SNR\ndB"]
    return Table("Echoes of the first target at its nominal position", header, rows, [note])


def _paths_chart(scenario: Scenario, traced: TracedPaths) -> Chart:
    figure, (grid,) = style.new_figure(1, 2, 2.1, sharey=True)
    magnitude, entries = traced.magnitude[0], []
    marked = traced.is_target[0]
    for label, chosen, look in (
        ("other paths" if marked.any() else "paths", ~marked, {"marker": "x", "color": style.GREY}),
        ("target echoes", marked, {"marker": "o", "color": style.BLUE, "mfc": "none"}),
    ):
        if (chosen := chosen & (magnitude > 0)).any():
            gain_db = 20 * np.log10(magnitude[chosen]) + scenario.sensing.antenna_gain_db
            grid[0].plot(1e6 * traced.delay_s[0][chosen], gain_db, ls="", **look)
            entries += grid[1].plot(
                1e-3 * traced.doppler_hz[0][chosen], gain_db, ls="", label=label, **look
            )
    grid[0].set(xlabel="Delay (µs)", ylabel="Path gain (dB)")
    grid[1].set(xlabel="Doppler (kHz)")
    style.add_legend(figure, entries)
    caption = (
        f"Every link's paths in the first of the file's {len(traced.amplitude)} frames, antenna "
        "gain included. A longer run repeats those frames with fresh noise."
    )
    return Chart("paths", figure, caption)


def _waveform(scenario: Scenario) -> Iterator[Block]:
    ofdm, deployment = scenario.ofdm, Deployment.of(scenario)
    prefix_us = 1e6 * ofdm.cp_ratio / ofdm.spacing_hz
    yield Heading("Time-domain waveform")
    yield (
        f"The echoes went through an IFFT, a cyclic prefix of {prefix_us:.3g} µs and an FFT. "
        "A delay past the prefix makes symbols interfere, and Doppler subcarriers. The bounds count"
        " noise only, so such interference shows as an RMSE above its bound."
    )
    if scenario.target:
        bins = deployment.coordinates(nominal_state(scenario))
        links = bins * (1e6 * ofdm.delay_bin_s, ofdm.doppler_bin_hz)
        rows = [
            [
                name,
                number(delay_us),
                number(max(delay_us - prefix_us, 0)),
                number(doppler_hz),
                number(abs(doppler_hz) / ofdm.spacing_hz, 100),
            ]
            for name, (delay_us, doppler_hz) in zip(_link_names(deployment), links, strict=True)
        ]
        header = ["link", "delay\nµs", "past the prefix\nµs", "Doppler\nHz", "of the spacing\n%"]
        yield Table("Echoes of the first target at its nominal state", header, rows)


def _clutter(scenario: Scenario, summary: RunSummary) -> Iterator[Block]:
    yield Heading("Clutter and warm-up")
    if scenario.channel.direct_path:
        yield "Each receiver also hears every transmitter directly."
    if scenario.sensing.learns_static_paths:
        yield (
            f"The receivers learned the static paths over a warm-up of {summary.warmup_frames} "
            "frames, which give no estimates and count in no error. The bounds leave out static "
            "paths and whatever remains of them."
        )
    else:
        yield "Nothing removes the static paths, and the bounds leave them out."
    places_m = spatial(one.position_m for one in scenario.clutter)
    axes = "xyz" if places_m[:, 2].any() else "xy"
    rows = [
        [str(index + 1), *(f"{value:g}" for value in (*places_m[index, : len(axes)], one.rcs_dbsm))]
        for index, one in enumerate(scenario.clutter)
    ]
    yield Table("Clutter", ["scatterer", *(f"{axis}\nm" for axis in axes), "RCS\ndBsm"], rows)


def _clocks(scenario: Scenario) -> Iterator[Block]:
    yield Heading("Clock and carrier offsets")
    rows = [
        [
            name,
            number(one.clock_offset_s, 1e9, ".4g"),
            number(one.clock_offset_s, SPEED_OF_LIGHT_MPS),
            number(one.carrier_offset_hz, form=".4g"),
            number(one.carrier_offset_hz, scenario.ofdm.wavelength_m),
        ]
        for name, one in zip(scenario.node_names, (*scenario.tx, *scenario.rx), strict=False)
    ]
    header = ["node", "clock\nns", "as path length\nm", "carrier\nHz", "as path rate\nm/s"]
    note = "Nothing calibrates them."
    if scenario.sensing.calibration:
        note = "The receivers calibrate them from the direct path."
    yield Table("The scenario's offsets", header, rows, [f"{note} The bounds assume none."])
