"""TOML as people save it: in any common encoding, line ending and letter case."""

import codecs
import logging
import os
import re
import tomllib
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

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
        paths = [(self.path.parent / Path(one).expanduser()).absolute() for one in spellings]
        return next((path for path in paths if os.path.exists(path)), paths[0])  # noqa: PTH110


def read_toml(path: Path) -> TomlFile:
    try:
        with path.open("rb") as file:
            data = file.read(_LONGEST_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    text = _decode(data)
    if text is None or len(data) > _LONGEST_FILE_BYTES:
        raise InputError(f"{path} is not a TOML text file")
    lines = [_tidy(line) for line in re.split("\r\n|\r|\n", text.lstrip("\ufeff").rstrip("\x1a"))]
    try:
        content = tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        raise InputError(_explain_syntax(path, lines, str(error))) from None
    for number, line in enumerate(lines, 1):
        warn_of_decimal_comma(f"{path}, line {number}", line.partition("#")[0])
    try:
        return TomlFile(path, lower_keys(content), lines)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def warn_of_decimal_comma(place: str, text: str) -> None:
    if found := re.search(_COMMA_OR_HEIGHT, text):
        logging.getLogger("isacnet").warning(
            f"{place}: {found[0]} is read as three values; if two were meant, {DECIMAL_COMMA}"
        )


def lower_keys(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [lower_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {}
    for key, item in value.items():
        if (name := str(key).lower()) in lowered:
            raise InputError(f"{name}: given twice, in different letter case")
        lowered[name] = lower_keys(item)
    return lowered


def _decode(data: bytes) -> str | None:
    """None if it is not text."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Code pages differ only outside ASCII: in comments, or in a path that is then not found.
        text = "\0" if encoding else data.decode("cp1252", errors="replace")
    return None if "\0" in text else text


def _tidy(line: str) -> str:
    """Undo what editors and other languages put in, outside of strings and comments."""
    code, rest = re.split(r"""(?=["'#])|$""", line, maxsplit=1)
    code = re.sub("[\u00a0\u202f]", " ", code).replace("\u200b", "")
    return re.sub(r"(?i)(?<==)\s*(true|false)\b", lambda word: word[0].lower(), code) + rest


def _explain_syntax(path: Path, lines: list[str], problem: str) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", problem)
    number = int(place[1]) if place else len(lines)
    line = lines[number - 1].strip()
    code = line.partition("#")[0]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, code)), None)
    cause = hint or re.sub(r" \(at .*\)$", "", problem).lower()
    return f"{path}, line {number}: cannot read {line[:80]!r}: {cause}"
