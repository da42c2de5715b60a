"""Each format's payload: how long it is, and how it is packed and read. All is little-endian."""

import math
from functools import cache

import numpy as np

from isacnet_model.arrays import Bools, Complexes, Floats
from isacnet_model.bounds import lattice_covariance
from isacnet_model.modes import Format
from isacnet_model.pilots import Pilots
from isacnet_model.scenario import Ofdm
from isacnet_nodes.wire import bfp
from isacnet_nodes.wire.encoding import BadMessage
from isacnet_signal.peaks import Peaks

_SAMPLE = np.dtype("<c8")
_SCALE = np.dtype("<f4")
_FULL_SCALE = 32767
_STEPS_PER_DB = 200
_WEAKEST_DB = -140


def payload_bytes(form: Format, ofdm: Ofdm, sensing_res: int, links: int) -> int:
    """The length for a receiver that has this many links."""
    if form.mantissa_bits is not None:
        blocks = math.ceil(2 * sensing_res / bfp.BLOCK_VALUES)
        return _SCALE.itemsize + blocks * bfp.block_bytes(form.mantissa_bits)
    if form.sends_echoes:
        return _SAMPLE.itemsize * (ofdm.res if form.whole_grid else sensing_res)
    return links * _report_layout(form.peaks).itemsize


def pack_samples(samples: Complexes) -> bytes:
    return samples.astype(_SAMPLE, copy=False).tobytes()


def read_samples(data: bytes, count: int) -> Complexes:
    if len(data) != count * _SAMPLE.itemsize:
        raise BadMessage("malformed")
    samples = np.frombuffer(data, _SAMPLE)
    if not np.isfinite(samples.view(_SCALE)).all():
        raise BadMessage("malformed")
    return samples


def pack_bfp(samples: Complexes, width: int) -> bytes:
    """The size of one int16 step, as float32, and then the blocks; the last is padded with 0."""
    parts = samples.view(np.float32)
    scale = _SCALE.type(max(float(np.abs(parts).max()) / _FULL_SCALE, 1e-37))
    values = np.zeros(math.ceil(len(parts) / bfp.BLOCK_VALUES) * bfp.BLOCK_VALUES, np.int16)
    values[: len(parts)] = np.rint(parts / scale)
    return bytes(scale.tobytes()) + bfp.compress(values.reshape(-1, bfp.BLOCK_VALUES), width)


def read_bfp(data: bytes, width: int, count: int) -> tuple[Complexes, Floats]:
    """The samples (R,) and the power of each one's quantisation noise (R,), in watts."""
    scale = float(np.frombuffer(data, _SCALE, 1)[0])
    if not 0 < scale < 1e20:
        raise BadMessage("malformed")
    floored, exponent = bfp.decompress(data[_SCALE.itemsize :], width)
    step = 2.0**exponent
    values = (floored + (step[:, None] - 1) / 2) * scale  # the shift took half a step on average
    noise_w = np.repeat(2 * (step * scale) ** 2 / 12, bfp.BLOCK_VALUES // 2)
    return values.ravel().view(complex)[:count], noise_w[:count]


@cache
def _report_layout(peaks: int | None) -> np.dtype[np.void]:
    """One link's report.

    Coordinates count 2^-32 of the grid's unambiguous span. The covariance is its Cholesky factor,
    which stays positive definite in single precision. Strength counts 0.005 dB; 0 is no peak.
    """
    fields = [("coordinates", "<u4", (peaks or 1, 2)), ("factor", "<f4", (3,))]
    return np.dtype(fields if peaks is None else [*fields, ("strength", "<u2", (peaks,))])


def pack_reports(peaks: Peaks, form: Format, ofdm: Ofdm, heard: Bools) -> bytes:
    reports = np.empty(len(heard), _report_layout(form.peaks))
    reports["coordinates"] = np.rint(peaks.coordinates * (2.0**32 / np.array(ofdm.shape))).astype(
        int
    )
    reports["factor"] = np.linalg.cholesky(peaks.covariance).reshape(-1, 4)[:, (0, 2, 3)]
    if form.peaks is not None:
        level_db = 10 * np.log10(np.maximum(peaks.strength, 1e-300))
        steps = np.rint((level_db - _WEAKEST_DB) * _STEPS_PER_DB)
        reports["strength"] = np.minimum(np.maximum(steps, 0), 65535)
    return reports[heard].tobytes()


def read_reports(
    data: bytes, form: Format, ofdm: Ofdm, pilots: Pilots, heard: Bools, centre: Floats
) -> Peaks:
    """Of a coordinate's aliases, the one nearest to the middle of the search, `centre` (l, 2)."""
    reports = np.frombuffer(data, _report_layout(form.peaks))
    spread = np.abs(reports["factor"])
    if not ((spread < 1e18).all() and (spread[:, ::2] > 1e-15).all()):
        raise BadMessage("malformed")
    span = np.array(ofdm.shape)
    coordinates = reports["coordinates"] * (span / 2.0**32)
    coordinates -= span * np.rint((coordinates - centre[:, None]) / span)
    factor = np.zeros((len(reports), 4))
    factor[:, (0, 2, 3)] = reports["factor"]
    if (spread[:, 1] > 1e6 * spread[:, 2]).any():
        raise BadMessage("malformed")
    covariance = factor.reshape(-1, 2, 2) @ factor.reshape(-1, 2, 2).mT
    if form.peaks is not None:
        steps = reports["strength"]
        strength = (steps > 0) * 10 ** ((steps / _STEPS_PER_DB + _WEAKEST_DB) / 10)
        return Peaks(coordinates, strength, covariance)
    # A lone peak's strength is in its covariance.
    noise = covariance[:, 0, 0] + covariance[:, 1, 1]
    if form.fft_points is not None:
        noise = np.maximum(noise - lattice_covariance(ofdm, form.fft_points).trace(), 1e-7 * noise)
    unit = pilots.unit_covariance[heard]
    return Peaks(coordinates, ((unit[:, 0, 0] + unit[:, 1, 1]) / noise)[:, None], covariance)
