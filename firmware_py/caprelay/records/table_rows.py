"""Rows that were parsed once from text, and are kept as numbers: in memory while few, else in a temporary file."""

from __future__ import annotations

import tempfile
import weakref
from collections.abc import Iterator, Sequence

import numpy as np

from caprelay.common.samples import Floats
from caprelay.records.config import FLOAT_MARKER
from caprelay.records.rows import CHUNK_BYTES, Rows

_IN_MEMORY_BYTES = 8 << 20


class Table:
    def __init__(self, n_columns: int) -> None:
        self.n_columns, self.n_rows = n_columns, 0
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, rows: Floats) -> None:
        self._file.write(np.where(np.abs(rows) < FLOAT_MARKER, rows, np.nan).tobytes())
        self.n_rows += len(rows)

    def chunks(self) -> Iterator[tuple[int, Floats]]:
        """Each with the index of its first row."""
        row_bytes = 8 * self.n_columns
        chunk_rows = max(64, CHUNK_BYTES // row_bytes)
        for first in range(0, self.n_rows, chunk_rows):
            self._file.seek(first * row_bytes)
            yield first, np.frombuffer(self._file.read(chunk_rows * row_bytes)).reshape(-1, self.n_columns)


class TableRows:
    """`analog` and `status` are the table's columns. Without a `time` column the header's rate holds.

    time: its column, its first value, and the ticks in one of its units.
    """

    leftover = ""

    def __init__(self, table: Table, analog: Sequence[int], status: Sequence[int],
                 time: tuple[int, float, float] | None = None) -> None:
        self._table, self._analog, self._status, self._time = table, analog, status, time

    def read(self, analog: Sequence[int], status: Sequence[int]) -> Iterator[Rows]:
        for first, rows in self._table.chunks():
            stamps = np.full(len(rows), np.nan)
            if self._time:
                column, origin, ticks = self._time
                stamps = (rows[:, column] - origin) * ticks
            yield Rows(np.arange(first + 1, first + len(rows) + 1), stamps,
                       rows.take([self._analog[at] for at in analog], axis=1),
                       (rows.take([self._status[at] for at in status], axis=1) > 0).astype(np.uint8))
