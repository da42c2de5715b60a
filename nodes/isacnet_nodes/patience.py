"""The clock on which the limits on waiting for another process run."""

import time

_LONGEST_STEP_S = 0.5


class PatientClock:
    """It stands still while nobody looks at it.

    A run that was suspended, or a laptop that slept, therefore blames nobody for the time.
    """

    def __init__(self) -> None:
        self._elapsed_s, self._last_look = 0.0, time.monotonic()

    def elapsed_s(self) -> float:
        now = time.monotonic()
        self._elapsed_s += min(now - self._last_look, _LONGEST_STEP_S)
        self._last_look = now
        return self._elapsed_s
