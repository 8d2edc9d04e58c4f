"""The lines of a text record of any length, in whatever encoding it was saved."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator

from caprelay.common.errors import InputError
from caprelay.common.textfile import marked_encoding
from caprelay.records.encoding import decode_header
from caprelay.records.rows import CHUNK_BYTES, MAX_LINE_CHARS
from caprelay.records.stored import Stored

_HEAD_BYTES = 1 << 16
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ufeff]")


def text_encoding(file: Stored, encoding: str | None) -> str:
    head = file.head(_HEAD_BYTES)
    # The cut may fall inside a character.
    whole_lines = head[: head.rfind(b"\n") + 1] if len(head) == _HEAD_BYTES else head
    return marked_encoding(head) or decode_header(file.path, whole_lines, encoding)[1]


def line_batches(file: Stored, encoding: str) -> Iterator[tuple[int, list[str]]]:
    """A few thousand lines at a time, each batch with the number of its first line."""
    decoder, rest, number = codecs.getincrementaldecoder(encoding)("replace"), "", 1
    with file.open() as stream:
        while True:
            data = stream.read(CHUNK_BYTES)
            text = rest + _CONTROL.sub("", decoder.decode(data, not data))
            held = "\r" if data and text.endswith("\r") else ""  # its line feed may be in the next read
            lines = text.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n").split("\n")
            rest = lines.pop() + held if data else ""
            if max(map(len, [rest, *lines])) > MAX_LINE_CHARS:
                raise InputError(f"{file.path}: has a line past the limit of {MAX_LINE_CHARS} characters. "
                                 "Each sample needs a line of its own, and each channel a column.")
            yield number, lines
            number += len(lines)
            if not data:
                return
