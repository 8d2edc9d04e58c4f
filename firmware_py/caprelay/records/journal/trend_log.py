"""The trend log: a reading of each bank every half hour in service, for two years, in a file of its own."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from caprelay.common.samples import Floats

TREND_NAME = "trend.sqlite"
READING_EVERY_S = 1800.0
MAX_READINGS = 732 * 48  # of each bank
_SCHEMA = ("CREATE TABLE IF NOT EXISTS readings (id INTEGER PRIMARY KEY, bank INTEGER NOT NULL, "
           "epoch INTEGER NOT NULL, time_s INTEGER NOT NULL, numbers BLOB NOT NULL)")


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

    def read(self, bank: int, n_numbers: int, *, since_s: float = -np.inf,
             epoch: int | None = None) -> tuple[Floats, NDArray[np.float32]]:
        """The times and the numbers, in order. With `epoch`, only back to the last reading of another.

        Readings that a clock which has since been set back put in the future are left out.
        """
        times_s: list[float] = []
        data = bytearray()
        if self.path.exists():
            with self._open("ro") as database:
                query = "SELECT epoch, time_s, numbers FROM readings WHERE bank = ? ORDER BY id DESC"
                has_table = database.execute("SELECT 1 FROM sqlite_master WHERE name = 'readings'").fetchone()
                for its_epoch, time_s, numbers in database.execute(query, (bank,)) if has_table else ():
                    if not (isinstance(time_s, int) and isinstance(numbers, bytes) and len(numbers) == 4 * n_numbers):
                        continue
                    if time_s < since_s or epoch not in (None, its_epoch):
                        break
                    if 0 <= time_s < (times_s[-1] if times_s else 1e11):
                        times_s.append(time_s)
                        data += numbers
        rows = np.frombuffer(data, "<f4").reshape(-1, n_numbers)[::-1]
        sound = (np.abs(rows) < 1e6).all(axis=1)
        return np.array(times_s[::-1], float)[sound], rows[sound]

    def set_aside(self) -> None:
        """Start a damaged log again. The last damaged one is kept."""
        self.path.replace(self.path.with_suffix(".damaged"))
        self.path.with_name(f"{TREND_NAME}-journal").unlink(missing_ok=True)
