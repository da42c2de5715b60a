"""How far a link's gain, phase, timing and frequency wander, as its own frames show it.

An estimate is only believed as far as the link is seen to wander. So radios that hold steady pay
nothing for being followed, and nor does a link whose static paths are too weak to tell.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from isacnet_model.arrays import Bools, Floats

# The kinds of error: the static paths' log gain, phase, delay and Doppler, and each symbol's phase.
GAIN, PHASE, DELAY, DOPPLER, SYMBOLS = range(5)
_DEVIATIONS = 4
_FADING = 1 - 1 / 32  # per frame


@dataclass(frozen=True)
class Wander:
    """Sums over estimates, by link and kind of error: each is (l, 5)."""

    seen: Floats  # of their squares
    by_chance: Floats  # of what noise alone would have made those
    looks: Floats  # how many

    @classmethod
    def none(cls, links: int) -> Self:
        return cls(*np.zeros((3, links, SYMBOLS + 1)))

    @property
    def variance(self) -> Floats:
        """(l, 5) of the errors themselves: 0, unless the estimates scatter by more than chance."""
        looks = np.maximum(self.looks, 1)
        allowed = self.by_chance * (1 + _DEVIATIONS * np.sqrt(2 / looks))
        return np.asarray(np.maximum(self.seen - allowed, 0) / looks)

    def pooled(self, links: int) -> "Wander":
        """From frames of this many links each, to those links."""
        parts = self.seen, self.by_chance, self.looks
        return Wander(*(part.reshape(-1, links, SYMBOLS + 1).sum(0) for part in parts))

    def then(self, later: "Wander", anew: Bools | None = None) -> "Wander":
        """With the past faded by a frame, and forgotten on the links `anew` (l,)."""
        kept = _FADING if anew is None else ~anew[:, None]
        return Wander(
            kept * self.seen + later.seen,
            kept * self.by_chance + later.by_chance,
            kept * self.looks + later.looks,
        )
