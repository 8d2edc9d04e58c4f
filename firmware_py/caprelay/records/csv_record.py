"""CSV from an oscilloscope, a simulator or a spreadsheet: a column of times, and one for each channel."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import numpy as np

from caprelay.common.errors import InputError
from caprelay.common.samples import Floats
from caprelay.records.config import MAX_ANALOG, MAX_RATE_HZ, Config, Segment, plain_channel, roundest_rate
from caprelay.records.csv_cells import Cells, sniff
from caprelay.records.csv_heading import Heading, read_heading
from caprelay.records.csv_time import even_period, usual_rate
from caprelay.records.dates import parse_dates, zone_of
from caprelay.records.stored import Stored
from caprelay.records.table_rows import Table, TableRows
from caprelay.records.text_lines import line_batches

MAX_HEADING_LINES = 1000
_TICK_S = 1e-9
_BLANK = ' \t,;|"\xa0'
_ANALOG_NAME = re.compile(r"3?[VUI]([ _]?[a-z0-9]{0,3})|ch ?\d+", re.IGNORECASE)
_SHAPE = "It needs a row for each sample, with the time first and then the channels."


def _is_spoilt_sample(row: list[str]) -> bool:
    """An oscilloscope's setting starts with a word, and channels that are named by numbers have whole ones."""
    return bool(re.search(r"^$|[\d#]", row[0])) and any(re.search(r"\d[.,]\d", cell) for cell in row)


def _rejoined(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Numbered lines. A spreadsheet's cell that has its unit on a second line comes in quotes, over two."""
    at = 0
    while at < len(lines):
        end = at + 1
        if lines[at].count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', lines[at]):
            # Each line in between closes one such cell and opens the next.
            last = next((n for n in range(end, len(lines)) if lines[n].count('"') % 2 or '"' not in lines[n]), at)
            end = last + 1 if '"' in lines[last] else end
        yield at + 1, " ".join(lines[at:end])
        at = end


class _Samples:
    """Finds where the samples start, and parses them."""

    def __init__(self, path: Path, lines: list[str]) -> None:
        self.path = path
        separator, decimal = sniff(lines)
        if decimal is None:
            raise InputError(f"{path}: has numbers such as 1,234 or 1.234, whose mark may part thousands or decimals. "
                             "Save it with no thousands separator, and with more or fewer than three decimals.")
        self.cells = Cells(separator, decimal)
        rows = [(number, self.cells.split(line)) for number, line in _rejoined(lines[: MAX_HEADING_LINES + 50])
                if line.strip(_BLANK)]
        self.columns, first = self._find_samples([row for _, row in rows])
        self.first_line = rows[first][0]
        # The oldest Tektronix files keep their settings to the left of the first samples.
        beside = [row[:2] for _, row in rows[first:] if self.columns[0] > 1 and row[0]]
        self.heading = read_heading([row for _, row in rows[:first]], self.columns)
        self.heading.settings |= {row[0].lower(): row[1:] for row in beside}
        self.cells.epoch = None
        self._n_cells = max(len(row) for _, row in rows[first : first + 2])
        self.warnings: list[str] = []
        self._doubt: InputError | None = None

    def _numeric(self, row: list[str]) -> list[int]:
        return [at for at, cell in enumerate(row) if cell and self.cells.number(cell) is not None]

    def _find_samples(self, rows: list[list[str]]) -> tuple[list[int], int]:
        """The columns that hold numbers, and the first row from which they do."""
        numeric = [self._numeric(row) for row in rows]
        late = numeric[len(rows) // 2 :][-200:]
        columns = [at for at in sorted(set().union(*late)) if sum(at in found for found in late) > len(late) // 2]
        if len(columns) > MAX_ANALOG:
            raise InputError(f"{self.path}: has more than the limit of {MAX_ANALOG} columns. {_SHAPE}")

        def is_sample(at: int) -> bool:
            filled = {column for column in columns if column < len(rows[at]) and rows[at][column]}
            has_digits = any(letter.isdigit() for cell in rows[at] for letter in cell)
            return has_digits and {columns[0], *filled} <= set(numeric[at]) and len(filled) >= min(2, len(columns))

        for first in range(len(rows) - 1) if columns else ():
            if is_sample(first) and is_sample(first + 1):
                # A first row with a bad cell must not pass for the names.
                while first and 2 * len(numeric[first - 1]) > len(columns) and _is_spoilt_sample(rows[first - 1]):
                    first -= 1
                # A channel may have no value in the rows that were looked at, yet have a name.
                titles = rows[first - 1] if first else []
                named = [at for at, title in enumerate(titles[: len(rows[first])])
                         if title and at > columns[0] and not self._numeric([title])
                         and self.cells.number(rows[first][at]) is not None]
                return sorted({*columns, *named}), first
        raise InputError(f"{self.path}: has no rows of numbers in its first {MAX_HEADING_LINES} lines. {_SHAPE}")

    def parse(self, first_line: int, lines: list[str]) -> Floats:
        skipped = max(0, self.first_line - first_line)
        numbered = [(number, line) for number, line in enumerate(lines[skipped:], first_line + skipped)
                    if line.strip(_BLANK)]
        table = None if self._doubt or not numbered else self._clean([line for _, line in numbered])
        if table is None:
            rows = [row for number, line in numbered if (row := self._row(number, line)) is not None]
            table = np.array(rows).reshape(len(rows), len(self.columns))
        return table

    def _clean(self, lines: list[str]) -> Floats | None:
        """Plain numbers go straight to numpy's parser."""
        text, separator = "\n".join(lines), self.cells.separator
        if separator != " " and text.count(separator) != len(lines) * (self._n_cells - 1):
            return None
        if self.cells.decimal == ",":
            if separator == "," or "." in text:
                return None
            lines = text.replace(",", ".").split("\n")
        with suppress(ValueError):
            return np.loadtxt(lines, np.float64, None, separator.strip(" ") or None, usecols=self.columns, ndmin=2)
        return None

    def _row(self, number: int, line: str) -> list[float] | None:
        """None for a line that is forgiven if no sample follows it: a footer, or a row that was cut short."""
        cells = self.cells.split(line)
        values = [self.cells.number(cells[at]) if at < len(cells) else None for at in self.columns]
        if None not in values and not any(cells[self._n_cells :]) and cells[self.columns[0]]:
            if self._doubt:
                raise self._doubt
            return [math.nan if value is None else value for value in values]
        wrong = next((at for at, value in zip(self.columns, values, strict=True) if value is None), None)
        if wrong is not None and wrong < len(cells):
            problem = f", column {wrong + 1}: {cells[wrong][:20]!r} is not a number"
        elif wrong is None and not cells[self.columns[0]]:
            problem = " has nothing in its first column"
        else:
            problem = f" has {len(cells)} fields where the first row of samples has {self._n_cells}"
        if not self._doubt:
            self._doubt = InputError(f"{self.path}: line {number}{problem}. Correct that line, and check that "
                                     "the separator of fields is not also the decimal mark.")
            self.warnings.append(f"line {number}{problem}, so the samples end there.")
        return None


def _status_columns(table: Table, heading: Heading, channels: list[int]) -> list[int]:
    """Those that hold nothing but 0 and 1, and have no unit."""
    binary, ever_on = np.ones(table.n_columns, bool), np.zeros(table.n_columns, bool)
    for _, rows in table.chunks():
        binary &= ((rows == 0) | (rows == 1)).all(axis=0)
        ever_on |= (rows == 1).any(axis=0)
    return [at for at in channels if binary[at] and not heading.units[at]
            and (ever_on[at] or (heading.names[at] and not _ANALOG_NAME.fullmatch(heading.names[at])))]


def _time_span(path: Path, table: Table, column: int, name: str) -> tuple[float, float]:
    origin, last = math.nan, -math.inf
    for first, rows in table.chunks():
        wrong = np.flatnonzero(~(np.diff(rows[:, column], prepend=last) >= 0))
        if len(wrong):
            raise InputError(f"{path}: the time in column {name} is missing or goes back at sample "
                             f"{first + wrong[0] + 1}. {_SHAPE}")
        origin, last = origin if first else float(rows[0, column]), float(rows[-1, column])
    if not last > origin:
        raise InputError(f"{path}: the time in column {name} does not advance. Save it with more decimals.")
    return origin, last


def _rate_from_times(path: Path, table: Table, heading: Heading, column: int) -> tuple[float, bool, float, float]:
    """The rate, whether it is even, the first time, and the seconds in one of its units."""
    name = repr(heading.names[column]) if heading.names[column] else str(column + 1)
    unit_s = heading.seconds_per_unit(column)
    if unit_s is None:
        raise InputError(f"{path}: the time is in {heading.units[column]!r}. Give it in s, ms or us.")
    origin, last = _time_span(path, table, column, name)

    def times() -> Iterator[tuple[int, Floats]]:
        return ((first, rows[:, column]) for first, rows in table.chunks())

    if period := even_period(times, table.n_rows):
        return roundest_rate(1 / (period[1] * unit_s), 1 / (period[0] * unit_s)), True, origin, unit_s
    return usual_rate(times, table.n_rows, last - origin) / unit_s, False, origin, unit_s


def read_csv(file: Stored, encoding: str) -> tuple[Config, TableRows, list[str]]:
    """The header, the rows and the warnings."""
    batches = line_batches(file, encoding)
    head: list[str] = []
    for _, lines in batches:
        head += lines
        if len(head) > MAX_HEADING_LINES + 50 or sum(map(len, head)) > 1 << 21:
            break
    samples = _Samples(file.path, head)
    heading, table = samples.heading, Table(len(samples.columns))
    for first_line, lines in itertools.chain([(1, head)], batches):
        table.add(samples.parse(first_line, lines))
    if table.n_rows < 2:
        raise InputError(f"{file.path}: {''.join(samples.warnings) or 'has too few samples.'} {_SHAPE}")

    column, stated_hz = heading.time_column(), heading.rate_hz(samples.cells)
    if column == 0 and stated_hz and not heading.names[0] and table.n_columns == 1:
        column = None
    if column is None:
        if not stated_hz:
            raise InputError(f"{file.path}: has no column of times, and gives no sample interval. {_SHAPE}")
        rate_hz, is_even, origin, unit_s = stated_hz, True, 0.0, 1.0
    else:
        rate_hz, is_even, origin, unit_s = _rate_from_times(file.path, table, heading, column)
    if not 1e-6 <= rate_hz <= MAX_RATE_HZ:
        raise InputError(f"{file.path}: has {rate_hz:g} samples a second, and the limit is {MAX_RATE_HZ:g}. "
                         "Check the unit of its times, or export fewer points.")
    channels = [at for at in range(table.n_columns) if at != column and not (
        heading.counts_samples(at) and (column is not None or heading.names[at] or heading.units[at]))]
    if not channels:
        raise InputError(f"{file.path}: has no channel beside its times. {_SHAPE}")
    status = _status_columns(table, heading, channels)
    analog = [at for at in channels if at not in status]
    names = {at: heading.names[at] or f"CH{number}" for number, at in enumerate(channels, 1)}
    is_dated = samples.cells.epoch is not None and abs(origin) < 1e6
    start_text = samples.cells.epoch_text if is_dated else heading.start_text()
    dated, offset = parse_dates(start_text, start_text, month_first=False), timedelta(seconds=origin * is_dated)
    config = Config(
        station="", device="".join(heading.settings.get("model", [])[:1]), revision="",
        analog=tuple(plain_channel(names[at], heading.units[at]) for at in analog),
        status=tuple(names[at] for at in status), line_hz=None,
        segments=(Segment(rate_hz, table.n_rows),) if is_even else (), declared_rows=None,
        start=dated.start and dated.start + offset, dates_swapped=dated.swapped,
        other_start=dated.other_start and dated.other_start + offset, utc_offset=zone_of(start_text),
        # An oscilloscope counts time from its trigger.
        trigger_s=-origin * unit_s if origin < 0 else None,
        data_format="CSV", tick_s=_TICK_S, usual_rate_hz=None if is_even else rate_hz,
    )
    time = None if is_even or column is None else (column, origin, unit_s / _TICK_S)
    if hidden := [f"{names[at]} ({heading.unread_units[at]})" for at in analog if heading.unread_units[at]]:
        samples.warnings.append(f"the heading of {', '.join(hidden[:6])} may hold a unit, but no prefix is applied. "
                                "If it is one, write it after the name, as in VA [kV].")
    return config, TableRows(table, analog, status, time), samples.warnings
