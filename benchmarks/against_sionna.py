"""Echo synthesis and the four links' delay-Doppler maps, against Sionna PHY on one thread."""

from harness import SignalPath, random_mask, seconds_per_frame  # isort: skip  (it limits threads)

import numpy as np

import isacnet
from isacnet_model.channel.scene import PointScene
from isacnet_model.units import watts


def sionna_frame(scenario, pilots):
    """Its paths are worked out beforehand, while isacnet's time includes the geometry."""
    import torch
    from sionna.phy.channel import ApplyOFDMChannel, cir_to_ofdm_channel, subcarrier_frequencies
    from sionna.phy.channel.utils import ofdm_to_delay_doppler_channel

    torch.set_num_threads(1)
    ofdm, scene = scenario.ofdm, PointScene(scenario)
    paths = [scene.paths(0, q) for q in range(len(scenario.rx))]
    amplitude = np.array([one.amplitude for one in paths])  # (Q, P, 1)
    delay_bins, doppler_bins = np.moveaxis([one.coordinates for one in paths], -1, 0)
    turn = np.exp(2j * np.pi * doppler_bins[..., None] * np.arange(ofdm.symbols) / ofdm.symbols)
    gains = torch.tensor((amplitude[..., None] * turn)[None, :, None, :, None], dtype=torch.cfloat)
    delays_s = torch.tensor(delay_bins[None] * ofdm.delay_bin_s, dtype=torch.float32)
    sent = torch.tensor(pilots.grids().swapaxes(1, 2).copy())  # (P, M, N)
    matched = sent.conj().resolve_conj()
    frequencies_hz = subcarrier_frequencies(ofdm.subcarriers, ofdm.spacing_hz)
    apply, noise_w = ApplyOFDMChannel(), torch.tensor(watts(scenario.sensing.noise_dbm))

    @torch.no_grad()
    def frame(_):
        response = cir_to_ofdm_channel(frequencies_hz, gains, delays_s)
        received = apply(sent[None, :, None], response, noise_w)  # (1, Q, 1, M, N)
        return ofdm_to_delay_doppler_channel(received[0] * matched).abs().square()

    return frame


def main():
    scenario = isacnet.load_scenario()
    masks = {
        "optimised plan": isacnet.plan().plan.sensing_power_w,
        "dense mask": random_mask(scenario, scenario.ofdm.res // len(scenario.tx)),
    }
    print("Synthesis and four maps. isacnet computes only the REs and the cells in use.")
    for name, power_w in masks.items():
        ours = SignalPath(scenario, power_w)
        try:
            theirs = sionna_frame(scenario, ours.pilots)
        except ImportError:
            print("  skipped: `.venv/bin/pip install sionna-no-rt==2.2.0` to compare with Sionna")
            return
        ours_s, theirs_s = seconds_per_frame(ours.maps, theirs, rounds=41, round_s=0.05)
        print(
            f"  {name}, {len(ours.pilots.tx)} REs: {theirs_s / ours_s:.1f} times as fast "
            f"({ours_s * 1e3:.3f} ms against {theirs_s * 1e3:.3f} ms)"
        )


if __name__ == "__main__":
    main()
