"""Samples and reports as bytes. All is little-endian."""

from functools import cache

import numpy as np

from isacnet_fusion.received import Reports
from isacnet_model.arrays import Complexes, Floats
from isacnet_nodes.wire.encoding import BadMessage

_SAMPLE = np.dtype("<c8")
SAMPLE_BYTES = _SAMPLE.itemsize
_STEPS_PER_DB = 200
_WEAKEST_DB = -140


def pack_samples(samples: Complexes) -> bytes:
    return samples.astype(_SAMPLE, copy=False).tobytes()


def read_samples(data: bytes, count: int) -> Complexes:
    if len(data) != count * _SAMPLE.itemsize:
        raise BadMessage("malformed")
    samples = np.frombuffer(data, _SAMPLE)
    if not np.isfinite(samples.view("<f4")).all():
        raise BadMessage("malformed")
    return samples


@cache
def _report_layout(peaks: int | None) -> np.dtype[np.void]:
    """One link's report.

    Coordinates count 2^-32 of the grid's unambiguous span. The covariance is its Cholesky factor,
    which stays positive definite in single precision. Strength counts 0.005 dB; 0 is no peak.
    """
    fields = [("coordinates", "<u4", (peaks or 1, 2)), ("factor", "<f4", (3,))]
    return np.dtype(fields if peaks is None else [*fields, ("strength", "<u2", (peaks,))])


def report_bytes(peaks: int | None) -> int:
    """Per link. With no count of peaks there is one, and its strength is not sent."""
    return _report_layout(peaks).itemsize


def pack_reports(reports: Reports, shape: tuple[int, int], peaks: int | None) -> bytes:
    assert reports.covariance is not None
    packed = np.empty(len(reports.strength), _report_layout(peaks))
    packed["coordinates"] = np.rint(reports.coordinates * (2.0**32 / np.array(shape))).astype(int)
    packed["factor"] = np.linalg.cholesky(reports.covariance).reshape(-1, 4)[:, (0, 2, 3)]
    if peaks is not None:
        level_db = 10 * np.log10(np.maximum(reports.strength, 1e-300))
        steps = np.rint((level_db - _WEAKEST_DB) * _STEPS_PER_DB)
        packed["strength"] = np.minimum(np.maximum(steps, 0), 65535)
    return packed.tobytes()


def read_reports(data: bytes, shape: tuple[int, int], centre: Floats, peaks: int | None) -> Reports:
    """Of a coordinate's aliases, the one nearest to the middle of the search, `centre` (l, 2)."""
    packed = np.frombuffer(data, _report_layout(peaks))
    spread = np.abs(packed["factor"])
    is_sound = (spread < 1e18).all() and (spread[:, ::2] > 1e-15).all()
    if not is_sound or (spread[:, 1] > 1e6 * spread[:, 2]).any():
        raise BadMessage("malformed")
    span = np.array(shape)
    coordinates = packed["coordinates"] * (span / 2.0**32)
    coordinates -= span * np.rint((coordinates - centre[:, None]) / span)
    factor = np.zeros((len(packed), 4))
    factor[:, (0, 2, 3)] = packed["factor"]
    covariance = factor.reshape(-1, 2, 2) @ factor.reshape(-1, 2, 2).mT
    if peaks is None:
        return Reports(coordinates, np.ones((len(packed), 1)), covariance)
    steps = packed["strength"]
    strength = (steps > 0) * 10 ** ((steps / _STEPS_PER_DB + _WEAKEST_DB) / 10)
    return Reports(coordinates, strength, covariance)
