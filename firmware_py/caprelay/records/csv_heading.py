"""What stands above the samples of a CSV file: an oscilloscope's settings, the channels' names and their units."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from caprelay.common.spreadsheet import unescape_formula
from caprelay.records import dates
from caprelay.records.csv_cells import Cells
from caprelay.records.units import base_unit, is_understood

_SECONDS = {"s": 1.0, "sec": 1.0, "secs": 1.0, "second": 1.0, "seconds": 1.0, "с": 1.0, "ms": 1e-3, "msec": 1e-3,
            "milliseconds": 1e-3, "мс": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "usec": 1e-6, "microseconds": 1e-6,
            "мкс": 1e-6, "ns": 1e-9, "min": 60.0}
_TIME = re.compile(r"(t|x|x-axis|tout|domain|zeit|temps|tiempo|tempo|время|时间|seconds?|.*time(stamp)?\b.*)",
                   re.IGNORECASE)
_COUNTER = re.compile(r"(|#|n|nr\.?|no\.?|index|samples?( n\w*\.?)?|sequence|points?|row)", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?)\s*[\[({（]([^\[\](){}]*)[\])}）]", re.DOTALL)
_SUFFIXED = re.compile(r"(.+?)(?:\s*/\s*|_|\s+in\s+|,?\s+)([^\s/_]+)", re.DOTALL)
_PREFIXED = re.compile(r"(?:[kK][vVA]|[mµ][VA]|к[ВА]|(?i:kilo|milli) ?(?i:volt|amp)\w*)(?![a-zA-Z])|[x×*] ?10{3}\b")
_INTERVALS = ("sample interval", "sampling interval", "increment", "tinc", "sampling period", "hresolution", "delta_x")
_RATES = ("sample rate", "sampling rate", "samplerate", "sample rate (hz)")
_UNIT_ROWS = ("vertical units", "vertical unit", "vunit")


def _is_unit(text: str) -> bool:
    return bool(text) and (text.lower() in _SECONDS or text.lower() == "sequence" or is_understood(text))


def name_and_unit(label: str) -> tuple[str, str]:
    """From "VA [kV]", "VA (kV)", "VA/kV" or "VA_kV". The A of "Phase A", "I_A" or "V(a)" is no unit."""
    if (match := _BRACKETED.fullmatch(label)) and match[1]:
        if label.endswith("]") or (_is_unit(match[2].strip()) and not (len(match[2]) == 1 and (
                match[2] not in "VAsВА%°" or (match[2] == "A" and match[1].upper() in ("V", "U"))))):
            return match[1], match[2].strip()
    elif match := _SUFFIXED.fullmatch(label):
        is_plain = len(match[2]) > 1 or "/" in label or " in " in label
        if match[2].lower() in _SECONDS if _TIME.fullmatch(match[1]) else is_plain and base_unit(match[2])[0] and (
                len(match[2]) == 1 or match[2][0] in "kKmuµк" or match[2].lower().startswith(("volt", "amp"))):
            return match[1], match[2]
    return label, ""


@dataclass
class Heading:
    """`names` and `units` have an entry for each column of the samples."""

    names: list[str]
    units: list[str]
    unread_units: list[str]  # what looks like a prefix in the heading of a column that has no unit
    settings: dict[str, list[str]] = field(default_factory=dict)  # by their label in lower case

    def time_column(self) -> int | None:
        """None when the first column only counts the samples, or is a channel like the rest."""
        named = [at for at, (name, unit) in enumerate(zip(self.names, self.units, strict=True))
                 if unit.lower() != "sequence" and (_TIME.fullmatch(name) or unit.lower() in _SECONDS)]
        if named:
            return named[0]
        return None if self.units[0] or (self.names[0] and self.counts_samples(0)) else 0

    def counts_samples(self, column: int) -> bool:
        return self.units[column].lower() == "sequence" or (not column and bool(_COUNTER.fullmatch(self.names[0])))

    def seconds_per_unit(self, column: int) -> float | None:
        return _SECONDS.get((self.units[column] or "s").lower())

    def _number(self, labels: tuple[str, ...], cells: Cells) -> float | None:
        texts = (text for label in labels for text in self.settings.get(label, [])[:1])
        return next((value for value in map(cells.number, texts) if value and value > 0), None)

    def rate_hz(self, cells: Cells) -> float | None:
        interval_s = self._number(_INTERVALS, cells)
        return 1 / interval_s if interval_s else self._number(_RATES, cells)

    def start_text(self) -> str:
        texts = (" ".join(self.settings.get(label, [])) for label in ("start", "start time"))
        joined = " ".join(self.settings.get("date", [])[:1] + self.settings.get("time", [])[:1])
        return next((text for text in (*texts, joined) if dates.parse_moment(text, month_first=False)), "")


def _unit_row(row: list[str]) -> list[str] | None:
    units = [cell.strip("()[] -") for cell in row]
    # "t,A,B,C" names phases, and "t,VA,kVA" channels.
    is_units = any(row) and all(
        not unit or (_is_unit(unit) and unit not in ("B", "b", "C", "c", "a", "VA", "Va", "va")) for unit in units)
    # No channel is called kV, so that marks a row of units even beside a label or a unit that is not known.
    if not is_units and 2 * sum(base_unit(unit)[1] != 1 and bool(_PREFIXED.match(unit)) for unit in units) >= max(
            1, len(units) - 1):
        return [units[0] * _is_unit(units[0]), *units[1:]]
    return units if is_units else None


def read_heading(rows: list[list[str]], columns: list[int]) -> Heading:
    """`rows` are the lines above the samples, without the blank ones. `columns` are those that hold samples."""
    def within(row: list[str]) -> list[str]:
        return [row[at] if at < len(row) else "" for at in columns]

    settings = {row[0].lower().strip("#:= "): row[1:] for row in rows if len(row) > 1}
    if len(rows) > 1 and not _unit_row(within(rows[-1])) and any(
            base_unit(unit)[0] for unit in (_unit_row(within(rows[-2])) or [])[1:]):
        rows = [*rows[:-2], rows[-1], rows[-2]]  # the units stand above the names
    stated = _unit_row(within(rows[-1])) if rows else None
    labels = rows[-2 if stated else -1] if len(rows) > bool(stated) else []
    if stated and labels:
        # Rigol puts the start and the increment to the right of the names and the units.
        settings |= {label.lower(): [value] for label, value in zip(labels, rows[-1], strict=False)
                     if label.lower() in _INTERVALS}
    titles = [unescape_formula(title) for title in within(labels)]
    if not all(titles[1:]) and 2 * sum(map(bool, titles)) <= len(titles):
        titles = [""] * len(columns)  # a title or a remark
    names, units = (list(part) for part in zip(*map(name_and_unit, titles), strict=True))
    vertical = next((settings[label] for label in _UNIT_ROWS if label in settings), [])
    for at in range(len(columns)):
        from_settings = vertical[at - 1] if 0 < at <= len(vertical) else ""
        units[at] = (stated[at] if stated else "") or units[at] or from_settings
    marks = [_PREFIXED.search(" ".join(within(row)[at] for row in rows[-3:])) for at in range(len(columns))]
    unread = [mark[0] if mark and not unit else "" for mark, unit in zip(marks, units, strict=True)]
    return Heading(names, units, unread, settings)
