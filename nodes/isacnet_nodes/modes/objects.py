"""`objects-topK`: each receiver locates up to K objects from its own links, and sends those.

The payload is their count in a byte, and then for each the layout of `_layout`.
"""

from functools import cache, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from isacnet_fusion.estimate import NO_DETECTION, OK, Estimate, Verdict
from isacnet_fusion.objects import fused_objects, widened
from isacnet_fusion.received import Contribution
from isacnet_model.arrays import Complexes, Floats
from isacnet_model.errors import InputError
from isacnet_model.geometry import Deployment
from isacnet_model.limits import MAX_TARGETS
from isacnet_model.scenario import Scenario
from isacnet_nodes.modes.built_in import BuiltIn
from isacnet_nodes.modes.context import Context, FusionContext, Site
from isacnet_nodes.wire.encoding import BadMessage

if TYPE_CHECKING:
    from isacnet_fusion.fuser import Fuser

_SPARE_PEAKS = 3
_LOCAL_ALARMS = 0.5  # per map of noise; the fusion center has the last word


class Kind(BuiltIn):
    forms, sizes, example_size = ("objects-topK",), ("object count", 1, MAX_TARGETS), 8
    searches_at_receivers = True

    def check(self, scenario: Scenario) -> None:
        geometry = Deployment.of(scenario)
        if np.bincount(geometry.link_rx, geometry.position_measures).max() < geometry.dimensions:
            raise InputError(
                f"{self.name} needs a receiver that can locate a target alone; give one an array "
                f"with rows and columns, or have {geometry.dimensions} transmitters"
            )

    def encode(self, samples: Complexes, context: Context) -> bytes:
        site, threshold = context.site, None
        if site.max_targets > 1:
            threshold = float(site.echoes(samples).noise_level(_LOCAL_ALARMS).max())
        reports = context.peaks(samples, site.max_targets + _SPARE_PEAKS)
        noise_w = np.full(len(context.heard), context.noise_w)
        own = Contribution(site.receiver, context.heard, noise_w, reports)
        if (verdict := _fuser_of(site).search([own], threshold)).status == NO_DETECTION:
            verdict = _fuser_of(site).search([own])  # other receivers may confirm its best guess
        found = verdict.estimates[: self.size]
        origin = _origin(context)
        packed = np.zeros(len(found), _layout(len(origin)))
        for row, one in zip(packed, found, strict=True):
            covariance = widened(one, origin, site.geometry.max_speed_mps).covariance
            factor = np.linalg.cholesky(covariance + 1e-10 * np.diag(covariance.diagonal()))
            row["state"], row["score"] = one.state - origin, one.score
            row["scale"] = np.abs(factor).max() / 2**15
            row["factor"] = factor[np.tril_indices(len(origin))] / row["scale"]
        return bytes([len(found)]) + packed.tobytes()

    def decode(self, payload: bytes, context: Context) -> list[Estimate]:
        origin = _origin(context)
        layout = _layout(size := len(origin))
        if payload[0] > self.size or len(payload) != 1 + payload[0] * layout.itemsize:
            raise BadMessage("malformed")
        packed, factors = np.frombuffer(payload[1:], layout), np.zeros((payload[0], size, size))
        is_sound = all(np.isfinite(packed[name]).all() for name in layout.names or ())
        if is_sound:
            factors[:, *np.tril_indices(size)] = packed["factor"] * packed["scale"][:, None].astype(
                float
            )
        if not is_sound or not (factors.diagonal(0, 1, 2) > 0).all():
            raise BadMessage("malformed")
        states, scores = packed["state"] + origin, packed["score"].tolist()
        return list(map(Estimate, states, factors @ factors.mT, scores))

    def fuse(self, received: list[Contribution], context: FusionContext) -> Verdict:
        objects = fused_objects([one.content for one in received])
        threshold = -np.inf if context.threshold is None else context.threshold
        kept = tuple(one for one in objects if one.score > threshold)[: context.max_targets]
        return Verdict(OK, kept, kept[0].score) if kept else Verdict(NO_DETECTION)


@cache
def _layout(size: int) -> np.dtype[np.void]:
    """A state counts from the receiver. Its covariance is a Cholesky factor, times a scale."""
    triangle = ("factor", "<f2", (size * (size + 1) // 2,))
    return np.dtype([("state", "<f4", (size,)), ("score", "<f4"), ("scale", "<f4"), triangle])


def _origin(context: Context) -> Floats:
    """(2d,) the receiver, at rest."""
    geometry = context.geometry
    return geometry.as_searched(np.append(geometry.rx_m[context.receiver], np.zeros(3)))


@lru_cache(64)
def _fuser_of(site: Site) -> "Fuser":
    from isacnet_fusion.fuser import Fuser  # loads Numba

    return Fuser(site.geometry, site.pilots, site.max_targets)
