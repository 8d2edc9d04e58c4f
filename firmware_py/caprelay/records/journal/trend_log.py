"""The trend log: a reading of each bank every half hour in service, for two years, in a file of its own."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from caprelay.common.samples import Floats

TREND_NAME = "trend.sqlite"
READING_EVERY_S = 1800.0
MAX_READINGS = 732 * 48  # of each bank
_SCHEMA = ("CREATE TABLE IF NOT EXISTS readings (id INTEGER PRIMARY KEY, bank INTEGER NOT NULL, "
           "epoch INTEGER NOT NULL, time_s INTEGER NOT NULL, numbers BLOB NOT NULL)")
_SOUND = ("FROM readings WHERE bank = ? AND typeof(numbers) = 'blob' AND length(numbers) = ? "
          "AND typeof(time_s) = 'integer' AND time_s BETWEEN 0 AND 1e11")
_PIECE_S = 16 * 86400

Rows = tuple[Floats, Floats]  # the times, and a row of numbers for each


def _arrays(rows: list[tuple[Any, ...]], n_numbers: int) -> Rows:
    numbers = np.frombuffer(b"".join(row[1] for row in rows), "<f4").reshape(-1, n_numbers)
    sound = (np.abs(numbers) < 1e6).all(axis=1)
    return np.array([row[0] for row in rows], float)[sound], numbers[sound].astype(float)


class TrendLog:
    """`bank` is a number for a bank's wiring. Readings of one `epoch` may be compared with each other.

    Each call opens the file anew, so any thread or process may read. Methods raise sqlite3.Error.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / TREND_NAME

    @contextmanager
    def _open(self, mode: str) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(f"{self.path.resolve().as_uri()}?mode={mode}", uri=True, timeout=10)) as database:
            database.execute("PRAGMA cache_size = -256")
            with database:
                yield database

    def add(self, bank: int, epoch: int, time_s: float, numbers: Floats, n_banks: int) -> None:
        """The oldest readings make room."""
        with self._open("rwc") as database:
            database.execute(_SCHEMA)
            newest = database.execute("INSERT INTO readings VALUES (NULL, ?, ?, ?, ?)",
                                      (bank, epoch, round(time_s), numbers.astype("<f4").tobytes())).lastrowid
            database.execute("DELETE FROM readings WHERE id <= ? - ?", (newest, MAX_READINGS * n_banks))

    def _select(self, query: str, *values: float) -> Iterator[tuple[Any, ...]]:
        if self.path.exists():
            with self._open("ro") as database:
                if database.execute("SELECT 1 FROM sqlite_master WHERE name = 'readings'").fetchone():
                    yield from database.execute(query, values)

    def latest(self, bank: int, n_numbers: int, epoch: int, since_s: float) -> Rows:
        """Back to that time, or to the last reading of another epoch.

        Readings that a clock which has since been set back put in the future are left out.
        """
        rows: list[tuple[int, bytes]] = []
        for time_s, numbers, its_epoch in self._select(f"SELECT time_s, numbers, epoch {_SOUND} ORDER BY id DESC",
                                                       bank, 4 * n_numbers):
            if time_s < since_s or its_epoch != epoch:
                break
            if not rows or time_s < rows[-1][0]:
                rows.append((time_s, numbers))
        return _arrays(rows[::-1], n_numbers)

    def pieces(self, bank: int, n_numbers: int) -> Iterator[Rows]:
        """All of them, in order of time and a few whole days at once, since the relay's memory is limited."""
        key = bank, 4 * n_numbers
        for (piece,) in list(self._select(f"SELECT DISTINCT time_s / {_PIECE_S} {_SOUND} ORDER BY 1", *key)):
            query = f"SELECT time_s, numbers {_SOUND} AND time_s / {_PIECE_S} = ? ORDER BY time_s"
            yield _arrays(list(self._select(query, *key, piece)), n_numbers)

    def set_aside(self) -> None:
        """Start a damaged log again. The last damaged one is kept."""
        self.path.replace(self.path.with_suffix(".damaged"))
        self.path.with_name(f"{TREND_NAME}-journal").unlink(missing_ok=True)
