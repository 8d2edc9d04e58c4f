"""A file of a record, on the disk or inside a zip archive. Nothing is ever unpacked to the disk."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import IO, TYPE_CHECKING

from caprelay.common.errors import InputError

if TYPE_CHECKING:
    import zipfile  # it is slow to import, so that waits for the first archive

ARCHIVE_SUFFIXES = (".zip", ".zic")
MAX_MEMBERS = 50_000
MAX_MEMBER_BYTES = 4 << 30
# Waveforms shrink about 3 times and idle status channels about 100. A file of one repeated byte shrinks 1000 times.
MAX_EXPANSION = 300
_ANY_EXPANSION_BYTES = 16 << 20
_DAMAGE = (zlib.error, EOFError, NotImplementedError, UnicodeDecodeError)


def _damaged(archive: Path, error: Exception) -> InputError:
    return InputError(f"{archive}: is not a whole zip archive ({str(error) or 'it ends early'}). Copy it again.")


@dataclass(frozen=True)
class Stored:
    """`path` is what messages call it: for a member, the archive's path and then its own."""

    path: Path
    n_bytes: int
    member: tuple[zipfile.ZipFile, zipfile.ZipInfo] | None = None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        if self.member is None:
            with self.path.open("rb") as file:
                yield file
            return
        import zipfile

        archive, info = self.member
        self._check(info)
        try:
            with archive.open(info) as packed:
                yield packed
        except (zipfile.BadZipFile, *_DAMAGE) as error:
            raise _damaged(Path(archive.filename or ""), error) from None

    def _check(self, info: zipfile.ZipInfo) -> None:
        import zipfile

        if info.flag_bits & 0x41:
            raise InputError(f"{self.path}: has a password. Unzip it first.")
        # The other methods cannot be unpacked a piece at a time, so no limit would hold.
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{self.path}: is packed by another method than deflate. Unzip it first.")
        if info.file_size > min(MAX_MEMBER_BYTES, max(_ANY_EXPANSION_BYTES, MAX_EXPANSION * info.compress_size)):
            raise InputError(f"{self.path}: unpacks to {info.file_size >> 20} MiB, past the limit of "
                             f"{MAX_MEMBER_BYTES >> 30} GiB or {MAX_EXPANSION} times its packed size. "
                             "If you trust it, unzip it first.")
        if info.header_offset < 0:
            raise _damaged(self.path, EOFError())

    def head(self, n_bytes: int) -> bytes:
        with self.open() as file:
            return file.read(n_bytes)

    def read(self, limit_bytes: int) -> bytes:
        """A whole small file."""
        if self.n_bytes > limit_bytes:
            raise InputError(f"{self.path}: is larger than the limit of {limit_bytes} bytes. Is it the right file?")
        return self.head(limit_bytes)


def on_disk(path: Path) -> Stored:
    return Stored(path, path.stat().st_size)


def archive_of(path: Path) -> Path | None:
    """The archive that `path` is, or that it leads into, as in events.zip/fault.cfg."""
    return next((each for each in (path, *path.parents) if each.suffix.lower() in ARCHIVE_SUFFIXES and each.is_file()),
                None)


@lru_cache(maxsize=2)
def _members(path: Path, _version: tuple[int, ...]) -> dict[str, Stored]:
    import zipfile

    try:
        archive = zipfile.ZipFile(path)
    except (zipfile.BadZipFile, *_DAMAGE, ValueError) as error:
        raise _damaged(path, error) from None
    if len(archive.infolist()) > MAX_MEMBERS:
        raise InputError(f"{path}: holds more than the limit of {MAX_MEMBERS} files. Unzip it first.")
    found = {}
    for info in archive.infolist():
        name = info.filename.replace("\\", "/")
        parts = [part for part in PurePosixPath(name).parts if part.strip("/.")]
        # macOS adds a shadow of each file.
        if parts and not name.endswith("/") and parts[0] != "__MACOSX" and not parts[-1].startswith("._"):
            inner = path.joinpath(*parts)
            found[str(inner).casefold()] = Stored(inner, info.file_size, (archive, info))
    return found


def members(archive: Path) -> dict[str, Stored]:
    """By their paths in lower case. The list is kept, since one archive may hold thousands of records."""
    status = archive.stat()
    return _members(archive, (status.st_ino, status.st_mtime_ns, status.st_size))
