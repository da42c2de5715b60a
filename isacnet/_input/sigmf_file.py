"""SigMF recordings as streams of samples on one or more channels, checked against the scenario."""

import contextlib
import copy
import json
import math
import tarfile
import warnings
from bisect import bisect_right
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from isacnet_model.arrays import Complexes
from isacnet_model.errors import InputError
from isacnet_model.scenario import Ofdm

SUFFIXES = (".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf")
START_KEY, PILOTS_KEY = "isacnet:start_s", "isacnet:pilots"
_SAME_RATE = 1e-4  # a clock that is off by less is followed
_LONGEST_BODY = 2**20


class SigmfStream:
    """Samples are counted as the radio took them, from its first: lost ones keep their place."""

    def __init__(self, path: Path, recording: Any) -> None:
        self.path, self._recording, self.channels = path, recording, range(recording.num_channels)
        self.fields: dict[str, Any] = recording.get_global_info()
        self._captures = recording.get_captures()
        self._firsts, self._stored = [0], [0]  # where each unbroken run begins, in time and on disk
        origin = None
        for capture in self._captures:
            stored = capture["core:sample_start"] - recording.offset
            if stored > recording.sample_count:
                raise self.error("its data is cut off: it ends before its last capture")
            if stored and capture.get("core:header_bytes"):
                raise self.error("headers between its captures are not read; store it without")
            unbroken = self._firsts[-1] + stored - self._stored[-1]
            if (index := capture.get("core:global_index")) is None:
                continue
            if origin is None:
                origin = index if stored == 0 else 0
            if index - origin < unbroken:
                raise self.error("its captures' core:global_index runs backwards")
            if index - origin > unbroken:
                self._firsts.append(index - origin)
                self._stored.append(stored)
        self._stored.append(recording.sample_count)
        self.length = self._firsts[-1] + self._stored[-1] - self._stored[-2]

    def only(self, channels: range) -> Self:
        part = copy.copy(self)
        part.channels = channels
        return part

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def body(self, ofdm: Ofdm) -> int:
        """The samples to a symbol without its prefix. With no rate stated, one per subcarrier."""
        for capture in self._captures:
            tuned_hz = capture.get("core:frequency", ofdm.carrier_hz)
            if abs(tuned_hz - ofdm.carrier_hz) > ofdm.spacing_hz / 2:
                raise self.error(
                    f"it was recorded at {tuned_hz:.10g} Hz, but the scenario has "
                    f"ofdm.carrier_hz = {ofdm.carrier_hz:.10g}"
                )
        rate_hz = self.fields.get("core:sample_rate", ofdm.subcarriers * ofdm.spacing_hz)
        body = round(rate_hz / ofdm.spacing_hz)
        is_whole = math.isclose(rate_hz, body * ofdm.spacing_hz, rel_tol=_SAME_RATE)
        if not is_whole or not ofdm.subcarriers <= body <= _LONGEST_BODY:
            raise self.error(
                f"its sample rate, {rate_hz:.10g} Hz, is {rate_hz / ofdm.spacing_hz:.6g} times "
                f"ofdm.spacing_hz; it must be a whole multiple, from ofdm.subcarriers = "
                f"{ofdm.subcarriers} to {_LONGEST_BODY:,}"
            )
        return int(body)

    def read(self, first: int, count: int) -> Complexes:
        """(channels, count). NaN stands for what was lost, or lies outside the recording."""
        samples = np.full((len(self.channels), count), np.nan, np.complex64)
        runs = range(max(bisect_right(self._firsts, first) - 1, 0), len(self._firsts))
        for run in runs:
            begins, stored = self._firsts[run], self._stored[run]
            if begins >= first + count:
                break
            low = max(first, begins)
            high = min(first + count, begins + self._stored[run + 1] - stored)
            if low < high:
                with _reading(self.path):
                    piece = self._recording.read_samples(stored + low - begins, high - low)
                by_channel = piece.reshape(high - low, -1).T
                samples[:, low - first : high - first] = by_channel[self.channels]
        return samples


def open_streams(path: Path) -> list[SigmfStream]:
    """That of a recording, or of each recording of a collection."""
    import sigmf

    if path.suffix == ".sigmf-data":
        path = path.with_suffix(".sigmf-meta")
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with _reading(path), warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        if path.suffix == ".sigmf-collection":
            names = sigmf.fromfile(path, skip_checksum=True).get_stream_names()
            members = [sigmf.sigmffile.get_sigmf_filenames(name)["meta_fn"] for name in names]
            return [one for member in members for one in open_streams(path.parent / member)]
        if path.suffix == ".sigmf-meta":
            _check_data_file(path)
        recording = sigmf.fromfile(path, skip_checksum=True)
        if any(str(remark.message).startswith("Data source") for remark in remarks):
            raise InputError(f"{path}: its data is cut off, within a sample or an annotation")
        if not recording.is_complex_data:
            raise InputError(f"{path}: its samples must be complex, not {recording.datatype}")
        if recording.get_global_field("core:sha512") and path.suffix == ".sigmf-meta":
            try:
                recording.calculate_hash()
            except sigmf.error.SigMFFileError:
                raise InputError(
                    f"{path}: its data is cut off or changed: core:sha512 differs"
                ) from None
        streams = [SigmfStream(path, recording)]
        numbers = [recording.get_global_field(key, 0) for key in ("core:sample_rate", START_KEY)]
        numbers += [capture.get("core:frequency", 0) for capture in recording.get_captures()]
        if not all(map(math.isfinite, numbers)):
            raise ValueError("a rate, frequency or start is not a number")
        return streams


def _check_data_file(meta: Path) -> None:
    """The library maps the file as it opens it, and then fails in ways that name no cause."""
    from sigmf.sigmffile import dtype_info

    fields = json.loads(meta.read_bytes())["global"]
    data = meta.parent / fields.get("core:dataset", meta.with_suffix(".sigmf-data").name)
    if not data.is_file():
        raise InputError(f"{meta}: its data file, {data.name}, is missing")
    size = data.stat().st_size
    sample_bytes = dtype_info(fields["core:datatype"])["sample_size"]
    is_ragged = size % (sample_bytes * fields.get("core:num_channels", 1))
    if not size or (is_ragged and "core:dataset" not in fields):
        raise InputError(f"{meta}: its data file, {data.name}, is cut off after {size:,} bytes")


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    from sigmf.error import SigMFError

    damage = (SigMFError, tarfile.TarError, OSError, ValueError, LookupError)
    try:
        yield
    except InputError:
        raise
    except (*damage, TypeError, AttributeError, ZeroDivisionError) as error:
        cause = f"no {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0]
        raise InputError(f"{path}: it is cut off, or is not SigMF ({cause})") from None
