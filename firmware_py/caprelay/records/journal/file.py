"""The journal's stored form: one SQLite file. Any process may read it while the relay writes."""

from __future__ import annotations

import json
import sqlite3
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from caprelay.common.errors import InputError
from caprelay.records.journal.query import EventDict, Query

FORMAT = 1
JOURNAL_NAME = "journal.sqlite"
_APPLICATION_ID = int.from_bytes(b"CAPR")
_PAGE_ROWS = 500

# SQLite checks its own structure but not the bytes that it stores, so each row carries a CRC-32.
# Filters scan the narrow index and not the events themselves, which are eight times larger.
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE events (sequence INTEGER PRIMARY KEY, time TEXT NOT NULL, type TEXT NOT NULL, bank TEXT NOT NULL,
                     phase TEXT, json TEXT NOT NULL, crc INTEGER NOT NULL);
CREATE INDEX filters ON events (sequence, time, type, bank, phase);
CREATE TABLE facts (name TEXT PRIMARY KEY, json TEXT NOT NULL, crc INTEGER NOT NULL);
COMMIT;
"""


class DamagedError(sqlite3.DatabaseError):
    """The file is sound to SQLite, but is not what the relay wrote."""


def is_damage(error: Exception) -> bool:
    """True when trying again cannot help, as it can after a full disk."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    lasting = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT)
    return isinstance(error, DamagedError) or code in lasting


def seal(value: object) -> tuple[str, int]:
    text = json.dumps(value, separators=(",", ":"), default=str)
    return text, zlib.crc32(text.encode())


def unseal(data: object, crc: object) -> Any:
    if not isinstance(data, bytes) or zlib.crc32(data) != crc:
        raise DamagedError("a row fails its checksum")
    return json.loads(data)


def _tables(db: sqlite3.Connection) -> list[list[bytes]]:
    return [sql.split() for sql, in db.execute("SELECT CAST(sql AS BLOB) FROM sqlite_master WHERE sql IS NOT NULL")]


@cache
def _own_tables() -> list[list[bytes]]:
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript(_SCHEMA)
        return _tables(db)


class JournalFile:
    """Events by sequence number, and named facts: `saved`, `sent`, `identity` and `settings DIGEST`."""

    def __init__(self, path: Path, mode: str = "ro", *, checked: bool = True) -> None:
        self.path = path
        self._db = sqlite3.connect(f"{path.absolute().as_uri()}?mode={mode}", uri=True, check_same_thread=False)
        self._db.text_factory = bytes
        try:
            self._db.execute("PRAGMA cache_size = -512")
            if mode in ("rw", "rwc"):
                self._db.executescript(
                    "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA wal_autocheckpoint = 256;")
            if mode == "rwc" and not self._one("SELECT count(*) FROM sqlite_master"):
                self._db.executescript(_SCHEMA)
            if checked:
                self._check_format()
        except (sqlite3.Error, InputError):
            self._db.close()
            raise
        except (UnicodeError, MemoryError):  # SQLite quotes a damaged schema in its message, or trusts a wild size
            self._db.close()
            raise DamagedError("its schema cannot be read") from None

    def _one(self, sql: str, values: Sequence[object] = ()) -> Any:
        return self._db.execute(sql, values).fetchone()[0]

    def _check_format(self) -> None:
        if self._one("PRAGMA application_id") != _APPLICATION_ID:
            raise DamagedError("it is not a caprelay journal")
        found, is_ours = self._one("PRAGMA user_version"), _tables(self._db) == _own_tables()
        # One flipped bit must not pass for a later format.
        if found > FORMAT and not (is_ours and (found ^ FORMAT).bit_count() == 1):
            raise InputError(f"{self.path}: has format {found}, and this caprelay knows format {FORMAT}. "
                             "Install a later caprelay, or use another state folder.")
        if found != FORMAT or not is_ours:
            raise DamagedError("its header or schema has changed")

    def close(self) -> None:
        self._db.close()

    def check(self) -> None:
        """Read the whole file."""
        if self._one("PRAGMA integrity_check(1)") != b"ok":
            raise DamagedError("its pages do not fit together")
        for data, crc in self._db.execute("SELECT json, crc FROM events UNION ALL SELECT json, crc FROM facts"):
            if not isinstance(data, bytes) or zlib.crc32(data) != crc:
                raise DamagedError("a row fails its checksum")

    def write(self, events: Sequence[EventDict], facts: Mapping[str, object]) -> None:
        """All of it or none, and on the disk when this returns."""
        with self._db:
            self._db.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?)", (
                (event["sequence"], event["time"], event["type"], event["bank"].casefold(), event["phase"],
                 *seal(event)) for event in events))
            self._db.executemany("INSERT OR REPLACE INTO facts VALUES (?, ?, ?)",
                                 ((name, *seal(value)) for name, value in facts.items()))

    def fact(self, name: str) -> Any:
        # The checksum does not cover the name, so a damaged index would give another fact's row unnoticed.
        row = self._db.execute("SELECT json, crc FROM facts NOT INDEXED WHERE name = ?", (name,)).fetchone()
        return unseal(*row) if row else None

    def fact_names(self) -> list[str]:
        return [name.decode(errors="replace") for name, in self._db.execute("SELECT name FROM facts NOT INDEXED")
                if isinstance(name, bytes)]

    def saved(self) -> dict[str, Any]:
        """The last checkpoint: `relay` (its state), `status`, `settings` (a digest) and the service's own keys."""
        return dict(self.fact("saved") or {})

    def settings_document(self, digest: str | None = None) -> dict[str, Any] | None:
        """The settings that an event's `settings` field names; by default, the last in force."""
        document: dict[str, Any] | None = self.fact(f"settings {digest or self.saved().get('settings')}")
        return document

    def last_sequence(self) -> int:
        return int(self._one("SELECT max(sequence) FROM events") or 0)

    def _sequences(self, query: Query, order: str, limit: int) -> list[int]:
        where, values = query.sql()
        sql = f"SELECT sequence FROM events INDEXED BY filters WHERE {where} ORDER BY sequence {order} LIMIT ?"
        return [sequence for sequence, in self._db.execute(sql, [*values, limit])]

    def events(self, query: Query) -> Iterator[EventDict]:
        """Oldest first. It reads a page at a time, so a slow reader never holds the relay's log open."""
        if query.last is not None:
            newest = self._sequences(query, "DESC", query.last)
            if not newest:
                return
            query = replace(query, after=newest[-1] - 1, before=newest[0] + 1)
        left = query.first if query.first is not None else 2**63
        while left and (page := self._sequences(query, "ASC", min(left, _PAGE_ROWS))):
            if page[-1] <= query.after:  # it would be read again for ever
                raise DamagedError("its index is out of order")
            sql = f"SELECT json, crc FROM events WHERE sequence IN ({', '.join('?' * len(page))}) ORDER BY sequence"
            for row in self._db.execute(sql, page).fetchall():
                yield unseal(*row)
            left -= len(page)
            query = replace(query, after=page[-1])


def _open_to_read(path: Path) -> JournalFile:
    try:
        return JournalFile(path)
    except sqlite3.OperationalError:
        # Reading beside a write-ahead log needs a writable folder. Without a log, the file stands alone.
        log = Path(f"{path}-wal")
        if log.exists() and log.stat().st_size:
            raise
        return JournalFile(path, "ro&immutable=1")


@contextmanager
def read_journal(place: Path) -> Iterator[JournalFile]:
    """The journal of a state folder, or a journal file itself, for reading."""
    path = place if place.is_file() else place / JOURNAL_NAME
    if not path.is_file():
        raise InputError(f"{place}: holds no journal. Give --state the folder that `caprelay run` was given.")
    try:
        with closing(_open_to_read(path)) as journal:
            yield journal
    except sqlite3.Error as error:
        remedy = ("`caprelay run` sets a damaged journal aside and saves what it can." if is_damage(error)
                else "Check that you may read it and write in its folder.")
        raise InputError(f"{path}: cannot be read: {error}. {remedy}") from None
