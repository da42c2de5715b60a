"""What the benchmarks share: the product's signal path with no network, and a fair stopwatch."""

import os
import statistics
import time

for threads in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[threads] = "1"

import numpy as np  # noqa: E402

from isacnet_fusion.fuser import Fuser  # noqa: E402
from isacnet_model.channel.antenna import Antenna  # noqa: E402
from isacnet_model.channel.scene import PointScene  # noqa: E402
from isacnet_model.geometry import Deployment  # noqa: E402
from isacnet_model.modes import parse_format  # noqa: E402
from isacnet_model.pilots import Pilots  # noqa: E402
from isacnet_nodes.roles.decoder import Decoder  # noqa: E402
from isacnet_nodes.roles.encoder import Encoder  # noqa: E402
from isacnet_nodes.wire.messages import Uplink  # noqa: E402


class SignalPath:
    """The receivers' and the fusion center's own code, called directly."""

    def __init__(self, scenario, sensing_power_w, mode="slf"):
        deployment, receivers = Deployment.of(scenario), range(len(scenario.rx))
        self.pilots = Pilots.from_powers(sensing_power_w, scenario.seed)
        self._form, self._heard = parse_format(mode), self.pilots.counts > 0
        # As in a run, each receiver works out the scene for itself.
        self._antennas = [Antenna(scenario, PointScene(scenario), q) for q in receivers]
        self._encoders = [Encoder(deployment, self.pilots, q, 1) for q in receivers]
        self._decoder = Decoder(deployment)
        self._fuser = Fuser(deployment, self.pilots)

    def maps(self, frame):
        """Synthesis, and every link's delay-Doppler map."""
        return [
            encoder.echoes(antenna.hear_pilots(frame, self.pilots, self.pilots.values)).maps
            for antenna, encoder in zip(self._antennas, self._encoders, strict=True)
        ]

    def estimate(self, frame):
        return self.fuse(self.receive(frame))

    def receive(self, frame):
        """Synthesis, and each receiver's payload packed and read."""
        contributions = []
        for q, (antenna, encoder) in enumerate(zip(self._antennas, self._encoders, strict=True)):
            samples = antenna.hear_pilots(frame, self.pilots, self.pilots.values)
            (payload,) = encoder.payloads([self._form], samples, None, self._heard)
            uplink = Uplink(q, frame, 0, 0, (), payload)
            contributions.append(self._decoder.read(uplink, self._form, self.pilots))
        return contributions

    def fuse(self, contributions):
        return self._fuser.fuse(contributions, self._form).estimates[0].state


def random_mask(scenario, res_per_tx):
    """Sensing powers (P, N, M): 12 W per transmitter, spread evenly over random REs."""
    transmitters = len(scenario.tx)
    chosen = np.random.default_rng(0).permutation(scenario.ofdm.res)[: transmitters * res_per_tx]
    power_w = np.zeros((transmitters, scenario.ofdm.res))
    power_w[np.arange(len(chosen)) % transmitters, chosen] = 12 / res_per_tx
    return power_w.reshape(transmitters, *scenario.ofdm.shape)


def seconds_per_frame(*contenders, rounds=7, round_s=0.15):
    """Median CPU time of each function of the frame number. They take turns, to share any drift."""
    times_s = [[] for _ in contenders]
    frames = [0] * len(contenders)
    for work in contenders:
        work(0)
    for _ in range(rounds):
        for index, work in enumerate(contenders):
            first, start = frames[index], time.process_time()
            while (elapsed_s := time.process_time() - start) < round_s:
                frames[index] += 1
                work(frames[index])
            times_s[index].append(elapsed_s / (frames[index] - first))
    return [statistics.median(one) for one in times_s]
