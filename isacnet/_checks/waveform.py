"""Interference between symbols and between subcarriers, which the RE model and the bounds omit."""

from collections.abc import Sequence

import numpy as np

from isacnet_model.arrays import Floats
from isacnet_model.channel.paths import Paths
from isacnet_model.channel.radios import Radios
from isacnet_model.channel.scene import Scene
from isacnet_model.geometry import Deployment
from isacnet_model.plan import Plan
from isacnet_model.scenario import Ofdm, Scenario
from isacnet_model.units import watts
from isacnet_signal.window import search_limits

_NOTABLE_LOSS = 1.5  # of SNR. Errors grow by its root, 22%: less is lost in a run's own scatter
_TABLE_POINTS = 16  # of delays, between which the leakage is interpolated


def kept_power(coordinates: Floats, ofdm: Ofdm) -> Floats:
    """The share (...) of a path's power that stays on its RE, for (delay, Doppler) bins (..., 2).

    A delay below 0 or past the prefix leaves only a share w of the FFT window to the right symbol,
    and a Doppler of e subcarriers turns the phase during it: the RE keeps (w sinc(e w))^2.
    """
    window = _window(coordinates, ofdm)
    shift = coordinates[..., 1] * ofdm.doppler_bin_hz / ofdm.spacing_hz
    return np.asarray((window * np.sinc(shift * window)) ** 2)


def _window(coordinates: Floats, ofdm: Ofdm) -> Floats:
    delay = coordinates[..., 0] / ofdm.subcarriers  # in useful symbols
    return np.asarray(1 - np.clip(np.maximum(delay - ofdm.cp_ratio, -delay), 0, 1))


class Leakage:
    """What paths spill on a plan's pilots, as a mean weighted by the pilots' power.

    Most comes from the REs close by, and plans crowd strong pilots together. From k subcarriers
    away a Doppler brings a share that goes as 1 / sin^2(pi k / N). A delay that misses a share x
    of the FFT window brings sin^2(pi k x) / sin^2(pi k / N), from that symbol and from the next.
    """

    def __init__(self, ofdm: Ofdm, sent_w: Floats, pilot_w: Floats) -> None:
        """`sent_w` (P, N, M) is all that each transmitter sends; `pilot_w` (N, M), all pilots."""
        self._ofdm, count = ofdm, ofdm.subcarriers
        weight = np.fft.rfft(pilot_w / pilot_w.sum(), axis=0).conj()
        beside = (np.roll(weight, 1, 1) + np.roll(weight, -1, 1)) / 2
        spectrum = np.fft.rfft(sent_w, axis=1)
        # (P, N): the power that is sent k subcarriers from a pilot, in its symbol and beside it.
        own_w, next_w = (np.fft.irfft((spectrum * w).sum(2), count) for w in (weight, beside))
        k = np.arange(count)
        spread = np.r_[0, np.sin(np.pi * k[1:] / count) ** -2]
        self._by_doppler_w = own_w @ spread / spread.sum()
        self._missed = np.unique(np.geomspace(1, count, _TABLE_POINTS).round()) / count
        own = np.sin(np.pi * k[:, None] * self._missed) ** 2 * spread[:, None]
        other = own + (k == 0)[:, None] * (count * self._missed) ** 2
        # What a window misses of its symbol it takes from the next, but for any pause between.
        taken = np.maximum(self._missed - ofdm.pause_ratio, 0) / self._missed
        self._by_delay_w = (own_w @ own + next_w @ other * taken) / (own + other).sum(0)

    def of(self, paths: Paths) -> Floats:
        """(P, T) in watts per RE."""
        kept = kept_power(paths.coordinates, self._ofdm)
        window = _window(paths.coordinates, self._ofdm)
        tables = zip(1 - window, self._by_delay_w, strict=True)
        by_delay_w = np.array([np.interp(missed, self._missed, one) for missed, one in tables])
        spilt_w = (1 - window**2) * by_delay_w + (window**2 - kept) * self._by_doppler_w[:, None]
        return np.asarray(paths.gain * spilt_w)


def interference_warnings(
    scenario: Scenario, scene: Scene, plan: Plan, frames: Sequence[int]
) -> list[str]:
    """Judged by the receiver that loses most SNR in any of `frames`, offsets included."""
    deployment, noise_w = Deployment.of(scenario), watts(scenario.sensing.noise_dbm)
    clocks = [Radios(scenario, q) for q in range(len(scenario.rx))]
    sent_w = plan.sensing_power_w + plan.data_power_w.sum(1)
    leakage = Leakage(scenario.ofdm, sent_w, plan.sensing_power_w.sum(0))
    worst_loss, warnings = _NOTABLE_LOSS, []
    for frame in frames:
        truth = scene.truth(frame)
        targets = deployment.coordinates(np.zeros((0, 6)) if truth is None else truth.states)[
            ..., :2
        ]
        for q, name in enumerate(scenario.rx_names):
            paths = clocks[q].shifted(scene.paths(frame, q), frame)
            spilt_w = leakage.of(paths)
            own = targets[:, deployment.links_of(q)].swapaxes(0, 1)
            echoes = (
                clocks[q].shifted(Paths(np.ones(own.shape[:2], complex), own), frame).coordinates
            )
            kept = kept_power(echoes, scenario.ofdm)
            rise, fading = 1 + spilt_w.sum() / noise_w, 1 / max(kept.min(initial=1), 1e-6)
            if rise * fading > worst_loss:
                worst_loss = rise * fading
                among, harm = (paths.coordinates, spilt_w) if rise > fading else (echoes, -kept)
                p, t = np.unravel_index(harm.argmax(), harm.shape)
                link = f"{scenario.tx_names[p]} to {name}"
                warnings = [_explained(scenario, link, among[p, t], worst_loss)]
    return warnings


def _explained(scenario: Scenario, link: str, coordinates: Floats, loss: float) -> str:
    ofdm = scenario.ofdm
    delay_us, doppler_hz = coordinates * (1e6 * ofdm.delay_bin_s, ofdm.doppler_bin_hz)
    by_delay, by_doppler = kept_power(np.diag(coordinates), ofdm)
    stations = (*scenario.tx, *scenario.rx)
    if by_delay < by_doppler:
        kind, keys = "symbol", ["ofdm.cp_ratio"] * bool(delay_us > 0)
        keys += ["clock_offset_s"] * any(one.clock_offset_s for one in stations)
        prefix_us = 1e6 * ofdm.cp_ratio / ofdm.spacing_hz
        fault = f"a delay of {delay_us:.3g} µs, outside the cyclic prefix's 0 to {prefix_us:.3g} µs"
    else:
        kind, keys = "carrier", ["ofdm.spacing_hz"]
        keys += ["carrier_offset_hz"] * any(one.carrier_offset_hz for one in stations)
        share = abs(doppler_hz) / ofdm.spacing_hz
        fault = f"a Doppler of {doppler_hz:.0f} Hz, {share:.1%} of the subcarrier spacing"
    return (
        f"a path from {link} has {fault} (see {' and '.join(keys)}); inter-{kind} interference "
        f"costs about {10 * np.log10(loss):.0f} dB of SNR there, and {_left_out(scenario)}"
    )


def reach_warnings(scenario: Scenario) -> list[str]:
    """Where no paths are known, for a plan or a recording: judged by the limits of the search."""
    ofdm, warnings = scenario.ofdm, []
    high = search_limits(Deployment.of(scenario))[1]
    delay_s, doppler_hz = high.max(0) * (ofdm.delay_bin_s, ofdm.doppler_bin_hz)
    if delay_s > (prefix_s := ofdm.cp_ratio / ofdm.spacing_hz):
        warnings.append(
            f"delays in sensing.area_m reach {delay_s * 1e6:.3g} µs, past the cyclic prefix of "
            f"{prefix_s * 1e6:.3g} µs; inter-symbol interference is not in the bounds"
        )
    if doppler_hz > ofdm.spacing_hz / 10:
        warnings.append(
            f"Dopplers at sensing.max_speed_mps reach {doppler_hz:.0f} Hz, past a tenth of the "
            "subcarrier spacing; inter-carrier interference is not in the bounds"
        )
    return warnings


def _left_out(scenario: Scenario) -> str:
    if scenario.channel.waveform == "time":
        return "is not in the bounds"
    return 'is left out unless channel.waveform = "time"'
