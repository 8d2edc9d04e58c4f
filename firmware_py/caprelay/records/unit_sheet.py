"""A crew's sheet of measured units: a CSV file with a position and a capacitance in each row."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from caprelay.bank.units import UnitPosition, Units
from caprelay.common.code_pages import guess_code_page
from caprelay.common.errors import InputError
from caprelay.common.textfile import marked_encoding, read_bytes

MAX_SHEET_BYTES = 1 << 20
MAX_UNITS = 10_000  # in the bank, and as many spares
_PLAUSIBLE_PU = (0.3, 3.0)  # of the rating; beyond lies a wrong unit of measure, or a unit that is open or shorted
# Of each column's patterns, the first that any heading starts with is taken.
_HEADS = {"position": (r"pos(ition)?\b", r"position|location|place"),
          "capacitance": (r"capacitance|measured|c\b|[uµμn]f\b",), "serial": (r"serial|s/n\b",)}
_OTHER_HEADS = re.compile(r"\b(rated|rating|nominal|nameplate|deviation|date)\b|^measured (by|on|with)\b|%")
_NOT_MEASURED = ("", "-", "\u2013", "\u2014", "n/a")
_PREFIXES = {"u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}
_NUMBER = re.compile(r"\+?(\d{1,9}[.,]?\d{0,20}(?:e[-+]?\d{1,2})?) ?(?:([uµμn])f)?")
_NUMBERED = re.compile(r"(?<![a-z])(string|group|unit|[sgu])[\W_]{0,3}(\d{1,4})(?!\d)")


class Reading(NamedTuple):
    position: UnitPosition | None  # None for a spare
    is_auxiliary: bool
    farads: float
    name: str  # the serial number, or what the sheet calls a spare


def blank_sheet(units: Units) -> str:
    rows = [*map(str, units.positions), "spare", *["spare auxiliary"] * bool(units.is_auxiliary.any())]
    return "position,capacitance_uf,serial\n" + "".join(f"{row},,\n" for row in rows)


def _text(path: Path) -> str:
    data = read_bytes(path, MAX_SHEET_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a workbook. Save the sheet as CSV.")
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        # Positions and numbers are plain ASCII, so a wrong guess can only misprint a serial number.
        text = data.decode(guess_code_page(data), errors="replace")
    return text.replace("\x00", "").replace("\x1a", "")


def _candidates(cells: list[str], key: str) -> list[int]:
    heads = [cell.casefold().replace("_", " ") for cell in cells]
    matches = ([k for k, head in enumerate(heads) if re.match(pattern, head) and not _OTHER_HEADS.search(head)]
               for pattern in _HEADS[key])
    return next(filter(None, matches), [])


def _columns(cells: list[str]) -> dict[str, int]:
    return {key: columns[0] for key in _HEADS if len(columns := _candidates(cells, key)) == 1}


def _table(path: Path) -> tuple[list[str], Iterator[tuple[int, list[str]]]]:
    """The heading, and the numbered rows under it. The separator is the one that makes a heading of some row."""
    text = _text(path)
    for separator in ",;\t|":
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
        try:
            rows = iter([(reader.line_num, [" ".join(cell.split()) for cell in row]) for row in reader])
        except csv.Error as error:
            raise InputError(f"{path}: line {reader.line_num} is not CSV: {error}.") from None
        for line, cells in rows:
            found = {key: _candidates(cells, key) for key in ("position", "capacitance")}
            if not all(found.values()):
                continue
            for key, (first, *others) in found.items():
                if others:
                    raise InputError(f"{path}: line {line}: {cells[first][:60]!r} and {cells[others[0]][:60]!r} could "
                                     f"each be the {key}. Rename or remove one.")
            return cells, rows
    raise InputError(f"{path}: has no row that names one column position and one capacitance_uf. "
                     "`caprelay balance BANK FILE --blank` writes a sheet to fill in.")


def _words(text: str) -> str:
    return "-".join(re.findall(r"[^\W_]+", text.casefold()))


class _Sheet:
    def __init__(self, units: Units, heading: list[str]) -> None:
        self._columns, self._n_columns = _columns(heading), len(heading)
        self._default_prefix = "n" if re.search(r"nf\b", heading[self._columns["capacitance"]].casefold()) else "u"
        self._units = units
        self._legs = {_words(position.leg): position.leg for position in units.positions}
        self._index = {position: k for k, position in enumerate(units.positions)}
        self._rated = dict(zip(units.is_auxiliary.tolist(), units.rated_farads.tolist(), strict=True))

    def _position(self, text: str) -> UnitPosition:
        numbers = [(word[0], int(number)) for word, number in _NUMBERED.findall(text.casefold())]
        leg, given = self._legs.get(_words(_NUMBERED.sub(" ", text.casefold()))), dict(numbers)
        position = UnitPosition(leg or "", *(given.get(letter, 1) for letter in "sgu"))
        # A number may be left out only where there is no second.
        unsure = any(position._replace(**{field: 2}) in self._index  # type: ignore[arg-type]
                     for field in ("string", "group", "unit") if field[0] not in given)
        if position not in self._index or unsure or len(given) < len(numbers):
            raise ValueError(f"{text[:60]!r} is not a position in this bank. They run from "
                             f"{self._units.positions[0]} to {self._units.positions[-1]}, and a spare is `spare`.")
        return position

    def _farads(self, text: str, is_auxiliary: bool) -> float:
        match, rated = _NUMBER.fullmatch(text.casefold()), self._rated[is_auxiliary]
        if not match:
            raise ValueError(f"{text[:60]!r} is not a capacitance. Give microfarads, such as {rated * 1e6:.4g}.")
        farads = float(match[1].replace(",", ".")) * _PREFIXES[match[2] or self._default_prefix]
        if not _PLAUSIBLE_PU[0] * rated < farads < _PLAUSIBLE_PU[1] * rated:
            raise ValueError(f"{text!r} is {farads * 1e6:g} uF, but the nameplate gives {rated * 1e6:.4g} uF. Check "
                             "the unit of measure. If the unit has failed, replace it first.")
        return farads

    def reading(self, cells: list[str]) -> Reading | None:
        """None for a row without a measurement."""
        padded = [*cells, *[""] * self._n_columns]
        place, value, serial = (padded[self._columns[key]] if key in self._columns else "" for key in _HEADS)
        if value.casefold() in _NOT_MEASURED or _columns(cells) == self._columns or cells[0].startswith("#"):
            return None
        if any(cells[self._n_columns :]) or (len(cells) > self._n_columns and value.isdigit()):
            raise ValueError("has more cells than the heading. Write a decimal point, or separate with semicolons.")
        if place.casefold().startswith("spare"):
            is_auxiliary = "aux" in place.casefold() and True in self._rated
            return Reading(None, is_auxiliary, self._farads(value, is_auxiliary), serial or place)
        position = self._position(place)
        is_auxiliary = bool(self._units.is_auxiliary[self._index[position]])
        return Reading(position, is_auxiliary, self._farads(value, is_auxiliary), serial)


def read_sheet(path: Path, units: Units) -> list[Reading]:
    heading, rows = _table(path)
    sheet, readings = _Sheet(units, heading), []
    lines: dict[UnitPosition, int] = {}
    for line, cells in rows:
        try:
            reading = sheet.reading(cells)
        except ValueError as error:
            raise InputError(f"{path}: line {line}: {error}") from None
        if reading and reading.position and lines.setdefault(reading.position, line) != line:
            raise InputError(f"{path}: line {line}: {reading.position} is on line {lines[reading.position]} too. "
                             "Keep one.")
        readings += [reading] if reading else []
    if not lines:
        raise InputError(f"{path}: has no capacitance at any position. Fill in the measured values.")
    if len(readings) - len(lines) > MAX_UNITS:
        raise InputError(f"{path}: lists more than {MAX_UNITS} spares. Keep those that are at hand.")
    return readings
