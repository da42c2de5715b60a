"""What the stations' clock and carrier offsets do to the paths."""

import numpy as np

from isacnet_model.channel.paths import Paths
from isacnet_model.scenario import Scenario


class ClockErrors:
    """A receiver's clock that runs ahead makes paths seem longer; a Tx's, shorter.

    A transmitter's carrier that is too high adds to the Doppler; a receiver's takes from it.
    """

    def __init__(self, scenario: Scenario, receiver: int) -> None:
        rx, ofdm = scenario.rx[receiver], scenario.ofdm
        delay_s = np.array([rx.clock_offset_s - tx.clock_offset_s for tx in scenario.tx])
        shift_hz = np.array([tx.carrier_offset_hz - rx.carrier_offset_hz for tx in scenario.tx])
        self._shift = np.column_stack([delay_s / ofdm.delay_bin_s, shift_hz / ofdm.doppler_bin_hz])
        self._cycles_per_frame = shift_hz * ofdm.frame_period_s
        self._perfect = not self._shift.any()

    def apply(self, paths: Paths, frame: int) -> Paths:
        if self._perfect:
            return paths
        drift = np.exp(2j * np.pi * (self._cycles_per_frame * frame % 1))
        return Paths(paths.amplitude * drift[:, None], paths.coordinates + self._shift[:, None])
