"""A COMTRADE record as it was saved: its header, and its rows in the file's own units."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from caprelay.common.errors import InputError
from caprelay.records.ascii_rows import AsciiRows
from caprelay.records.binary_rows import BinaryRows
from caprelay.records.encoding import decode_header
from caprelay.records.files import find_files
from caprelay.records.header import parse_header
from caprelay.records.rows import RowReader, Rows

log = logging.getLogger(__name__)


class Record:
    def __init__(self, path: Path, encoding: str | None = None) -> None:
        try:
            files = find_files(path)
            text, self.encoding = decode_header(files.header_path, files.header, encoding)
            self.config = parse_header(files.header_path, text, files.header_line)
            reader = AsciiRows if self.config.data_format == "ASCII" else BinaryRows
            self._reader: RowReader = reader(self.config, files.data)
        except OSError as error:
            raise InputError(f"{error.filename or path}: cannot be read: {error.strerror}.") from None
        self.path = files.header_path
        self.data_path = files.data.path
        self.warnings: list[str] = []

    def warn(self, problem: str) -> None:
        """Log a problem once, however often the record is read."""
        if problem not in self.warnings:
            self.warnings.append(problem)
            log.warning("%s: %s", self.data_path, problem)

    def rows(self, analog: Sequence[int] = (), status: Sequence[int] = ()) -> Iterator[Rows]:
        """The given channels' rows. A file that differs in length from its header is reported."""
        n_rows = 0
        numbered = False
        for rows in self._reader.read(analog, status):
            numbered = numbered or bool(rows.numbers[:2].any())
            if numbered and not rows.numbers.all():
                rows = self._without_zero_fill(rows, is_first=not n_rows)
            n_rows += len(rows)
            yield rows
        self._check_length(n_rows)

    def _without_zero_fill(self, rows: Rows, *, is_first: bool) -> Rows:
        """A failed copy or a power cut leaves zero bytes, which would read as a voltage collapse."""
        zeroed = (rows.numbers == 0) & (rows.stamps == 0) & ~rows.raw.any(axis=1)
        zeroed[0] &= not is_first
        if not zeroed.any():
            return rows
        self.warn("some rows hold nothing but zeros, so the file is damaged. They are read as missing.")
        # The zeros may begin and end within a row.
        zeroed = np.convolve(zeroed, [1, 1, 1])[1:-1] > 0
        rows.raw[zeroed] = np.nan
        numbers, stamps = (np.where(zeroed, np.nan, column) for column in (rows.numbers, rows.stamps))
        return Rows(numbers, stamps, rows.raw, rows.status)

    def _check_length(self, n_rows: int) -> None:
        declared, leftover = self.config.declared_rows, self._reader.leftover
        if not n_rows:
            raise InputError(
                f"{self.data_path}: holds no whole row of data for the channels in its header. "
                "Copy or export the record again."
            )
        if declared and n_rows < declared:
            self.warn(f"is short: it holds {n_rows} of the {declared} samples declared. Reading only those.")
        elif leftover:
            self.warn(f"holds {leftover} after the {n_rows} samples that are read.")
