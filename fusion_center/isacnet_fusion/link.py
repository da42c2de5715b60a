"""A fronthaul link on emulated time: a bounded queue, a rate, a delay and random loss."""

from typing import Literal, NamedTuple

from isacnet_model.scenario import Fronthaul
from isacnet_model.streams import Stream

Fate = Literal["ok", "late", "lost", "overflow"]
_ROUNDING_S = 1e-12


class Passage(NamedTuple):
    fate: Fate
    latency_s: float | None = None  # from the hand-over to the link until arrival
    reordered: bool = False  # it overtook an earlier message


class EmulatedLink:
    """Frame f is handed over at f periods. Frames must come in order."""

    def __init__(self, settings: Fronthaul, period_s: float, chance: Stream) -> None:
        self._settings, self._period_s, self._chance = settings, period_s, chance
        # Times count from the newest hand-over, which keeps them exact in a long run.
        self._frame = 0
        self._departures_s: list[float] = []
        self._last_arrival_s = -float("inf")

    def carry(self, frame: int, wire_bytes: int) -> Passage:
        link = self._settings
        elapsed_s, self._frame = (frame - self._frame) * self._period_s, frame
        self._departures_s = [
            at_s - elapsed_s for at_s in self._departures_s if at_s - elapsed_s > _ROUNDING_S
        ]
        self._last_arrival_s -= elapsed_s
        if len(self._departures_s) >= link.queue_messages:
            return Passage("overflow")

        sending_s = 0.0 if link.capacity_bps is None else 8 * wire_bytes / link.capacity_bps
        departure_s = sending_s + (self._departures_s[-1] if self._departures_s else 0.0)
        self._departures_s.append(departure_s)
        latency_s = departure_s + link.latency_s
        if link.loss or link.jitter_s:
            loss_draw, jitter_draw = self._chance.at(frame).random(2).tolist()
            if loss_draw < link.loss:
                return Passage("lost")
            latency_s += link.jitter_s * jitter_draw
        reordered = latency_s < self._last_arrival_s - _ROUNDING_S
        self._last_arrival_s = max(self._last_arrival_s, latency_s)
        late = link.deadline_s is not None and latency_s > link.deadline_s + _ROUNDING_S
        return Passage("late" if late else "ok", latency_s, reordered)
