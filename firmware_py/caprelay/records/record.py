"""A record as it was saved: its header, and its rows in the file's own units."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from caprelay.common.errors import InputError
from caprelay.records.ascii_rows import AsciiRows
from caprelay.records.binary_rows import BinaryRows
from caprelay.records.encoding import decode_header
from caprelay.records.files import HEAD_BYTES, RecordFiles, find_files, is_cev
from caprelay.records.header import parse_header
from caprelay.records.rows import RowReader, Rows
from caprelay.records.stored import Stored
from caprelay.records.units import is_understood

log = logging.getLogger(__name__)


class Record:
    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.warnings: list[str] = []
        try:
            files = find_files(path)
            if isinstance(files, Stored):
                self._open_text(files, encoding)
            else:
                self._open_comtrade(files, encoding)
        except OSError as error:
            raise InputError(f"{error.filename or path}: cannot be read: {error.strerror}.") from None

    def _open_comtrade(self, files: RecordFiles, encoding: str | None) -> None:
        self.path, self.data_path = files.header_path, files.data.path
        text, self.encoding = decode_header(self.path, files.header, encoding)
        self.config = parse_header(self.path, text, files.header_line)
        reader = AsciiRows if self.config.data_format == "ASCII" else BinaryRows
        self._reader: RowReader = reader(self.config, files.data)

    def _open_text(self, file: Stored, encoding: str | None) -> None:
        # Imported here, so that the running relay, which reads only its own records, does not carry them.
        from caprelay.records.cev import read_cev
        from caprelay.records.csv_record import read_csv
        from caprelay.records.text_lines import text_encoding

        self.path = self.data_path = file.path
        self.encoding = text_encoding(file, encoding)
        read = read_cev if file.path.suffix.lower() == ".cev" or is_cev(file.head(HEAD_BYTES)) else read_csv
        self.config, self._reader, warnings = read(file, self.encoding)
        for warning in warnings:
            self.warn(warning)

    def warn_of_units(self, analog: Iterable[int]) -> None:
        """A unit that is not understood may hide a prefix."""
        channels = [self.config.analog[column] for column in analog]
        for unit in dict.fromkeys(channel.unit for channel in channels if not is_understood(channel.unit)):
            names = ", ".join([channel.id for channel in channels if channel.unit == unit][:6])
            self.warn(f"the unit {unit!r} of {names} is not understood, so no prefix is applied. "
                      "If it is a voltage or a current, write V, kV, A or kA there.")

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

    def count_if_even(self, least_ticks: int, most_ticks: int) -> int | None:
        """The number of rows, if a quick look shows that each follows the last within these limits.

        None says only that the rows must be read to tell. As in `rows`, a wrong length is reported.
        """
        n_rows = self._reader.count_if_even(least_ticks, most_ticks) if isinstance(self._reader, BinaryRows) else None
        if n_rows is not None:
            self._check_length(n_rows)
        return n_rows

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
