"""Text and TOML files as people really save them."""

from __future__ import annotations

import codecs
import logging
import re
import tomllib
from pathlib import Path
from typing import Any

from caprelay.common.code_pages import guess_code_page
from caprelay.common.errors import InputError

MAX_TOML_BYTES = 1 << 20
MAX_TOML_NESTING = 32
_MAX_PATH_LINE_CHARS = 4096
_BACKSLASH_ADVICE = ("Inside double quotes, a backslash starts an escape. Use / instead, or put the text in "
                     "single quotes.")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_QUOTED_VALUE = re.compile(r'([\w-]+)[ \t]{0,80}=[ \t]{0,80}"((?:[^"\\]|\\.)*\\?)"')
_PATH_KEY = re.compile(r"\w*[_-]file|calibration|profile", re.IGNORECASE)
_PLAN_PATH_KEYS = ("bank", "record", "scenario", "answer")

log = logging.getLogger(__name__)


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:64]
    if len(head) >= 4 and head.count(0) >= len(head) // 4:
        return "utf-16-be" if head[0::2].count(0) > head[1::2].count(0) else "utf-16-le"
    return None


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """A whole small file, refused at once when it is past the limit."""
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if len(data) > limit_bytes:
        raise InputError(f"{path}: is larger than the limit of {limit_bytes} bytes. Is it the right file?")
    return data


def _decode_toml(path: Path, data: bytes) -> str:
    encoding = marked_encoding(data)
    if encoding:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(f"{path}: is not a text file. Save it as UTF-8.") from None
    # A line that was pasted in may have a code page while the rest is UTF-8.
    lines = data.splitlines()
    legacy = {number: line for number, line in enumerate(lines) if not _is_utf8(line)}
    code_page = guess_code_page(b"\n".join(legacy.values())) if legacy else ""
    if in_use := [number for number, line in legacy.items() if not _is_only_in_comment(line)]:
        log.warning("%s: line %d is not UTF-8; reading it as %s. If names look wrong, save the file as UTF-8.",
                    path, in_use[0] + 1, code_page)
    return "\n".join(line.decode(code_page if number in legacy else "utf-8", "replace")
                     for number, line in enumerate(lines))


def _is_utf8(line: bytes) -> bool:
    return line.decode(errors="ignore").encode() == line


def _is_only_in_comment(line: bytes) -> bool:
    before, mark, _ = line.partition(b"#")
    return bool(mark) and _is_utf8(before) and not before.count(b'"') % 2 and not before.count(b"'") % 2


def _depth(value: object, room: int) -> int:
    children = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return 1 + max((_depth(child, room - 1) for child in children), default=0) if room else 1


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text pasted from a web page or a word processor has no-break spaces between its words.
        return tomllib.loads(text.replace("\u00a0", " "))


def _warn_of_escaped_paths(path: Path, text: str) -> None:
    """TOML reads the \\b of "banks\\bank.toml" as a backspace, and the file is then not found.

    It is only a warning, since a command may not need that file.
    """
    for number, line in enumerate(text.split("\n"), 1):
        if "\\" not in line or len(line) > _MAX_PATH_LINE_CHARS:
            continue
        for match in _QUOTED_VALUE.finditer(line):
            key, value = match.groups()
            if ((_PATH_KEY.fullmatch(key) or key.lower() in _PLAN_PATH_KEYS) and "#" not in line[: match.start()]
                    and re.search(r'\\(?![uU][0-9A-Fa-f]{4}|")', value.replace("\\\\", ""))):
                log.warning('%s: line %d: %s = "%s" is not read as a path. %s', path, number, key, value[:80],
                            _BACKSLASH_ADVICE)


def _turn_slashes(table: object) -> None:
    """So that a relative path which was typed on Windows leads to its file."""
    for key, value in table.items() if isinstance(table, dict) else enumerate(table if isinstance(table, list) else ()):
        if isinstance(table, dict) and isinstance(value, str) and _PATH_KEY.fullmatch(str(key)):
            table[key] = value.replace("\\", "/")
        _turn_slashes(value)


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file in any Unicode encoding or usual code page, and with any line ends."""
    text = _decode_toml(path, read_bytes(path, MAX_TOML_BYTES))
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00")
    too_deep = InputError(f"{path}: is nested more than {MAX_TOML_NESTING} levels deep. Flatten it.")
    if any(line.partition("=")[0].count(".") > 4 * MAX_TOML_NESTING for line in text.split("\n")
           if not line.lstrip().startswith("#") and ("=" in line or line.lstrip().startswith("["))):
        raise too_deep
    try:
        tables = _parse(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        place, lines = re.search(r"at line (\d+)", str(error)), text.rstrip().split("\n")
        has_backslash = "\\" in lines[min(int(place[1]), len(lines)) - 1 if place else -1]
        hint = (_BACKSLASH_ADVICE if has_backslash
                else 'Text needs straight "quotes", and a number a decimal point and no unit.')
        raise InputError(f"{path}: is not valid TOML: {error}. {hint}") from None
    if _depth(tables, MAX_TOML_NESTING + 1) > MAX_TOML_NESTING:
        raise too_deep
    _warn_of_escaped_paths(path, text)
    _turn_slashes(tables)
    return tables
