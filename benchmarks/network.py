"""Frames a second through Ray and ZeroMQ, beside the same actors with nothing to compute."""

import time
from collections import Counter
from unittest import mock

import isacnet
from isacnet_nodes.backends.launch import open_backend
from isacnet_nodes.backends.ray_session import ray_session
from isacnet_nodes.conductor import Conductor, FrameOutcome
from isacnet_nodes.job import Job

FRAMES = 2000
MODES = ("slf", "plf", "plf-top4")


class Parrot:
    """A role that really works on frame 0, and sends the same again for every later frame."""

    def __init__(self, role, messages_per_frame):
        self._role, self._messages_per_frame = role, messages_per_frame
        self._received, self._replies, self._next_frame = Counter(), [], 1

    def handle(self, message, size_bytes):
        outbox = []
        if frame := getattr(message, "frame", 0):
            self._received[frame] += 1
        else:
            outbox = self._role.handle(message, size_bytes)
            self._replies += [(to, reply) for to, reply in outbox if hasattr(reply, "frame")]
        while self._replies and self._received[self._next_frame] == self._messages_per_frame:
            del self._received[self._next_frame]
            outbox += [(to, reply._replace(frame=self._next_frame)) for to, reply in self._replies]
            self._next_frame += 1
        return outbox


def idle_frames_per_second(job):
    """The messages are still encoded, sent, decoded and checked."""
    import ray

    from isacnet_nodes.backends.actor import NodeActor

    senders = dict.fromkeys(job.scenario.rx_names, len(job.scenario.tx))
    senders["fusion"] = len(job.scenario.rx)

    class IdleActor(NodeActor):
        def open(self, name, *arguments):
            opened = super().open(name, *arguments)
            node = self._server._node
            node._role = Parrot(node._role, 1 + senders.get(name, 0))  # 1 for the tick
            return opened

    idle = ray.remote(num_cpus=0)(IdleActor)
    with (
        mock.patch("isacnet_nodes.backends.ray_backend.actor_class", lambda _: idle),
        open_backend("ray", job) as backend,
    ):
        ticked = [one.due for one in Conductor(job, backend).run() if isinstance(one, FrameOutcome)]
        return len(ticked) / (time.monotonic() - ticked[0])


def main():
    plan = isacnet.plan().plan
    print(f"The paper's scenario through Ray and ZeroMQ, {FRAMES} frames of one mode")
    with ray_session():
        for mode in MODES:
            scenario = isacnet.load_scenario(None, {"frames": FRAMES, "fusion.modes": [mode]})
            working = isacnet.run(scenario, plan=plan).summary.frames_per_second
            idle = idle_frames_per_second(Job(scenario, plan))
            print(
                f"  {mode}: {working:.0f} frames a second, "
                f"{working / idle:.0%} of the {idle:.0f} with no computation"
            )


if __name__ == "__main__":
    main()
