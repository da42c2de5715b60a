"""The interface of every mode, ours and users' alike. `docs/extending.md` explains it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isacnet_fusion.received import Contribution, Reports
from isacnet_model import bounds
from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Complexes, Floats
from isacnet_model.geometry import Deployment
from isacnet_model.pilots import Pilots
from isacnet_model.scenario import Scenario
from isacnet_nodes.modes.context import Context, FusionContext

__all__ = ["BoundContext", "Mode", "Reports", "Samples"]


@dataclass(frozen=True)
class Samples:
    """Decoded samples, with the noise that the codec added to them."""

    values: Complexes  # ([K,] R) in square-root watts
    added_noise_w: Floats | float  # of that shape, (R,), or one for all


@dataclass(frozen=True)
class BoundContext:
    """The l links that took part, as seen from the states (...) at which a bound is wanted."""

    geometry: Deployment
    jacobian: Floats  # (..., l, C, 2d) of the links' coordinates in bins, by the state in m and m/s
    information: Floats  # (..., l, C, C) Fisher's, of the samples, on those coordinates

    @classmethod
    def of_plan(cls, scenario: Scenario, power_w: Floats, state: Floats) -> "BoundContext":
        """Every link, for sensing powers (P, N, M) and the first target at states (..., 2d)."""
        return cls(Deployment.of(scenario), *bounds.linearised_links(scenario, power_w, state))

    def crb(self, information: Floats | None = None) -> Floats:
        """(..., 2d, 2d) the inverse of the sum of J^T F J, for the samples' F or another."""
        given = self.information if information is None else information
        return bounds.fused_covariance(self.jacobian, given)

    def rounded(self, covariance: Floats) -> Floats:
        """The information (1 + F S)^-1 F of reports that add a covariance S (C, C), in bins."""
        ones = np.eye(len(covariance))
        return np.linalg.solve(ones + self.information @ covariance, self.information)


class Mode:
    """What a receiver sends about a frame, and how the fusion center reads it.

    A subclass needs a `name`, `encode` and `decode`. Each receiver encodes with a copy of its own,
    and the fusion center decodes each receiver with another, so attributes can carry state from
    frame to frame.
    """

    name: str
    needs_grid = False  # whether `context.grid` is wanted; only the sensing REs exist otherwise
    adds_noise = False  # whether `decode` gives `Samples`, whose noise no plan can foretell
    is_steered = False  # whether the planner gives each receiver a format of its own

    def encode(self, samples: Complexes, context: Context) -> bytes:
        """At a receiver: one frame's sensing REs, (R,) complex in √W, to the payload.

        At an array they are (K, R), a row for each element. An empty payload means that there is
        nothing to tell.
        """
        raise NotImplementedError("a mode needs encode(self, samples, context)")

    def decode(self, payload: bytes, context: Context) -> Any:
        """At the fusion center, for each payload that came in time, in the order of the frames.

        Returns samples as they were, `Samples` or `Reports`; or what this mode's own `fuse` takes.
        """
        raise NotImplementedError("a mode needs decode(self, payload, context)")

    def fuse(self, received: list[Contribution], context: FusionContext) -> Any:
        """The fusion rule: states (T, 2d), None for no estimate, or a result of the context's."""
        return context.search(received)

    def bound(self, context: BoundContext) -> Floats | None:
        """The covariance (..., 2d, 2d) that this mode should reach, or None for no claim.

        By default it is the CRB of the samples, which no unbiased mode can beat.
        """
        return context.crb()

    def check(self, scenario: Scenario) -> None:
        """Raise `InputError` if the mode cannot work in this scenario."""

    def payload_bytes(self, pilots: Pilots, links: int, aperture: Aperture) -> int | None:
        """The length of every payload about that many links, if it is fixed."""
        return None

    def replaces(self, method: str) -> bool:
        """Whether it has a version of its own of that method."""
        return getattr(type(self), method) is not getattr(Mode, method)

    def __str__(self) -> str:
        return getattr(self, "name", repr(self))
