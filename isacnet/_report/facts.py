"""What was run, in a few lines for the top of a report."""

from matplotlib.ticker import EngFormatter

from isacnet._results.summary import RunSummary
from isacnet_model.scenario import Scenario

_hertz = EngFormatter("Hz")


def scenario_facts(scenario: Scenario, scheme: str) -> dict[str, str]:
    ofdm, sensing = scenario.ofdm, scenario.sensing
    bandwidth = _hertz(float(f"{ofdm.subcarriers * ofdm.spacing_hz:.4g}"))
    area = " by ".join(f"{high - low:g}" for low, high in sensing.area_m)
    counts = {"transmitter": len(scenario.tx), "receiver": len(scenario.rx)}
    network = ", ".join(f"{n} {kind}{'s' * (n > 1)}" for kind, n in counts.items())
    if arrays := dict.fromkeys(f"{a.rows} by {a.columns}" for rx in scenario.rx if (a := rx.array)):
        network += f", with arrays of {' and '.join(arrays)}"
    level = f"{sensing.snr_db:g} dB: the links' mean, if all power went to sensing"
    if scheme == "recorded":
        level = "that of the recording"
    elif scenario.channel.paths is not None or sensing.link_budget == "radar":
        source = "ray-traced paths" if scenario.channel.paths else "the radar equation"
        level = f"from {source}, against {sensing.noise_dbm:.4g} dBm of noise per resource element"
    return {
        "Carrier": _hertz(ofdm.carrier_hz),
        "Grid": f"{ofdm.subcarriers:,} subcarriers of {_hertz(ofdm.spacing_hz)} ({bandwidth}), "
        f"{ofdm.symbols:,} symbols, a frame every {1e3 * ofdm.frame_period_s:g} ms",
        "Network": network,
        "Search": f"{area} m, up to {sensing.max_speed_mps:g} m/s",
        "SNR": level,
        "Plan": scheme,
        "Seed": str(scenario.seed),
    }


def run_facts(scenario: Scenario, summary: RunSummary) -> dict[str, str]:
    frames = f"{summary.frames:,} on the {summary.backend} backend"
    frames += f", of {scenario.frames:,} ({summary.status})" * (summary.status != "finished")
    return scenario_facts(scenario, summary.plan.scheme) | {"Frames": frames}
