"""Events as a table for spreadsheets."""

from __future__ import annotations

import csv
from collections.abc import Iterable
from typing import IO

from caprelay.common.spreadsheet import escape_formula
from caprelay.records.journal.query import EventDict
from caprelay.relay.events import describe
from caprelay.reports.overview import plain

COLUMNS = ("sequence", "id", "time", "clock_synchronised", "bank", "type", "element", "phase", "section", "position",
           "count", "total", "onset_s", "reported_s", "by", "note", "record", "settings", "description", "part")


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return escape_formula(plain(value)) if isinstance(value, str) else value


def write_csv(events: Iterable[EventDict], file: IO[str]) -> None:
    # All text is quoted, so that a locale which splits at semicolons does not split a note.
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    file.write(",".join(COLUMNS) + "\n")
    for event in events:
        row = event | {"description": describe(event)}
        writer.writerow([_cell(row.get(column)) for column in COLUMNS])
