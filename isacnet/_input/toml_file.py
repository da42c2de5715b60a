"""TOML as people save it: in any common encoding, line ending and letter case."""

import codecs
import logging
import os
import re
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from isacnet_model.errors import InputError

_LONGEST_FILE_BYTES = 2**22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
DECIMAL_COMMA = "write decimals with a point and no thousands separator"
# Two numbers, one with a decimal comma, are valid TOML for three. Only the spacing tells.
_COMMA_OR_HEIGHT = r"\[\s*(?:[-+]?\d+,\d+, +[-+]?[\d.]+|[-+]?[\d.]+, +[-+]?\d+,\d+)\s*\]"
_QUOTED_BEYOND_ASCII = r"""[^#"']*(?:"[^"]*|'[^']*)[^\x00-\x7f]"""
_HINTS = (
    (r"=\s*[-+]?[\d.]*\d,\d", DECIMAL_COMMA),
    ("[\u2018\u2019\u201c\u201d\u201e]", "use straight quotes"),
    ("[\u2212\u2013]", "use a plain minus sign"),
    (r'"[^"]*\\', "write the path with forward slashes, or in single quotes"),
    (r"=\s*[-+]?[\d.]+\s*[a-zA-Z%]+\s*$", "leave the unit out: it is in the key's name"),
    (r"=\s*[-+]?\.\d", "write a 0 before the decimal point"),
    (r"=\s*\[?\s*[a-zA-Z]", "put text in double quotes"),
)


@dataclass(frozen=True)
class TomlFile:
    path: Path
    content: dict[str, Any]  # with every key in lower case
    lines: list[str]

    def locate(self, key: str) -> int | None:
        """The line that sets a dotted key, such as `rx.2.loss`, or else its nearest table."""
        places: dict[str, int] = {}
        table, seen = "", Counter[str]()
        for number, line in enumerate(self.lines, 1):
            if header := re.match(r"\s*\[(\[?)\s*([a-z][\w.]*)\s*\]", line.lower()):
                seen[header[2]] += 1
                table = f"{header[2]}.{seen[header[2]]}" if header[1] else header[2]
                places[table] = number
            elif setting := re.match(r"""\s*["']?([\w.-]+)["']?\s*=""", line.lower()):
                places[f"{table}.{setting[1]}".lstrip(".")] = number
        while key and key not in places:
            key = key.rpartition(".")[0]
        return places.get(key)

    def error(self, key: str, message: str) -> InputError:
        """`message`, which names the key, with the file and line in front."""
        line = self.locate(key)
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {message}")

    def resolve(self, name: str) -> Path:
        """A path inside the file is relative to the file."""
        spellings = [name, name.replace("\\", "/")]
        spellings += [unicodedata.normalize(form, spellings[1]) for form in ("NFC", "NFD")]
        paths = [
            (self.path.parent / Path(file_name(one)).expanduser()).absolute() for one in spellings
        ]
        return next((path for path in paths if os.path.exists(path)), paths[0])  # noqa: PTH110


def read_toml(path: Path) -> TomlFile:
    try:
        with path.open("rb") as file:
            data = file.read(_LONGEST_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    text, is_guessed = _decode(data)
    if text is None or len(data) > _LONGEST_FILE_BYTES:
        raise InputError(f"{path} is not a TOML text file")
    lines = [_tidy(line) for line in re.split("\r\n|\r|\n", text.lstrip("\ufeff").rstrip("\x1a"))]
    try:
        content = tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        if is_guessed and re.match(_QUOTED_BEYOND_ASCII, lines[_line_of(str(error), lines) - 1]):
            raise _unknown_encoding(path, lines) from None
        raise InputError(_explain_syntax(path, lines, str(error))) from None
    for number, line in enumerate(lines, 1):
        warn_of_decimal_comma(f"{path}, line {number}", line.partition("#")[0])
    try:
        toml = TomlFile(path, lower_keys(content), lines)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    # Code pages differ only outside ASCII. A comment does not matter, and a file that is found
    # under its name proves the guess. Anything else might be garbled.
    for text in _texts(content) if is_guessed else ():
        if not text.isascii() and not os.path.isfile(toml.resolve(text)):  # noqa: PTH113
            raise _unknown_encoding(path, lines, text)
    return toml


def file_name(text: str) -> str:
    """As the system takes it in any locale. Under an ASCII one, names on disk are still UTF-8."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return os.fsdecode(text.encode(errors="replace"))
    return text


def stem_text(path: Path) -> str:
    """The inverse of `file_name`, for a file's name without its suffix."""
    return path.stem.encode(errors="surrogateescape").decode(errors="replace")


def warn_of_decimal_comma(place: str, text: str) -> None:
    if found := re.search(_COMMA_OR_HEIGHT, text):
        logging.getLogger("isacnet").warning(
            f"{place}: {found[0]} is read as three values; if two were meant, {DECIMAL_COMMA}"
        )


def lower_keys(value: Any) -> Any:
    """A copy in TOML's own types, whichever ones a caller in Python used."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, list | tuple | range):
        return [lower_keys(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    lowered = {}
    for key, item in value.items():
        if (name := str(key).lower()) in lowered:
            raise InputError(f"{name}: given twice, in different letter case")
        lowered[name] = lower_keys(item)
    return lowered


def _decode(data: bytes) -> tuple[str | None, bool]:
    """The text, or None if it is not text, and whether Windows-1252 had to be guessed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text, is_guessed = data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError:
        text = "\0" if encoding else data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
        is_guessed = True
    return None if "\0" in text else text, is_guessed


def _texts(value: Any) -> Iterator[str]:
    """Every key and string."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.items() if isinstance(value, dict) else value:
            yield from _texts(item)


def _unknown_encoding(path: Path, lines: list[str], text: str = "") -> InputError:
    found = [n for n, line in enumerate(lines, 1) if text and text in line.partition("#")[0]]
    found += [n for n, line in enumerate(lines, 1) if re.match(_QUOTED_BEYOND_ASCII, line)]
    return InputError(
        f"{path}{f', line {found[0]}' if found else ''}: the file is not UTF-8, and its encoding "
        "cannot be told, so this text cannot be read for certain; save the file as UTF-8"
    )


def _tidy(line: str) -> str:
    """Undo what editors and other languages put in, outside of strings and comments."""
    code, rest = re.split(r"""(?=["'#])|$""", line, maxsplit=1)
    code = re.sub("[\u00a0\u202f]", " ", code).replace("\u200b", "")
    return re.sub(r"(?i)(?<==)\s*(true|false)\b", lambda word: word[0].lower(), code) + rest


def _line_of(problem: str, lines: list[str]) -> int:
    place = re.search(r" \(at line (\d+), column \d+\)", problem)
    return int(place[1]) if place else len(lines)


def _explain_syntax(path: Path, lines: list[str], problem: str) -> str:
    number = _line_of(problem, lines)
    line = lines[number - 1].strip()
    code = line.partition("#")[0]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, code)), None)
    cause = hint or re.sub(r" \(at .*\)$", "", problem).lower()
    return f"{path}, line {number}: cannot read {line[:80]!r}: {cause}"
