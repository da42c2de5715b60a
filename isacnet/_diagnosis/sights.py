"""What can be said of a wrong noise, and of doubtful fits that no change of settings mends."""

from itertools import islice

import numpy as np

from isacnet._input.replay import Replay
from isacnet._preflight import Prepared
from isacnet_model.arrays import Complexes
from isacnet_model.geometry import Deployment
from isacnet_model.units import decibels, watts
from isacnet_signal.strongest import links_in

_FRAMES, _CHANCE = 3, 1e-3
_MOST_NAMED = 4
_ALIKE_DB = 0.5
_NOT_HEEDED = (
    "On so few REs the receivers cannot tell that from targets too weak to be found, so they went "
    "by the scenario's, and noise may have passed for targets"
)
_ARRAYS = "Check each rx.array too: its orientation, spacing, order of elements and calibration"
_NO_DIRECT_PATH = (
    "A stream is timed by its direct paths, and a link without one gets a wrong delay; if the "
    "radios share a clock and the first frame's start is known, give recording.start_s"
)


def what_is_seen(prepared: Prepared, mostly_weak: bool) -> str:
    echoes, scenario = prepared.echoes, prepared.job.scenario
    has_outside_arrays = Deployment.of(scenario).has_arrays and (echoes or prepared.job.traced)
    arrays = f". {_ARRAYS}" * bool(has_outside_arrays)
    if echoes is None and mostly_weak:
        return (
            "Noise alone would often score as high: the echoes are too weak for this network, or "
            "lie outside the search, and those estimates may be anywhere"
        )
    if echoes is None:
        return (
            "The links disagree, or hold paths that no estimate explains: look at the targets' "
            "heights, fusion.max_targets, the stations' offsets and radios, and static paths"
        ) + arrays
    if not mostly_weak:
        seen = (
            "The links hold echoes, but these disagree or leave much unexplained: check the "
            "stations' positions, heights, order and clocks, and that [ofdm] is the radios'"
        ) + arrays
    elif _shows_paths(echoes, in_time=False):
        keys = "sensing.area_m, sensing.max_speed_mps, [ofdm] and the stations' clocks"
        seen = f"The pilots are heard, but little lies within the search: check {keys}"
        if scenario.sensing.learns_static_paths:
            seen = f"Little but static paths is heard; if there is a moving target, check {keys}"
    elif _shows_paths(echoes, in_time=True):
        seen = (
            "The symbols seem to be in the time domain, as paths show after an FFT along the "
            "subcarriers; store each symbol's FFT, or give the raw IQ as SigMF"
        )
    else:
        seen = (
            "No path stands out at any delay or Doppler: the recording holds only noise, or other "
            "pilots were sent"
        )
    return seen + f". {_NO_DIRECT_PATH}" * echoes.is_self_timed


def _shows_paths(echoes: Replay, in_time: bool) -> bool:
    """Whether most links of the first frames have a path that noise would not give."""

    def share(grids: list[Complexes], sent: Complexes) -> float:
        links = (link for link in links_in(grids, sent) if link.res)
        shown = [link.stands_out(link.strongest().coherence, _CHANCE) for link in links]
        return sum(shown) / max(len(shown), 1)

    shares = []
    for frame in islice((one for one in echoes.read() if any(map(np.any, one.grids))), _FRAMES):
        forms = [frame.grids]
        if in_time:
            spectra: list[Complexes] = [np.fft.fft(grid, axis=-2) for grid in frame.grids]
            forms = [spectra, [np.fft.fftshift(spectrum, -2) for spectrum in spectra]]
        shares.append(max(share(grids, frame.pilots.grids()) for grids in forms))
    return sum(shares) > len(shares) / 2


def noise_seen(prepared: Prepared, measured_w: dict[int, float], heeded: bool = True) -> str:
    """For the receivers whose noise differs. It follows "the measured noise is"."""
    scenario = prepared.job.scenario
    sensing, key = scenario.sensing, scenario.sensing.given_key("noise_dbm")
    off_db = {
        q: decibels(max(noise_w / watts(sensing.noise_dbm), 1e-30))
        for q, noise_w in sorted(measured_w.items())
    }
    levels = [f"{db:+.1f} dB at {scenario.rx_names[q]}" for q, db in off_db.items()]
    levels = levels[:_MOST_NAMED] + ["..."] * (len(levels) > _MOST_NAMED)
    text = f"{', '.join(levels)} against sensing.{key}. "
    text += "The receivers went by what they measured" if heeded else _NOT_HEEDED
    if prepared.echoes is None:
        cause = "paths that are not fitted, or by the radios' errors"
        if scenario.channel.waveform == "time":
            cause = "interference between REs (see ofdm.cp_ratio and ofdm.spacing_hz)"
        return f"{text}, but the bounds do not count it. It is changed by {cause}"
    text += '. If the samples are not in square-root watts, set recording.noise = "measured"'
    values_db = list(off_db.values())
    if len(off_db) == len(scenario.rx) and np.ptp(values_db) < _ALIKE_DB:
        text += f"; if they are, sensing.{key} = {getattr(sensing, key) + np.mean(values_db):.1f}"
    return text
