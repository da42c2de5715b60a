"""How many frames are in flight: enough to go in bursts, and bounded in bytes and in time.

A process that wakes for one small frame spends most of its time on waking. Large or slow frames
gain nothing from company, and would only fill the queues and delay every reaction.
"""

from collections import deque

from isacnet_model.scenario import Scenario
from isacnet_nodes.wire.encoding import longest_message_bytes

MOST_FRAMES_IN_FLIGHT = 96
_MOST_BYTES = 2**28  # were every receiver to send the longest message there can be
_SPAN_S = 0.25  # about as long as the frames in flight take
_BURSTS = 3  # one each for the stations, the fusion center and the driver to work on


class Window:
    def __init__(self, scenario: Scenario) -> None:
        self._fewest = 2 * scenario.fusion.workers
        frame_bytes = len(scenario.rx) * longest_message_bytes(scenario)
        most = max(min(_MOST_BYTES // frame_bytes, MOST_FRAMES_IN_FLIGHT), self._fewest)
        self._finished_s: deque[float] = deque(maxlen=most - self._fewest)

    def on_finished(self, frames: int, now_s: float) -> None:
        self._finished_s += [now_s] * frames

    def room(self, in_flight: int, now_s: float) -> int:
        """The frames that may start now: none, until there is room for a whole burst."""
        while self._finished_s and self._finished_s[0] < now_s - _SPAN_S:
            self._finished_s.popleft()
        size = self._fewest + len(self._finished_s)
        return size - in_flight if size - in_flight >= size // _BURSTS else 0
