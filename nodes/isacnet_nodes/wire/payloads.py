"""Samples and reports as bytes. All is little-endian."""

import math
from functools import cache

import numpy as np

from isacnet_fusion.received import Reports
from isacnet_model.aperture import Aperture
from isacnet_model.arrays import Complexes, Floats, Ints
from isacnet_nodes.wire.encoding import BadMessage

_SAMPLE = np.dtype("<c8")
SAMPLE_BYTES = _SAMPLE.itemsize
_STEPS_PER_DB = 200
_WEAKEST_DB = -140
_UNMEASURED_BINS = 1e4  # the deviation of an angle along a single element


def pack_samples(samples: Complexes) -> bytes:
    return samples.astype(_SAMPLE, copy=False).tobytes()


def read_samples(data: bytes, *shape: int) -> Complexes:
    if len(data) != math.prod(shape) * _SAMPLE.itemsize:
        raise BadMessage("malformed")
    samples = np.frombuffer(data, _SAMPLE)
    if not np.isfinite(samples.view("<f4")).all():
        raise BadMessage("malformed")
    return samples.reshape(shape)


@cache
def _report_layout(peaks: int | None, angles: int) -> np.dtype[np.void]:
    """One link's report, with as many angles as its receiver measures.

    Coordinates count 2^-32 of their unambiguous span. The covariance is its Cholesky factor, which
    stays positive definite in single precision: three entries for delay and Doppler, and one for
    each angle. Strength counts 0.005 dB; 0 is no peak.
    """
    fields = [("coordinates", "<u4", (peaks or 1, 2 + angles)), ("factor", "<f4", (3 + angles,))]
    return np.dtype(fields if peaks is None else [*fields, ("strength", "<u2", (peaks,))])


@cache
def _sent(*periods: float) -> tuple[Ints, Ints]:
    """The coordinates that are measured, and the entries of the flattened factor that count."""
    axes = np.flatnonzero(np.array(periods) > 1)
    return axes, np.insert(axes * (len(periods) + 1), 1, len(periods))


def report_bytes(peaks: int | None, aperture: Aperture) -> int:
    """Per link. With no count of peaks there is one, and its strength is not sent."""
    return _report_layout(peaks, sum(count > 1 for count in aperture.shape)).itemsize


def pack_reports(reports: Reports, periods: Floats, peaks: int | None) -> bytes:
    """`periods` (C,) are the coordinates' spans, in bins."""
    assert reports.covariance is not None
    axes, entries = _sent(*periods.tolist())
    packed = np.empty(len(reports.strength), _report_layout(peaks, len(axes) - 2))
    counts = np.rint(reports.coordinates * (2.0**32 / periods))
    packed["coordinates"] = counts.take(axes, -1).astype(int)
    packed["factor"] = (
        np.linalg.cholesky(reports.covariance).reshape(len(packed), -1).take(entries, 1)
    )
    if peaks is not None:
        level_db = 10 * np.log10(np.maximum(reports.strength, 1e-300))
        steps = np.rint((level_db - _WEAKEST_DB) * _STEPS_PER_DB)
        packed["strength"] = np.minimum(np.maximum(steps, 0), 65535)
    return packed.tobytes()


def read_reports(data: bytes, periods: Floats, centre: Floats, peaks: int | None) -> Reports:
    """Of the aliases of a delay and Doppler, those nearest to the search's middle, (l, 2)."""
    (axes, entries), count = _sent(*periods.tolist()), len(periods)
    packed = np.frombuffer(data, _report_layout(peaks, len(axes) - 2))
    for spread in np.abs(packed["factor"]).tolist():
        cross = spread.pop(1)
        if not (all(1e-15 < one < 1e18 for one in spread) and cross <= 1e6 * spread[1]):
            raise BadMessage("malformed")
    coordinates = np.zeros((len(packed), peaks or 1, count))
    coordinates[..., axes if len(axes) < count else slice(None)] = packed["coordinates"]
    coordinates *= periods / 2.0**32
    plane, span = coordinates[..., :2], periods[:2]
    plane -= span * np.rint((plane - centre[:, None]) / span)
    factor = np.zeros((len(packed), count * count))
    factor[:, :: count + 1], factor[:, entries] = _UNMEASURED_BINS, packed["factor"]
    covariance = factor.reshape(-1, count, count) @ factor.reshape(-1, count, count).mT
    if peaks is None:
        return Reports(coordinates, np.ones((len(packed), 1)), covariance)
    return Reports(coordinates, _strengths().take(packed["strength"]), covariance)


@cache
def _strengths() -> Floats:
    """What each count of steps stands for."""
    steps = np.arange(2**16)
    return np.asarray((steps > 0) * 10 ** ((steps / _STEPS_PER_DB + _WEAKEST_DB) / 10))
