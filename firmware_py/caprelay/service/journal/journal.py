"""The journal as the running relay uses it. Trouble with the disk becomes an alarm, never an exception."""

from __future__ import annotations

import itertools
import logging
import os
import secrets
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from caprelay.records.journal.file import JOURNAL_NAME, DamagedError, JournalFile, is_damage
from caprelay.records.journal.query import EventDict, Query
from caprelay.service.journal.salvage import read_spare, salvage, set_aside, write_spare

MAX_HELD_EVENTS = 12_000
_CHECK_WHOLE_BYTES = 16 << 20  # a larger journal is checked as it is read, so that the start stays quick
_RETRY_S = 2.0
_ROUTINE_TYPES = ("alarm", "cleared")

log = logging.getLogger(__name__)


class Journal:
    """Safe from any thread. While the disk refuses, events wait in memory and are still served."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / JOURNAL_NAME
        self._lock = threading.RLock()
        self._file: JournalFile | None = None
        self._inode = 0
        self._held: list[EventDict] = []
        self._facts: dict[str, Any] = {"identity": secrets.token_hex(8), "sent": 0, "saved": {}, "sequence": 0}
        self._facts |= read_spare(folder)
        self._unwritten: set[str] = set()
        self._spare_is_stale = False
        self._retry_at_s = 0.0
        self._suspected: Exception | None = None
        self._refusal: str | None = None
        self.damage: str | None = None  # stands until someone acknowledges it
        self.n_dropped = 0
        self.n_openings = 0  # when it grows, events may have appeared behind a reader's place
        self._attempt(starting=True)

    @property
    def identity(self) -> str:
        return str(self._facts["identity"])

    @property
    def last_sequence(self) -> int:
        return int(self._facts["sequence"])

    @property
    def sent(self) -> int:
        """The broker has every event up to this one."""
        return int(self._facts["sent"])

    @property
    def saved(self) -> dict[str, Any]:
        return dict(self._facts["saved"])

    def alarms(self) -> dict[str, str]:
        alarms = {"journal damaged": self.damage, "journal unwritable": self._refusal}
        return {element: message for element, message in alarms.items() if message}

    def commit(self, events: list[EventDict], facts: dict[str, Any]) -> None:
        """Number the events, and store them and the facts in one transaction."""
        with self._lock:
            sequence = self.last_sequence
            for event in events:
                event["sequence"] = sequence = sequence + 1
            self._held += events
            self._facts |= facts | {"sequence": sequence}
            self._unwritten |= {*facts, "sequence"}
            self._attempt()
            self._shed()

    def mark_sent(self, sequence: int) -> None:
        with self._lock:
            if self._file and sequence > self.sent:
                self._facts["sent"] = sequence
                self._unwritten.add("sent")
                self._attempt()

    def poll(self) -> None:
        """Call often: it tries a refusing disk again, and acts on damage that a reader has met."""
        if self._suspected or (self._refusal and time.monotonic() >= self._retry_at_s):
            with self._lock:
                self._attempt()

    def close(self) -> None:
        with self._lock:
            if self._refusal:
                self._attempt()
            if self._held:
                log.error("%s: %d events were never stored.", self._path, len(self._held))
            self._close_file()

    def events(self, query: Query) -> Iterator[EventDict]:
        """Oldest first. One that is not on the disk yet has `journalled` false."""
        with self._lock:
            held, is_open = self._held[:], self._file is not None
            end = held[0]["sequence"] if held else self.last_sequence + 1
        waiting = [event | {"journalled": False} for event in held if query.matches(event)]
        stored = replace(query, before=end if query.before is None else min(end, query.before))
        if query.last is not None:
            waiting = waiting[max(0, len(waiting) - query.last):]
            stored = replace(stored, last=query.last - len(waiting))

        def both() -> Iterator[EventDict]:
            try:
                if is_open and stored.after + 1 < end:
                    # Its own connection, so that no reader ever makes the writer wait.
                    with closing(JournalFile(self._path)) as file:
                        yield from file.events(stored)
            except sqlite3.Error as error:
                if is_damage(error) or not self._path.exists():
                    self._suspected = DamagedError(str(error))
                return
            yield from waiting

        return itertools.islice(both(), query.first)

    def _attempt(self, starting: bool = False) -> None:
        try:
            try:
                if self._suspected:
                    raise self._suspected
                self._write(starting)
            except (sqlite3.Error, UnicodeError, MemoryError) as error:
                if isinstance(error, sqlite3.Error) and not is_damage(error):
                    raise
                self._begin_again(error)
                self._write(starting=False)
            self._refusal = None
        except (sqlite3.Error, OSError) as error:
            self._refusal = (f"{self._path} cannot be written: {error}. Free some space or replace the card. "
                             "Until then a power cut may lose events.")
            self._retry_at_s = time.monotonic() + _RETRY_S

    def _write(self, starting: bool) -> None:
        file = self._file or self._open(starting)
        if not self._path.exists() or self._path.stat().st_ino != self._inode:
            raise DamagedError("it was removed or replaced while in use")
        file.write(self._held, {name: self._facts[name] for name in self._unwritten})
        self._spare_is_stale |= "saved" in self._unwritten
        self._held, self._unwritten = [], set()
        if self._spare_is_stale:
            current = ("identity", "sent", "sequence", "saved", f"settings {self.saved.get('settings')}")
            write_spare(self._folder, {name: self._facts[name] for name in current if name in self._facts})
            self._spare_is_stale = False

    def _open(self, starting: bool) -> JournalFile:
        if self._path.exists() or (starting and self.saved):
            self._load(starting)
        else:
            self._create()
        self._file = JournalFile(self._path, "rw")
        self._inode = self._path.stat().st_ino
        self._unwritten |= set() if starting else set(self._facts)
        self.n_openings += 1
        return self._file

    def _create(self) -> None:
        """Under another name first, so that a power cut cannot leave half a journal."""
        partial = self._folder / "journal.partial"
        for leftover in self._folder.glob(f"{partial.name}*"):
            leftover.unlink()
        with closing(JournalFile(partial, "rwc")) as file:
            file.write([], {"identity": self.identity})
        if Path(f"{partial}-wal").exists():
            raise OSError("the new journal could not be completed")
        for suffix in ("-wal", "-shm"):
            Path(f"{self._path}{suffix}").unlink(missing_ok=True)
        partial.rename(self._path)
        folder = os.open(self._folder, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def _load(self, starting: bool) -> None:
        if not self._path.exists():
            raise DamagedError("it is missing")
        # Before any connection, whose locks the closing of this file would drop.
        with self._path.open("rb") as header:
            if starting and not set(header.read(20)[18:]) <= {1, 2}:
                raise DamagedError("its header forbids writing")
        with closing(JournalFile(self._path)) as file:
            if self._path.stat().st_size <= _CHECK_WHOLE_BYTES:
                file.check()
            stored = {name: file.fact(name) for name in ("identity", "sent", "saved", "sequence")}
            last = max(file.last_sequence(), stored["sequence"] or 0)
        if stored["identity"] is None or (starting and self.saved and stored["identity"] == self.identity
                                          and stored["saved"] is None):
            raise DamagedError("its identity or its checkpoint is missing")
        if starting:
            # The spare is written after the journal, so it can only be ahead of one that lost its end.
            if last < self.last_sequence and stored["identity"] == self.identity:
                raise DamagedError(f"it ends at event {last}, but there were {self.last_sequence}")
            self._facts |= {"identity": stored["identity"], "saved": stored["saved"] or {}, "sequence": last}
        if self._held and self._held[0]["sequence"] <= last:
            # These were numbered while the file could not be read.
            self._held = [event | {"sequence": last + 1 + index} for index, event in enumerate(self._held)]
        self._facts["sequence"] = self._held[-1]["sequence"] if self._held else max(last, self.last_sequence)
        self._facts["sent"] = stored["sent"] or 0

    def _begin_again(self, error: Exception) -> None:
        events: list[EventDict] = []
        facts: dict[str, Any] = {}
        self._suspected = None
        with suppress(sqlite3.Error, UnicodeError, MemoryError):
            self._file = self._file or JournalFile(self._path, checked=False)
            events, facts = salvage(self._file, self.last_sequence)
        self._close_file()
        kept = set_aside(self._path)
        # The salvaged checkpoint wins only when it is the newer one.
        is_newer = "saved" in facts and facts.get("sequence", 0) > self.last_sequence
        self._facts = self._facts | facts if is_newer else facts | self._facts
        if events:
            self._facts["sequence"] = max(self.last_sequence, events[-1]["sequence"])
        first_held = self._held[0]["sequence"] if self._held else self.last_sequence + 1
        self._held = [event for event in events if event["sequence"] < first_held] + self._held
        self.damage = " ".join([
            f"{self._path} is damaged: {error}.", *([f"It is kept as {kept}."] if kept else []),
            f"A new journal has the {len(events)} events that could be read,",
            "and the counts." if self.saved else "but the counts are lost.", "Acknowledge with `caprelay reset`."])

    def _shed(self) -> None:
        """Keep memory bounded, giving up the oldest alarms before any failure or trip."""
        for _ in range(len(self._held) - MAX_HELD_EVENTS):
            del self._held[next((k for k, event in enumerate(self._held) if event["type"] in _ROUTINE_TYPES), 0)]
            self.n_dropped += 1

    def _close_file(self) -> None:
        if self._file:
            with suppress(sqlite3.Error):
                self._file.close()
        self._file = None
