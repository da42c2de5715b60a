"""From one mode's decoded frame to judged estimates: the step that workers can take over."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from isacnet_fusion.estimate import TOO_FEW_LINKS, Estimate
from isacnet_fusion.fuser import Fuser
from isacnet_fusion.received import Contribution
from isacnet_model.geometry import Deployment
from isacnet_model.pilots import Pilots
from isacnet_nodes.modes.base import Mode
from isacnet_nodes.modes.built_in import BuiltIn
from isacnet_nodes.modes.checked import blaming, fused
from isacnet_nodes.modes.context import FusionContext

_SENT = ("content", "heard", "noise_w")


class Estimation(NamedTuple):
    status: str
    estimates: tuple[Estimate, ...] = ()
    capped: bool = False
    fits: tuple[str, ...] = ()


def can_be_shared(mode: Mode) -> bool:
    """A user's own fusion rule may keep state, so one copy of it must see every frame in turn."""
    return isinstance(mode, BuiltIn) or not mode.replaces("fuse")


class Estimator:
    """For the modes that are sent under one set of pilots."""

    def __init__(self, deployment: Deployment, pilots: Pilots, max_targets: int, seed: int) -> None:
        self._fuser = Fuser(deployment, pilots, max_targets)
        self._seed = seed
        self._latest: tuple[list[Contribution], float | None, Estimation] | None = None

    def estimate(
        self,
        rule: Mode,
        frame: int,
        received: list[Contribution],
        threshold: float | None,
        noise_score: Callable[[], float],
    ) -> Estimation:
        """Our modes that deliver the same samples, as `slf-grid` and `slf` do, share the result."""
        if not received:
            return Estimation(TOO_FEW_LINKS)
        is_plain = isinstance(rule, BuiltIn) and not rule.replaces("fuse")
        latest, self._latest = self._latest, None
        if is_plain and latest and latest[1] == threshold and _same_samples(latest[0], received):
            return latest[2]
        del latest  # its samples can be large
        context = FusionContext(self._fuser, frame, threshold, self._seed)
        with blaming(rule, f"in frame {frame} at the fusion center"):
            verdict = fused(rule, list(received), context)

        def own_noise_score() -> float:
            nonlocal is_plain
            is_plain = False  # each mode measures its own
            return noise_score()

        fits = self._fuser.qualities(verdict, own_noise_score)
        found = Estimation(verdict.status, verdict.estimates, verdict.capped, fits)
        if is_plain:
            self._latest = received, threshold, found
        return found


def _same_samples(ours: list[Contribution], theirs: list[Contribution]) -> bool:
    return len(ours) == len(theirs) and all(
        one.receiver == other.receiver
        and isinstance(one.content, np.ndarray)
        and isinstance(other.content, np.ndarray)
        and one.content.item(0) == other.content.item(0)
        and all(np.array_equal(getattr(one, name), getattr(other, name)) for name in _SENT)
        for one, other in zip(ours, theirs, strict=True)
    )
