"""What the benchmarks share: the product's signal path with no network, and a fair stopwatch."""

import copy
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
from isacnet_model.pilots import Pilots  # noqa: E402
from isacnet_nodes.modes.catalogue import built_in  # noqa: E402
from isacnet_nodes.modes.checked import decoded, encoded  # noqa: E402
from isacnet_nodes.modes.context import Context, FusionContext, Site  # noqa: E402
from isacnet_nodes.roles.thresholds import Thresholds  # noqa: E402


class SignalPath:
    """The receivers' and the fusion center's own code, called directly."""

    def __init__(self, scenario, sensing_power_w, mode="slf"):
        deployment, receivers = Deployment.of(scenario), range(len(scenario.rx))
        self.pilots = Pilots.from_powers(sensing_power_w, scenario.seed)
        self._heard, self._rate = self.pilots.counts > 0, scenario.fusion.false_alarm_per_frame
        self._modes = [copy.deepcopy(built_in(mode)) for _ in receivers]
        # As in a run, each receiver works out the scene for itself.
        self._antennas = [Antenna(scenario, PointScene(scenario), q) for q in receivers]
        targets = scenario.fusion.max_targets
        self._sites = [Site(deployment, self.pilots, q, targets, scenario.seed) for q in receivers]
        self.fuser = Fuser(deployment, self.pilots, targets)
        self.thresholds = Thresholds(built_in(mode), self._sites, dict.fromkeys(receivers, mode))

    def maps(self, frame):
        """Synthesis, and every link's delay-Doppler map."""
        return [
            site.echoes(antenna.hear_pilots(frame, self.pilots, self.pilots.values)).maps
            for antenna, site in zip(self._antennas, self._sites, strict=True)
        ]

    def estimate(self, frame):
        return self.fuse(self.receive(frame)).states[0]

    def receive(self, frame):
        """Synthesis, and each receiver's payload packed and read."""
        received = []
        for antenna, site, mode in zip(self._antennas, self._sites, self._modes, strict=True):
            samples = antenna.hear_pilots(frame, self.pilots, self.pilots.values)
            context = Context(frame, self._heard, site, mode.name)
            received.append(decoded(mode, encoded(mode, samples, context), context))
        return received

    def verdict(self, received, threshold):
        return self._modes[0].fuse(received, FusionContext(self.fuser, 0, threshold, 0))

    def fuse(self, received):
        """The estimates, and the judging of their fit."""
        threshold = self._rate and self.thresholds.for_detection(received, self._rate, 1000)
        verdict = self.verdict(received, threshold)
        self.fuser.qualities(verdict, lambda: self.thresholds.for_weakness(received))
        return verdict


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
