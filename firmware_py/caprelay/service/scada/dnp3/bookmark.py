"""How far the master has confirmed the journal, kept in the state folder."""

from __future__ import annotations

import json
from contextlib import suppress
from pathlib import Path

from caprelay.common.output_files import replacing
from caprelay.records.journal.query import Query
from caprelay.service.journal.journal import Journal

FILE_NAME = "dnp3.confirmed"
_MOST_BYTES = 1000


class Bookmark:
    """A bookmark that is missing, damaged or of another journal starts from the first event, and so loses none."""

    def __init__(self, folder: Path, journal: Journal) -> None:
        self._path, self._journal = folder / FILE_NAME, journal
        self.sequence = 0
        with suppress(OSError, ValueError, TypeError, OverflowError, RecursionError), self._path.open("rb") as file:
            sequence, event_id = json.loads(file.read(_MOST_BYTES))
            self.move(int(sequence), event_id)
        self._stored = self.sequence

    def move(self, sequence: int, event_id: str) -> None:
        """Only to an event that is on the disk: the number of one that is not may be given again after a restart."""
        for event in self._journal.events(Query(after=sequence - 1, before=sequence + 1)):
            if event["id"] == event_id and event.get("journalled", True):
                self.sequence, self._event_id = sequence, event_id

    def store(self) -> None:
        """A disk that refuses has the journal's alarm, and costs only repeats."""
        if self.sequence == self._stored:
            return
        with suppress(OSError):
            with replacing(self._path) as file:
                file.write(json.dumps([self.sequence, self._event_id]).encode())
            self._stored = self.sequence
