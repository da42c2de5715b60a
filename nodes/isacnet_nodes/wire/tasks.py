"""What passes between the fusion center and its workers, to the bit. It is not metered."""

from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from isacnet_fusion.estimate import Estimate
from isacnet_fusion.received import Contribution, Reports
from isacnet_nodes.wire.encoding import BadMessage
from isacnet_nodes.wire.messages import Array, Decoded

_REPORT_FIELDS = [field.name for field in fields(Reports)]


def pack_contribution(one: Contribution) -> Decoded:
    """Its content is samples or `Reports`."""
    head = one.receiver, _pack(one.heard), _pack(one.noise_w)
    if not isinstance(one.content, Reports):
        return Decoded(*head, _pack(one.content), ())
    parts = (getattr(one.content, name) for name in _REPORT_FIELDS)
    return Decoded(*head, None, tuple(None if part is None else _pack(part) for part in parts))


def read_contribution(packed: Decoded) -> Contribution:
    try:
        parts = {
            name: _read(part)
            for name, part in zip(_REPORT_FIELDS, packed.reports, strict=False)
            if part is not None
        }
        content = _read(packed.samples) if packed.samples else Reports(**parts)
        return Contribution(packed.receiver, _read(packed.heard), _read(packed.noise_w), content)
    except (ValueError, TypeError) as error:
        raise BadMessage("malformed") from error


def content_bytes(packed: Decoded) -> int:
    return sum(len(part.data) for part in (packed.samples, *packed.reports) if part)


def pack_estimates(estimates: tuple[Estimate, ...]) -> bytes:
    parts = (part for one in estimates for part in (one.state, one.covariance, one.score))
    return b"".join(np.asarray(part, "<f8").tobytes() for part in parts)


def read_estimates(data: bytes, size: int) -> tuple[Estimate, ...]:
    """`size` is that of a state, 2d."""
    width = size + size * size + 1
    if len(data) % (8 * width):
        raise BadMessage("malformed")
    rows = np.frombuffer(data, "<f8").reshape(-1, width).astype(float)
    return tuple(
        Estimate(row[:size], row[size:-1].reshape(size, size), float(row[-1])) for row in rows
    )


def _pack(values: ArrayLike) -> Array:
    array = np.asarray(values)
    return Array(array.dtype.str, array.shape, array.tobytes())


def _read(packed: Array) -> NDArray[Any]:
    return np.frombuffer(packed.data, packed.dtype).reshape(packed.shape).copy()
