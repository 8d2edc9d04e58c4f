"""Where the records of a journal's events lie, and how they are named."""

from __future__ import annotations

import re
from pathlib import Path

from caprelay.records.journal.query import EventDict

FOLDER_NAME = "records"
RECORD_NAME = re.compile(r"\d{8,}_[0-9TZ]+_[A-Za-z0-9-]*_[a-z-]+", re.ASCII)


def find_record(state_folder: Path, name: str) -> Path | None:
    """The .cfg that an event's `record` names, unless it is not written yet or has aged out."""
    path = state_folder / FOLDER_NAME / f"{name}.cfg"
    return path if len(name) < 200 and RECORD_NAME.fullmatch(name) and path.is_file() else None


def record_name(sequence: int, event: EventDict) -> str:
    bank = "-".join(re.findall("[A-Za-z0-9]+", event["bank"]))[:40]
    stamp = re.sub("[^0-9T]", "", event["time"][:19])
    return f"{sequence:08d}_{stamp}Z_{bank}_{event['type'].replace('_', '-')}"
