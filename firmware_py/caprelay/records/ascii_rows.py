"""ASCII data. Clean text goes straight to numpy's parser; other text is tidied line by line first."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from caprelay.common.errors import InputError
from caprelay.common.samples import Floats
from caprelay.records.config import FLOAT_MARKER, Config
from caprelay.records.files import DataSpan, skip_mark
from caprelay.records.rows import CHUNK_BYTES, MAX_LINE_CHARS, Rows

_BLANK = " \t\r\n\x00\x1a\xa0"
# By the separator of fields: what a spreadsheet may have meant as either 1234 or 1.234.
_THOUSANDS = {";": re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}"), "\t": re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")}


class AsciiRows:
    def __init__(self, config: Config, span: DataSpan) -> None:
        self._config = config
        self._span = skip_mark(span)
        self._n_fields = 2 + len(config.analog) + len(config.status)
        self.leftover = ""

    def read(self, analog: Sequence[int], status: Sequence[int]) -> Iterator[Rows]:
        first_status = 2 + len(self._config.analog)
        columns = [0, 1, *(2 + index for index in analog), *(first_status + index for index in status)]
        for table in self._tables(columns):
            raw = table[:, 2 : 2 + len(analog)].copy()
            self._mark_missing(raw, analog)
            yield Rows(table[:, 0], table[:, 1], raw, (np.abs(table[:, 2 + len(analog) :]) > 0).astype(np.uint8))

    def _mark_missing(self, raw: Floats, analog: Sequence[int]) -> None:
        """A row of nines means missing, unless the channel's declared range reaches past it."""
        own, other = (999999, 99999) if self._config.revision == "1991" else (99999, 999999)
        if not raw.size or (raw.max() < 99999 and raw.min() > -FLOAT_MARKER):
            return
        top = np.array([self._config.analog[index].max_raw for index in analog])
        nines = ((raw == own) & (top <= own)) | ((raw == other) & (top < other))
        raw[nines | (np.abs(raw) >= FLOAT_MARKER)] = np.nan

    def _texts(self) -> Iterator[str]:
        """Whole lines, each ending in a line feed, except perhaps the last of the file."""
        decoder = codecs.getincrementaldecoder(self._span.encoding)("replace")
        rest = ""
        with self._span.file.open() as file:
            file.seek(self._span.offset)
            while data := file.read(CHUNK_BYTES):
                text = rest + decoder.decode(data)
                held = "\r" if text.endswith("\r") else ""  # its line feed may be in the next read
                if "\r" in text:
                    text = text.removesuffix("\r").replace("\r\n", "\n").replace("\r", "\n")
                end = text.rfind("\n") + 1
                rest = text[end:] + held
                if len(rest) > MAX_LINE_CHARS:
                    raise InputError(
                        f"{self._span.path}: has a line past the limit of {MAX_LINE_CHARS} characters. "
                        "Check that the header's data format, ASCII, is right."
                    )
                if end:
                    yield text[:end]
        if rest.strip(_BLANK):
            yield rest.replace("\r", "\n")

    def _tables(self, columns: list[int]) -> Iterator[Floats]:
        declared = self._config.declared_rows
        n_rows, line_number = 0, self._span.first_line
        self.leftover = ""
        cut_short: InputError | None = None
        for text in self._texts():
            if not text.strip(_BLANK + ",;"):
                line_number += text.count("\n")
                continue
            if cut_short:
                raise cut_short
            if n_rows == declared:
                self.leftover = "more rows"
                return
            if not text.endswith("\n") and declared and n_rows + 1 < declared:
                self.leftover = "a partial row"  # the file was cut, perhaps within a number
                return
            lines = text.removesuffix("\n").split("\n")
            room = declared - n_rows if declared else len(lines)
            table = self._clean_table(text, lines, columns)
            if table is None:
                table, cut_short = self._tidied_table(lines, line_number, columns, room + 1)
            line_number += len(lines)
            if len(table):
                yield table[:room]
            if len(table) > room:
                self.leftover = "more rows"
                return
            n_rows += len(table)
        if cut_short:
            self.leftover = "a partial row"

    def _clean_table(self, text: str, lines: list[str], columns: list[int]) -> Floats | None:
        n_rows = len(lines) - lines.count("")
        if text.count(",") != n_rows * (self._n_fields - 1):
            return None
        if ",," in text:
            text = text.replace(",,", ",nan,")
            lines = text.split("\n")
        # Whole numbers are the rule, and parse faster.
        kind = np.float64 if any(sign in text for sign in ".eEnN") else np.int64
        try:
            # Asking for the last column too proves that no line is short, and so that none is long.
            table = np.loadtxt(lines, kind, None, ",", usecols=[*columns, self._n_fields - 1], ndmin=2)
        except ValueError:
            return None
        return table[:, :-1].astype(np.float64)

    def _tidied_table(
        self, lines: list[str], first_line: int, columns: list[int], max_rows: int
    ) -> tuple[Floats, InputError | None]:
        """Also returns the error of a short last line, which stands only if more data follows."""
        rows: list[list[float]] = []
        cut_short = None
        for number, line in enumerate(lines, first_line):
            if not line.strip(_BLANK + ",;"):
                continue
            if cut_short:
                raise cut_short
            separator = ";" if ";" in line else "\t" if line.count("\t") > line.count(",") else ","
            fields = [field.strip(_BLANK + '"') for field in line.split(separator)]
            if len(fields) >= self._n_fields and not any(fields[self._n_fields :]):
                rows.append([self._number(fields, column, separator, number) for column in columns])
            elif len(rows) + 1 == max_rows:
                break  # past the declared rows
            else:
                cut_short = InputError(
                    f"{self._span.path}: line {number} has {len(fields)} fields where the header needs "
                    f"{self._n_fields}. Check that both files belong to one record, or correct that line."
                )
                if len(fields) > self._n_fields:
                    raise cut_short
            if len(rows) == max_rows:
                break
        return np.array(rows).reshape(len(rows), len(columns)), cut_short

    def _number(self, fields: list[str], column: int, separator: str, line_number: int) -> float:
        text = fields[column]
        problem = "is not a number. Correct it, or leave the field blank to mark the value as missing"
        if separator in _THOUSANDS and _THOUSANDS[separator].fullmatch(text):
            problem = "may hold a thousands separator. Save the data with commas between fields, and none in numbers"
        else:
            with suppress(ValueError):
                return float(text.replace(",", ".") or "nan")
        raise InputError(f"{self._span.path}: line {line_number}, field {column + 1}: {text[:20]!r} {problem}.")
