"""Parse the text of a .cfg file: lenient about form, strict about anything that changes a value."""

from __future__ import annotations

import csv
import logging
import math
import re
from collections.abc import Callable
from pathlib import Path

from caprelay.common.errors import InputError
from caprelay.records import dates
from caprelay.records.config import (
    FORMATS,
    MAX_ANALOG,
    MAX_RATE_HZ,
    MAX_ROWS,
    MAX_SEGMENTS,
    MAX_STATUS,
    AnalogChannel,
    Config,
    Segment,
)
from caprelay.records.header_fields import ShiftedError, analog_fields, status_fields, to_float
from caprelay.records.units import rating_factor, split_pair

log = logging.getLogger(__name__)

_COUNTS = re.compile(r'"?\d{0,9}(?:\.0*)?"? *([,;\t])[ "]*\d{1,9}(?:\.0*)? *[AD]', re.IGNORECASE)
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufeff]")
_MAX_LINE_CHARS = 4096


class _Lines:
    """A cursor over the lines that are not blank, which names its place in every error."""

    def __init__(self, path: Path, text: str, first_line: int) -> None:
        self.path = path
        lines = enumerate(re.split(r"\r\n?|\n", _CONTROL.sub("", text)), first_line)
        self._lines = [(number, line.strip()) for number, line in lines if line.strip(" \t,;\xa0")]
        self._next = 0
        self._fields: list[str] = []
        self._line_number = first_line
        counts = [_COUNTS.match(line) for _, line in self._lines[:2]]
        self._separator = next((match[1] for match in reversed(counts) if match), ",")
        if counts and counts[0] and not counts[-1]:
            self._lines.insert(0, (first_line, ""))  # a 1991 header with neither station nor device

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}: line {self._line_number}: {problem}")

    def peek(self, ahead: int = 0) -> list[str]:
        """The fields of a line to come, without the blank ones."""
        index = self._next + ahead
        line = self._lines[index][1] if index < len(self._lines) else ""
        return [field.strip(' "') for field in line.split(self._separator) if field.strip(' "')]

    def advance(self, what: str | None, line_up: Callable[[list[str]], list[str]] | None = None) -> list[str]:
        """The next line's fields. `what` names a line that must be there, and `line_up` undoes stray commas."""
        if self._next == len(self._lines):
            if what:
                raise InputError(f"{self.path}: ends before {what}. Copy or export the record again.")
            self._fields = []
            return []
        self._line_number, line = self._lines[self._next]
        self._next += 1
        if len(line) > _MAX_LINE_CHARS:
            raise self.error(f"is longer than the limit of {_MAX_LINE_CHARS} characters. Is this COMTRADE?")
        fields = line.split(self._separator)
        if '"' in line and line.count('"') % 2 == 0:
            fields = next(csv.reader([line], delimiter=self._separator, skipinitialspace=True))
        while fields and not fields[-1].strip():
            fields.pop()
        if line_up and fields and self._separator == ",":
            try:
                fields = line_up(fields)
            except ShiftedError:
                raise self.error(f"channel {fields[1].strip()!r} has too many numbers, as decimal commas would make. "
                                 "Write each number with a decimal point.") from None
        self._fields = [field.strip() for field in fields]
        return self._fields

    def text(self, index: int) -> str:
        return self._fields[index] if index < len(self._fields) else ""

    def number(self, index: int, what: str, default: float | None = None) -> float:
        text = self.text(index)
        if not text and default is not None:
            return default
        value = to_float(text)
        if value is None:
            raise self.error(f"{what} is {text[:40]!r}. Write a number there, with a decimal point.")
        return value

    def count(self, text: str, what: str, limit: int) -> int:
        value = to_float(text)
        if value is None or value < 0 or value != int(value):
            raise self.error(f"{what} is {text[:40]!r}. Write a whole number there.")
        if value > limit:
            raise self.error(f"{what} is {text[:40]}, past the limit of {limit}. Export a part of the record.")
        return int(value)


def _channel_counts(lines: _Lines) -> tuple[int, int]:
    fields = lines.advance("the channel counts")
    counts = {field[-1:].upper(): field[:-1] for field in fields[1:3]}
    if not counts or not counts.keys() <= {"A", "D"}:
        raise lines.error("should count the channels, as in 8,7A,1D. Is this a COMTRADE header?")
    return (
        lines.count(counts.get("A", "0"), "the number of analog channels", MAX_ANALOG),
        lines.count(counts.get("D", "0"), "the number of status channels", MAX_STATUS),
    )


def _ratio(lines: _Lines, name: str) -> float:
    flag = lines.text(12).upper()[:1]
    if flag not in ("", "P", "S"):
        raise lines.error(
            f"channel {name!r} has {lines.text(12)[:40]!r} where P or S belongs. "
            "Remove any comma from its names and numbers."
        )
    if flag != "S":
        return 1.0
    primary, secondary = (
        lines.number(10, "the primary rating", 0),
        lines.number(11, "the secondary rating", 0),
    )
    if primary > 0 and secondary > 0 and math.isfinite(primary / secondary):
        return primary / secondary
    log.warning("%s: channel %r holds secondary values but gives no ratio; using 1.", lines.path, name)
    return 1.0


def _analog_channel(lines: _Lines, index: int, n_analog: int) -> AnalogChannel:
    if len(lines.advance(f"analog channel {index}", analog_fields)) < 6:
        raise lines.error(
            f"should describe analog channel {index} of {n_analog}, as in 1,VA,,,kV,0.01,0,0,-32767,32767. "
            "Check the channel counts."
        )
    name = lines.text(1)
    max_raw = to_float(lines.text(9))
    unit, ratio = lines.text(4), _ratio(lines, name)
    if (pair := split_pair(unit)) and (flag := lines.text(12).upper()[:1]):
        unit = pair[flag == "P"]
        ratio *= rating_factor(pair, lines.number(10, "the primary rating", 0)) if flag == "S" else 1.0
    return AnalogChannel(
        id=name,
        phase=lines.text(2),
        unit=unit,
        multiplier=lines.number(5, f"the multiplier of channel {name!r}", 1.0),
        offset=lines.number(6, f"the offset of channel {name!r}", 0.0),
        skew_s=lines.number(7, f"the skew of channel {name!r}", 0.0) * 1e-6,
        max_raw=max_raw or 0.0,
        ratio=ratio,
    )


def _status_channel(lines: _Lines, index: int, revision: str) -> str:
    lines.advance(f"status channel {index}", lambda fields: status_fields(fields, revision))
    return lines.text(1)


def _with_decimal_comma(n_fields: int) -> Callable[[list[str]], list[str]]:
    """For a line of `n_fields` in which only the first can have decimals."""
    def line_up(fields: list[str]) -> list[str]:
        is_split = len(fields) == n_fields + 1 and all(field.strip().isdecimal() for field in fields)
        return [f"{fields[0].strip()}.{fields[1].strip()}", *fields[2:]] if is_split else fields

    return line_up


def _line_frequency(lines: _Lines) -> float | None:
    if len(lines.peek()) == 1 and len(lines.peek(1)) == 2 and not _is_date(lines.peek(1)):
        return None  # it was left blank, so this line is already the number of rates
    if len(lines.advance("the line frequency", _with_decimal_comma(1))) > 1:
        raise lines.error("should hold the line frequency alone. Check the channel counts.")
    line_hz = to_float(lines.text(0).lower().removesuffix("hz"))
    return line_hz if line_hz and 10 <= line_hz <= 1000 else None


def _is_date(fields: list[str]) -> bool:
    return any(":" in field or "/" in field for field in fields)


def _segments(lines: _Lines) -> tuple[tuple[Segment, ...], int | None]:
    lines.advance("the number of sample rates")
    n_rates = lines.count(lines.text(0), "the number of sample rates", MAX_SEGMENTS)
    segments: list[Segment] = []
    end_row = 0
    for _ in range(max(n_rates, 1)):
        # Some recorders list fewer rates than they count.
        if _is_date(lines.peek()) and (segments or not n_rates):
            break
        lines.advance("the sample rates", _with_decimal_comma(2))
        rate_hz = lines.number(0, "the sample rate")
        if rate_hz and not 1e-6 <= rate_hz <= MAX_RATE_HZ:
            raise lines.error(f"the sample rate {rate_hz:g} is outside 0 to {MAX_RATE_HZ:g} Hz. Correct it.")
        last_sample = lines.count(lines.text(1) or "0", "the last sample number", MAX_ROWS)
        if 0 < last_sample < end_row:
            raise lines.error(
                f"the last sample number {last_sample} is below the {end_row} before it. "
                "Each rate's line counts from the start of the record."
            )
        if last_sample > end_row or not segments:
            end_row = last_sample
            segments.append(Segment(rate_hz, end_row))
    timed_by_rate = all(segment.rate_hz for segment in segments)
    return tuple(segments) if timed_by_rate else (), end_row or None


def _moment_text(lines: _Lines) -> str:
    if "".join(lines.peek()).upper() in FORMATS:
        return ""
    return ",".join(lines.advance("the start and trigger times"))


def _data_format(lines: _Lines) -> str:
    lines.advance("the data format")
    name = lines.text(0).upper().replace(" ", "")
    if name not in FORMATS:
        raise lines.error(
            f"the data format is {lines.text(0)[:40]!r}, not one of {', '.join(FORMATS)}. "
            "Correct it, or the counts of channels and rates above it."
        )
    return name


def parse_header(path: Path, text: str, first_line: int = 1) -> Config:
    """`first_line` is where the text starts in its file, for error messages."""
    lines = _Lines(path, text, first_line)
    names = lines.advance("the station's name")
    has_year = len(names) > 2 and re.fullmatch(r"(19|20)\d\d(\.0*)?", names[-1])
    revision = names[-1][:4] if has_year else "1991"
    # A comma in the station's name is commoner than one in the device's.
    titles = names[:-1] if has_year else names
    station, device = (", ".join(titles[:-1]), titles[-1]) if len(titles) > 2 else (lines.text(0), lines.text(1))
    n_analog, n_status = _channel_counts(lines)
    analog = tuple(_analog_channel(lines, index + 1, n_analog) for index in range(n_analog))
    status = tuple(_status_channel(lines, index + 1, revision) for index in range(n_status))
    line_hz = _line_frequency(lines)
    segments, declared_rows = _segments(lines)
    start_text = _moment_text(lines)
    start, trigger, swapped, other_start = dates.parse_dates(start_text, _moment_text(lines),
                                                             month_first=revision == "1991")
    data_format = _data_format(lines)
    if start is None:
        log.warning("%s: the start time %r is not a date, so only relative times are known.", path, start_text)
    lines.advance(None, _with_decimal_comma(1))
    time_multiplier = lines.number(0, "the time multiplier", 1.0)
    if time_multiplier and not 1e-9 <= time_multiplier <= 1e12:
        raise lines.error(f"the time multiplier {time_multiplier:g} is outside 1e-9 to 1e12. It is usually 1.")
    lines.advance(None)
    return Config(
        station=station,
        device=device,
        revision=revision,
        analog=analog,
        status=status,
        line_hz=line_hz,
        segments=segments,
        declared_rows=declared_rows,
        start=start,
        trigger_s=(trigger - start).total_seconds() if start and trigger else None,
        data_format=data_format,
        tick_s=(time_multiplier or 1.0) * (1e-9 if dates.has_nanoseconds(start_text) else 1e-6),
        utc_offset=dates.parse_utc_offset(lines.text(0)),
        dates_swapped=swapped,
        other_start=other_start,
    )
