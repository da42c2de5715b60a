"""What the stations' constant clock and carrier offsets do to a receiver's links."""

import numpy as np

from isacnet_model.arrays import Complexes, Floats
from isacnet_model.pilots import Pilots
from isacnet_model.scenario import Scenario


class LinkOffsets:
    """A receiver's clock that runs ahead makes paths seem longer; a Tx's, shorter.

    A transmitter's carrier that is too high adds to the Doppler; a receiver's takes from it.
    """

    def __init__(self, scenario: Scenario, receiver: int) -> None:
        rx, ofdm = scenario.rx[receiver], scenario.ofdm
        delay_s = np.array([rx.clock_offset_s - tx.clock_offset_s for tx in scenario.tx])
        shift_hz = np.array([tx.carrier_offset_hz - rx.carrier_offset_hz for tx in scenario.tx])
        self.bins: Floats = np.column_stack(  # (P, 2) added to every path's delay and Doppler
            [delay_s / ofdm.delay_bin_s, shift_hz / ofdm.doppler_bin_hz]
        )
        self.any = bool(self.bins.any())
        self._cycles_per_frame = shift_hz * ofdm.frame_period_s

    def drift(self, frame: int) -> Complexes:
        """(P,) how far the carriers have turned against each other when a frame starts."""
        return np.asarray(np.exp(2j * np.pi * (self._cycles_per_frame * frame % 1)))

    def factors(self, pilots: Pilots, frame: int) -> Complexes:
        """(R,) on the sensing REs."""
        turn = np.vecdot(self.bins[pilots.tx], pilots.turn)
        return np.asarray(self.drift(frame)[pilots.tx] * np.exp(1j * turn))
