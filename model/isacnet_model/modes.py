"""Fusion modes: what a receiver sends, and how the fusion center uses it."""

import difflib
import re
from dataclasses import dataclass
from functools import cache

from isacnet_model.errors import InputError
from isacnet_model.limits import MAX_FFT_POINTS, MAX_PEAKS

AUTO = "auto"
_FORMS = "slf-grid, slf, slf-bfpW, plf, plf-ls, plf-fftK, plf-fftK-ls, plf-topK and auto"
_EXAMPLES = ["slf-grid", "slf", "slf-bfp8", "plf", "plf-ls", "plf-fft512", "plf-top4", AUTO]


@dataclass(frozen=True)
class Format:
    """A fixed mode. `auto` is not one: it picks a format for each receiver."""

    name: str
    sends_echoes: bool
    whole_grid: bool = False
    mantissa_bits: int | None = None
    fft_points: int | None = None
    peaks: int | None = None
    weighted: bool = True


@cache
def parse_format(name: str) -> Format:
    if name in ("slf", "slf-grid"):
        return Format(name, sends_echoes=True, whole_grid=name == "slf-grid")
    if match := re.fullmatch(r"slf-bfp([0-9]{1,9})", name):
        return Format(name, True, mantissa_bits=_within(name, "width", match[1], 2, 16))
    if match := re.fullmatch(r"plf-top([0-9]{1,9})", name):
        return Format(name, False, peaks=_within(name, "peak count", match[1], 1, MAX_PEAKS))
    if match := re.fullmatch(r"plf(?:-fft([0-9]{1,9}))?(-ls)?", name):
        points = _within(name, "FFT size", match[1], 2, MAX_FFT_POINTS) if match[1] else None
        return Format(name, False, fft_points=points, weighted=not match[2])
    nearest = difflib.get_close_matches(name, _EXAMPLES, n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    raise InputError(f"unknown mode {name!r}; {hint}The modes are {_FORMS}")


def _within(name: str, what: str, digits: str, low: int, high: int) -> int:
    if not low <= int(digits) <= high:
        raise InputError(f"the {what} in {name!r} must be from {low} to {high}")
    return int(digits)
