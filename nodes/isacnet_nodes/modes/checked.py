"""A mode's steps as the nodes take them: whatever it gives back is checked."""

import math
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from isacnet_fusion.estimate import NO_DETECTION, Verdict
from isacnet_fusion.received import Contribution, Reports
from isacnet_model.arrays import Complexes, Floats
from isacnet_model.limits import MAX_SNR_DB, MAX_TARGETS
from isacnet_model.units import SPEED_OF_LIGHT_MPS, power_ratio
from isacnet_nodes.guard import UsersFault, blamed
from isacnet_nodes.modes.base import BoundContext, Mode, Samples
from isacnet_nodes.modes.built_in import BuiltIn
from isacnet_nodes.modes.context import Context, FusionContext
from isacnet_nodes.wire.encoding import longest_payload_bytes


def blaming(mode: Mode, when: str) -> AbstractContextManager[None]:
    return blamed(f"the mode {mode.name} failed {when}")


def encoded(mode: Mode, samples: Complexes, context: Context) -> bytes:
    payload: object = mode.encode(samples, context)
    if not isinstance(payload, bytes | bytearray | memoryview):
        raise UsersFault(f"encode must return bytes, not {_described(payload)}")
    payload, longest = (
        bytes(payload),
        longest_payload_bytes(context.geometry.ofdm.res * context.site.aperture.elements),
    )
    if len(payload) > longest:
        raise UsersFault(f"encode returned {len(payload):,} bytes; the limit is {longest:,}")
    return payload


def decoded(mode: Mode, payload: bytes, context: Context) -> Contribution:
    pilots, content = context.pilots, mode.decode(payload, context)
    noise_w = np.full(len(pilots.counts), context.noise_w)
    if isinstance(content, Samples):
        added_w = _numbers(
            content.added_noise_w, "decode's added_noise_w", context.shape, pilots.tx.shape, ()
        )
        added_w = np.abs(added_w).mean(0) if added_w.ndim > 1 else np.abs(added_w)
        # A matched filter weights each RE's noise by its pilot's power.
        weighted_w = pilots.sum_by_tx(added_w * pilots.power_w)
        noise_w += weighted_w / np.maximum(pilots.total_power_w, 1e-300)
        content = _samples(content.values, context)
    elif isinstance(content, Reports):
        if not isinstance(mode, BuiltIn):  # ours check their payloads as they read them
            links, axes = int(np.count_nonzero(context.heard)), context.geometry.coordinate_count
            _check_reports(content, links, axes)
    elif not mode.replaces("fuse") or getattr(content, "shape", None) in _sample_shapes(context):
        content = _samples(content, context)
    return Contribution(context.receiver, context.heard, noise_w, content)


def fused(mode: Mode, received: list[Contribution], context: FusionContext) -> Verdict:
    found = mode.fuse(received, context)
    if isinstance(found, Verdict):
        return found
    is_empty = isinstance(found, list | tuple) and not found
    if found is None or is_empty or (isinstance(found, np.ndarray) and not found.size):
        return Verdict(NO_DETECTION)
    size = 2 * context.geometry.dimensions
    states = _numbers(found, "the states that fuse returns", (size,), (-1, size)).reshape(-1, size)
    if len(states) > MAX_TARGETS:
        raise UsersFault(f"fuse returned {len(states)} states; the limit is {MAX_TARGETS}")
    if np.abs(states).max() > SPEED_OF_LIGHT_MPS:  # also past the farthest place in a scenario
        raise UsersFault("the states that fuse returns are too large to be in m and m/s")
    return context.given(received, states)


def bounded(mode: Mode, context: BoundContext) -> Floats | None:
    if (covariance := mode.bound(context)) is None:
        return None
    shape = (*context.jacobian.shape[:-3], *context.jacobian.shape[-1:] * 2)
    return np.asarray(_numbers(covariance, "the covariance from bound", shape, finite=False))


def _samples(values: object, context: Context) -> Complexes:
    what = "the samples that decode returns (or else isacnet.Reports)"
    samples: Complexes = _numbers(values, what, *_sample_shapes(context), kinds="iufc")
    if np.abs(samples).max() ** 2 > context.noise_w * power_ratio(MAX_SNR_DB + 20):
        raise UsersFault(f"{what} are too large to be in square-root watts")
    return samples.reshape(context.shape)


def _sample_shapes(context: Context) -> tuple[tuple[int, ...], ...]:
    """An array's rows may follow each other, as they do in bytes."""
    return context.shape, (math.prod(context.shape),)


def _check_reports(reports: Reports, links: int, count: int) -> None:
    shapes = [(links, -1, axes) for axes in sorted({2, count})]
    coordinates = _numbers(reports.coordinates, "the reports' coordinates", *shapes)
    if _numbers(reports.strength, "the reports' strength", coordinates.shape[:2]).min() < 0:
        raise UsersFault("the reports' strength is a ratio of powers, and cannot be negative")
    if reports.covariance is not None:
        spread = _numbers(
            reports.covariance, "the reports' covariance", (links, *coordinates.shape[2:] * 2)
        )
        try:
            np.linalg.cholesky(spread)
        except np.linalg.LinAlgError:
            raise UsersFault("the reports' covariance must be positive definite") from None


def _numbers(
    given: object, what: str, *shapes: tuple[int, ...], kinds: str = "iuf", finite: bool = True
) -> Any:
    """`given` as an array of one of the shapes, in which -1 stands for any size but 0."""
    try:
        values = np.asarray(given)
    except ValueError:  # rows of different lengths
        values = np.asarray(None)
    fits = any(
        len(shape) == values.ndim
        and all(n in (size, -1) and size for n, size in zip(shape, values.shape, strict=True))
        for shape in shapes
    )
    if not fits or values.dtype.kind not in kinds:
        wanted = " or ".join(str(shape).replace("-1", "n") for shape in dict.fromkeys(shapes))
        kind = "numbers" if "c" in kinds else "real numbers"
        raise UsersFault(f"{what} must be {kind} of shape {wanted}, not {_described(given)}")
    if finite and not np.isfinite(values).all():
        raise UsersFault(f"{what} hold NaN or infinity")
    return values if values.dtype.kind == "c" else values.astype(float, copy=False)


def _described(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"{value.dtype} of shape {value.shape}"
    return "None" if value is None else f"a {type(value).__name__}"
