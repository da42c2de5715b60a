"""What the fusion center makes of a receiver's message."""

import numpy as np

from isacnet_fusion.fuser import Contribution
from isacnet_model.geometry import Deployment
from isacnet_model.modes import Format
from isacnet_model.pilots import Pilots
from isacnet_nodes.wire import payloads
from isacnet_nodes.wire.encoding import BadMessage
from isacnet_nodes.wire.messages import Uplink
from isacnet_signal.window import search_limits


class Decoder:
    def __init__(self, deployment: Deployment) -> None:
        self._ofdm = deployment.ofdm
        self._noise_w = np.full(len(deployment.tx_m), deployment.noise_w)
        self._centre = np.mean(search_limits(deployment), 0).reshape(len(deployment.rx_m), -1, 2)

    def read(self, uplink: Uplink, form: Format, pilots: Pilots) -> Contribution | None:
        """None if the receiver had nothing to tell. Raises BadMessage."""
        data, receiver, count = uplink.payload, uplink.receiver, len(pilots.indices)
        if not data:
            return None
        heard = pilots.counts > 0
        for transmitter in uplink.unheard:
            if transmitter >= len(heard):
                raise BadMessage("malformed")
            heard[transmitter] = False
        links = int(np.count_nonzero(heard))
        if not links or len(data) != payloads.payload_bytes(form, self._ofdm, count, links):
            raise BadMessage("malformed")

        if form.mantissa_bits is not None:
            samples, rounding_w = payloads.read_bfp(data, form.mantissa_bits, count)
            # A matched filter weights each RE's noise by its pilot's power.
            weighted_w = pilots.sum_by_tx(rounding_w * pilots.power_w)
            noise_w = self._noise_w + weighted_w / np.maximum(pilots.total_power_w, 1e-300)
            return Contribution(receiver, heard, noise_w, samples)
        if form.whole_grid:
            samples = payloads.read_samples(data, self._ofdm.res)[pilots.indices]
            return Contribution(receiver, heard, self._noise_w, samples)
        if form.sends_echoes:
            return Contribution(receiver, heard, self._noise_w, payloads.read_samples(data, count))
        centre = self._centre[receiver, heard]
        peaks = payloads.read_reports(data, form, self._ofdm, pilots, heard, centre)
        return Contribution(receiver, heard, self._noise_w, peaks)
