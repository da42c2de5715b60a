"""Paths that are too strong or too weak beside the noise."""

import math
from collections.abc import Sequence

import numpy as np

from isacnet_model import limits
from isacnet_model.arrays import Floats
from isacnet_model.channel.scene import Scene
from isacnet_model.errors import InputError
from isacnet_model.geometry import Deployment
from isacnet_model.link_budget import power_budgets_w
from isacnet_model.scenario import Scenario, Sensing
from isacnet_model.units import watts

_SINGLE_PRECISION_DB = 140


def level_warnings(scenario: Scenario, scene: Scene, frames: Sequence[int]) -> list[str]:
    """Every SNR here is over a whole frame, at the transmitter's whole power."""
    return _too_strong(scenario, scene) + _too_weak(scenario, scene, frames)


def _too_strong(scenario: Scenario, scene: Scene) -> list[str]:
    gain = np.array([scene.paths(0, q).gain.max(1) for q in range(len(scenario.rx))])
    snr = np.max(gain * power_budgets_w(scenario)) / watts(scenario.sensing.noise_dbm)
    snr_db = 10 * math.log10(max(snr, 1e-30))
    key = scenario.sensing.given_key("noise_dbm")
    level = f"the strongest path is {snr_db:.0f} dB above the noise of sensing.{key}"
    if snr_db > limits.MAX_SNR_DB:
        raise InputError(f"sensing: {level}; the limit is {limits.MAX_SNR_DB} dB")
    if snr_db > _SINGLE_PRECISION_DB:
        return [f"{level}; rounding to complex64, which no bound counts, outweighs the noise"]
    return []


def _too_weak(scenario: Scenario, scene: Scene, frames: Sequence[int]) -> list[str]:
    sensing, deployment = scenario.sensing, Deployment.of(scenario)
    unit_snr = power_budgets_w(scenario)[deployment.link_tx] / deployment.noise_w
    unit_snr *= deployment.link_elements
    gains = [_echo_gain(scenario, scene, frame) for frame in frames]
    snrs = np.broadcast_arrays(*((gain * unit_snr).mean(1) for gain in gains))
    snr = np.median(snrs, axis=0)  # (T,)
    # Missing echoes are the paths check's to explain, and 0 dB less rounding is still 0 dB.
    weak = np.flatnonzero((snr > 0) & (snr < 1 - 1e-9))
    whose = "" if len(weak) == len(snr) else f" of target {', '.join(map(str, weak + 1))}"
    buried = f"the echoes{whose} are below the noise even over a whole frame, so estimates and "
    buried += "bounds mean nothing"
    if sensing.link_budget == "snr" and scenario.channel.paths is None:
        key = "target.rcs_dbsm" if whose else "sensing.snr_db"
        return [f"{buried}; raise {key}"] if len(weak) else []
    if len(weak):
        buried += f" (SNR {10 * math.log10(snr[weak].max()):.0f} dB)"
    if sensing.noise_dbm == Sensing().noise_dbm:
        noise = (
            f"the echoes have physical levels, but the noise is the paper's {sensing.noise_dbm:g} "
            "dBm per RE; set sensing.noise_figure_db for a real receiver's"
        )
        return [f"{buried}: {noise}" if len(weak) else noise]
    noise_key, power_key = sensing.given_key("noise_dbm"), scenario.tx[0].given_key("power_dbm")
    keys = f"sensing.antenna_gain_db, sensing.{noise_key} and tx.{power_key}"
    return [f"{buried}; see {keys}"] if len(weak) else []


def _echo_gain(scenario: Scenario, scene: Scene, frame: int) -> Floats:
    """(T, L). Where the echoes are not known, each link's strongest moving path stands for one."""
    truth = scene.truth(frame)
    if truth is not None and truth.gain is not None:
        return truth.gain
    paths = (scene.paths(frame, q) for q in range(len(scenario.rx)))
    moving = [(one.gain * (one.coordinates[..., 1] != 0)).max(1) for one in paths]
    return np.concatenate(moving)[None]
