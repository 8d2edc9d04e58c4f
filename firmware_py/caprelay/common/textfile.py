"""Text and TOML files as people really save them."""

from __future__ import annotations

import codecs
import tomllib
from pathlib import Path
from typing import Any

from caprelay.common.errors import InputError

MAX_TOML_BYTES = 1 << 20
MAX_TOML_NESTING = 32

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    lines = []
    for number, line in enumerate(data.splitlines(), 1):
        try:
            lines.append(line.decode())
        except UnicodeDecodeError as error:
            # A legacy code page is harmless in a comment, but in a name it would be a guess.
            before = line[: error.start].decode()
            comment = before.find("#", max(before.rfind('"'), before.rfind("'")) + 1)
            if before.lstrip().startswith("#"):
                comment = 0
            elif comment < 0 or before.count('"') % 2 or before.count("'") % 2:
                raise InputError(
                    f"{path}: line {number} has byte 0x{line[error.start]:02X}, which is not UTF-8. "
                    "Save the file as UTF-8."
                ) from None
            lines.append(before[:comment])
    return "\n".join(lines)


def _depth(value: object, room: int) -> int:
    children = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return 1 + max((_depth(child, room - 1) for child in children), default=0) if room else 1


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text pasted from a web page or a word processor has no-break spaces between its words.
        return tomllib.loads(text.replace("\u00a0", " "))


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file in any Unicode encoding and with any line ends."""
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
        hint = 'Text needs straight "quotes", and a number a decimal point and no unit.'
        raise InputError(f"{path}: is not valid TOML: {error}. {hint}") from None
    if _depth(tables, MAX_TOML_NESTING + 1) > MAX_TOML_NESTING:
        raise too_deep
    return tables
