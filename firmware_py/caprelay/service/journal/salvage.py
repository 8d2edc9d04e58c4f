"""What outlives a damaged journal: the rows that can still be read, and a spare copy of the last checkpoint."""

from __future__ import annotations

import itertools
import os
import sqlite3
from contextlib import suppress
from pathlib import Path
from typing import Any

from caprelay.records.journal.file import JournalFile, seal, unseal
from caprelay.records.journal.query import EventDict, Query
from caprelay.relay.events import FOLLOW_UP_TYPES, LOCATED_TYPES

MAX_SALVAGED_EVENTS = 10_000
_SPARE_NAME = "checkpoint.spare"
_HISTORY = (*LOCATED_TYPES, *FOLLOW_UP_TYPES, "unexplained_step", "trip", "repaired")
_STRIDE = 50


def write_spare(folder: Path, facts: dict[str, Any]) -> None:
    text, crc = seal(facts)
    partial = folder / f"{_SPARE_NAME}.partial"
    with partial.open("w") as file:
        file.write(f"{crc}\n{text}")
        file.flush()
        os.fsync(file.fileno())
    partial.replace(folder / _SPARE_NAME)


def read_spare(folder: Path) -> dict[str, Any]:
    try:
        crc, _, data = (folder / _SPARE_NAME).read_bytes().partition(b"\n")
        return dict(unseal(data, int(crc)))
    except (OSError, ValueError, sqlite3.Error):
        return {}


def salvage(file: JournalFile, last_sequence: int) -> tuple[list[EventDict], dict[str, Any]]:
    """The newest events, the older failures, and the facts, as far as each can be read."""
    events: dict[int, EventDict] = {}
    facts: dict[str, Any] = {}

    def take(query: Query) -> bool:
        with suppress(sqlite3.Error):
            for event in file.events(query):
                events[event["sequence"]] = event
            return True
        return False

    with suppress(sqlite3.Error):
        last_sequence = max(last_sequence, file.last_sequence())
    oldest = max(0, last_sequence - MAX_SALVAGED_EVENTS)
    take(Query(before=oldest + 1, types=_HISTORY, last=MAX_SALVAGED_EVENTS // 10))
    for after in range(oldest, last_sequence, _STRIDE):
        if not take(Query(after, after + _STRIDE + 1)):
            for sequence in range(after, after + _STRIDE):
                take(Query(sequence, sequence + 2))
    with suppress(sqlite3.Error):
        for name in file.fact_names():
            with suppress(sqlite3.Error):
                # A damaged row may be listed and then not be found.
                if (fact := file.fact(name)) is not None:
                    facts[name] = fact
    return [events[sequence] for sequence in sorted(events)], facts


def set_aside(path: Path) -> str | None:
    """Rename a journal and its log, never over an earlier one. Returns the new name, if there was a file."""
    names = (path.with_name(f"journal.damaged-{number}.sqlite") for number in itertools.count(1))
    kept = next(name for name in names if not list(path.parent.glob(f"{name.name}*")))
    for suffix in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{kept}{suffix}")
    return kept.name if kept.exists() else None
