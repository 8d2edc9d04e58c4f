"""Find a record's header and data, in a .cfg and .dat pair or in one .cff."""

from __future__ import annotations

import codecs
import os
import re
from dataclasses import dataclass
from pathlib import Path

from caprelay.common.errors import InputError
from caprelay.common.textfile import marked_encoding, read_bytes
from caprelay.records.config import MAX_HEADER_BYTES

_SECTION = re.compile(
    r"(?<![^\r\n])(?:\ufeff|\xef\xbb\xbf)?[ \t]{0,40}-{1,40} {0,9}file {0,9}type[: ]{0,9}(CFG|INF|HDR|DAT)"
    r"[^\r\n,:]{0,40}(?:: {0,9}(\d{1,18}))?[- \t]{0,80}(?:\r\n?|\n|\Z)",
    re.IGNORECASE | re.ASCII,
)


@dataclass(frozen=True)
class DataSpan:
    """Where the rows are. The encoding and the line number matter only for ASCII data."""

    path: Path
    offset: int
    n_bytes: int
    encoding: str = "latin-1"
    first_line: int = 1


@dataclass(frozen=True)
class RecordFiles:
    header_path: Path
    header: bytes
    header_line: int
    data: DataSpan


def _sibling(stem: Path, suffix: str) -> Path | None:
    """The file `stem + suffix` in any letter case; the exact case wins."""
    for name in (stem.name + suffix, stem.name + suffix.swapcase()):
        if (stem.parent / name).is_file():
            return stem.parent / name
    wanted = (stem.name + suffix).casefold()
    names = os.listdir(stem.parent) if stem.parent.is_dir() else []
    found = sorted(stem.parent / name for name in names if name.casefold() == wanted)
    return next((path for path in found if path.is_file()), None)


def _text_encoding(head: bytes) -> tuple[str, int]:
    """A codec that maps text back to the same bytes, and the length of the byte-order mark."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        mark = "\ufeff".encode(encoding)
        if head.startswith(mark):
            return encoding, len(mark)
    if head.startswith(codecs.BOM_UTF8):
        return "latin-1", len(codecs.BOM_UTF8)
    return marked_encoding(head) or "latin-1", 0


def skip_mark(span: DataSpan) -> DataSpan:
    """The span of a text file of its own, past the byte-order mark and with the encoding it gives."""
    if span.offset:
        return span
    with span.path.open("rb") as file:
        encoding, skipped = _text_encoding(file.read(64))
    return DataSpan(span.path, skipped, span.n_bytes - skipped, encoding)


def _split_combined(path: Path) -> RecordFiles:
    with path.open("rb") as file:
        head = file.read(MAX_HEADER_BYTES)
    encoding, skipped = _text_encoding(head)
    text = head[skipped:].decode(encoding, "replace")
    markers = []
    for marker in _SECTION.finditer(text):
        markers.append(marker)
        if marker[1].upper() == "DAT":
            break
    kinds = [marker[1].upper() for marker in markers]
    for kind in ("CFG", "DAT"):
        if kind not in kinds:
            raise InputError(
                f"{path}: has no line '--- file type: {kind} ---' in its first {MAX_HEADER_BYTES >> 20} MiB. "
                "A .cff holds the header first and the data last; export the record again."
            )
    index = kinds.index("CFG")
    start, end, data = markers[index].end(), markers[index + 1].start(), markers[-1]
    offset = skipped + len(text[: data.end()].encode(encoding))
    n_bytes = max(0, path.stat().st_size - offset)
    if data[2] and "ASCII" not in data[0].upper() and 0 < n_bytes - int(data[2]) <= 2:
        n_bytes = int(data[2])  # a line end after binary data
    span = DataSpan(path, offset, n_bytes, encoding, text.count("\n", 0, data.end()) + 1)
    header = head[:skipped] + text[start:end].encode(encoding)
    return RecordFiles(path, header, text.count("\n", 0, start) + 1, span)


def find_files(path: Path) -> RecordFiles:
    """`path` is the .cfg, .dat or .cff, or their name without an extension, in any letter case."""
    suffix = path.suffix.lower()
    stem = path.with_suffix("") if suffix in (".cfg", ".dat", ".cff", ".hdr", ".inf") else path

    def part(wanted: str) -> Path | None:
        if suffix == wanted and path.is_file():
            return path
        return _sibling(stem, wanted.upper() if path.suffix.isupper() else wanted)

    header, data, combined = part(".cfg"), part(".dat"), part(".cff")
    if combined and (suffix == ".cff" or not (header or suffix in (".cfg", ".dat"))):
        return _split_combined(combined)
    if suffix == ".cff" or not (header or data):
        problem = "is not a COMTRADE record" if path.exists() else "there is no such record"
        raise InputError(f"{path}: {problem}. Give the path of a .cfg, .dat or .cff file.")
    if not header:
        raise InputError(f"{data}: has no header {stem.name}.cfg beside it. Copy both files of the record.")
    if not data:
        raise InputError(f"{header}: has no data file {stem.name}.dat beside it. Copy both files of the record.")
    return RecordFiles(header, read_bytes(header, MAX_HEADER_BYTES), 1, DataSpan(data, 0, data.stat().st_size))
