"""From one mode's decoded frame to judged estimates: the step that workers can take over."""

from collections.abc import Callable
from typing import NamedTuple

from isacnet_fusion.estimate import TOO_FEW_LINKS, Estimate
from isacnet_fusion.fuser import Fuser
from isacnet_fusion.received import Contribution
from isacnet_nodes.modes.base import Mode
from isacnet_nodes.modes.built_in import BuiltIn
from isacnet_nodes.modes.checked import blaming, fused
from isacnet_nodes.modes.context import FusionContext


class Estimation(NamedTuple):
    status: str
    estimates: tuple[Estimate, ...] = ()
    capped: bool = False
    fits: tuple[str, ...] = ()


def can_be_shared(mode: Mode) -> bool:
    """A user's own fusion rule may keep state, so one copy of it must see every frame in turn."""
    return isinstance(mode, BuiltIn) or not mode.replaces("fuse")


def estimate(
    rule: Mode,
    fuser: Fuser,
    received: list[Contribution],
    context: FusionContext,
    noise_score: Callable[[], float],
) -> Estimation:
    if not received:
        return Estimation(TOO_FEW_LINKS)
    with blaming(rule, f"in frame {context.frame} at the fusion center"):
        verdict = fused(rule, list(received), context)
    fits = fuser.qualities(verdict, noise_score)
    return Estimation(verdict.status, verdict.estimates, verdict.capped, fits)
