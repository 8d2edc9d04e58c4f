"""Find a record's header and data, in a .cfg and .dat pair or in one .cff, zipped or not."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from caprelay.common.errors import InputError
from caprelay.common.textfile import marked_encoding
from caprelay.records.config import MAX_HEADER_BYTES
from caprelay.records.foreign import foreign_format
from caprelay.records.stored import ARCHIVE_SUFFIXES, Stored, archive_of, members, on_disk

COMTRADE_SUFFIXES = (".cfg", ".dat", ".cff", ".hdr", ".inf")
TEXT_SUFFIXES = (".cev", ".csv", ".tsv", ".txt")
HEAD_BYTES = 4096  # by which a format is known
_MOST_NAMED = 5
_SECTION = re.compile(
    r"(?<![^\r\n])(?:\ufeff|\xef\xbb\xbf)?[ \t]{0,40}-{1,40} {0,9}file {0,9}type[: ]{0,9}(CFG|INF|HDR|DAT)"
    r"[^\r\n,:]{0,40}(?:: {0,9}(\d{1,18}))?[- \t]{0,80}(?:\r\n?|\n|\Z)",
    re.IGNORECASE | re.ASCII,
)


@dataclass(frozen=True)
class DataSpan:
    """Where the rows are. The encoding and the line number matter only for ASCII data."""

    file: Stored
    offset: int
    n_bytes: int
    encoding: str = "latin-1"
    first_line: int = 1

    @property
    def path(self) -> Path:
        return self.file.path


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
    encoding, skipped = _text_encoding(span.file.head(64))
    return DataSpan(span.file, skipped, span.n_bytes - skipped, encoding)


def _split_combined(file: Stored) -> RecordFiles:
    path, head = file.path, file.head(MAX_HEADER_BYTES)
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
    n_bytes = max(0, file.n_bytes - offset)
    if data[2] and "ASCII" not in data[0].upper() and 0 < n_bytes - int(data[2]) <= 2:
        n_bytes = int(data[2])  # a line end after binary data
    span = DataSpan(file, offset, n_bytes, encoding, text.count("\n", 0, data.end()) + 1)
    header = head[:skipped] + text[start:end].encode(encoding)
    return RecordFiles(path, header, text.count("\n", 0, start) + 1, span)


def record_paths(paths: Iterable[Path]) -> list[Path]:
    """One path for each record among these files. Other text counts only where it is alone, as it is mostly notes."""
    paths = sorted(paths)
    records = [path for path in paths if path.suffix.lower() in (".cfg", ".cff", ".cev")]
    # Some recorders add a table of settings or events to each record.
    stems = {str(path.with_suffix("")).casefold() for path in records}
    tables = [path for path in paths if path.suffix.lower() in (".csv", ".tsv")
              and str(path.with_suffix("")).casefold() not in stems]
    return records + tables or [path for path in paths if path.suffix.lower() == ".txt"]


def only_record(archive: Path) -> Path:
    files = [member.path for member in members(archive).values()]
    found = record_paths(files)
    found = [path for path in found if path.suffix.lower() not in (".csv", ".tsv")] or found
    if len(found) == 1:
        return found[0]
    names = ", ".join(str(path.relative_to(archive)) for path in (found or files)[:_MOST_NAMED])
    names += " and more" * (len(found or files) > _MOST_NAMED)
    if found:
        raise InputError(f"{archive}: holds {len(found)} records: {names}. Name one, as in {found[0]}.")
    raise InputError(f"{archive}: holds no .cfg, .cff, .cev or .csv file, but {names or 'nothing'}. "
                     "An archive inside it must be unzipped first.")


def is_cev(head: bytes) -> bool:
    """Whether a file starts as a compressed event report does, in any encoding, and after any terminal dialogue."""
    text = head.replace(b"\0", b"")
    return bool(re.search(rb'FID"?[,;\t]', text)) and b"SAM/CYC" in text


def _find(path: Path, exact: Stored | None, beside: Callable[[Path, str], Stored | None]) -> RecordFiles | Stored:
    suffix = path.suffix.lower()
    if exact and exact.member and suffix in ARCHIVE_SUFFIXES:
        raise InputError(f"{path}: is an archive inside an archive. Unzip the outer one first.")
    if exact and suffix not in COMTRADE_SUFFIXES:
        head = exact.head(HEAD_BYTES)
        if is_cev(head):
            return exact
        if advice := foreign_format(path, head):
            raise InputError(f"{path}: {advice}")
        if suffix in TEXT_SUFFIXES:
            return exact
    stem = path.with_suffix("") if suffix in COMTRADE_SUFFIXES else path

    def part(wanted: str) -> Stored | None:
        if suffix == wanted and exact:
            return exact
        return beside(stem, wanted.upper() if path.suffix.isupper() else wanted)

    # Looking for a file that is not there lists the folder, which may hold thousands.
    header = None if suffix == ".cff" else part(".cfg")
    if not (header or suffix in (".cfg", ".dat")) and (combined := part(".cff")):
        return _split_combined(combined)
    data = None if suffix == ".cff" else part(".dat")
    if not (header or data):
        problem = "is not a record" if exact or path.exists() else "there is no such record"
        raise InputError(f"{path}: {problem}. Give the path of a .cfg, .dat, .cff, .zip, .cev or .csv file.")
    if not header:
        assert data
        raise InputError(f"{data.path}: has no header {stem.name}.cfg beside it. Copy both files of the record.")
    if not data:
        raise InputError(f"{header.path}: has no data file {stem.name}.dat beside it. Copy both files of the record.")
    return RecordFiles(header.path, header.read(MAX_HEADER_BYTES), 1, DataSpan(data, 0, data.n_bytes))


def find_files(path: Path) -> RecordFiles | Stored:
    """A COMTRADE record's files, or the one file of a record in text.

    `path` is any file of the record, or for COMTRADE their name without an extension, in any letter case.
    It may be a zip archive of one record, or lead into an archive.
    """
    if archive := archive_of(path):
        inside = members(archive)
        path = only_record(archive) if path == archive else path
        return _find(path, inside.get(str(path).casefold()), lambda stem, end: inside.get(f"{stem}{end}".casefold()))
    return _find(path, on_disk(path) if path.is_file() else None,
                 lambda stem, end: on_disk(found) if (found := _sibling(stem, end)) else None)
