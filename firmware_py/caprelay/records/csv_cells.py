"""The cells of a CSV file as numbers, whichever separator and number format it was saved with."""

from __future__ import annotations

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass
from datetime import datetime

from caprelay.records import dates

_SEPARATORS = (";", "\t", "|", ",", " ")
_WORDS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "vrai": 1.0, "faux": 0.0, "on": 1.0, "off": 0.0,
          **dict.fromkeys(("", "-", "--", "na", "n/a", "#n/a", "#nv", "null", "∞", "-∞"), math.nan)}
_GROUPING = re.compile(r"(?<=\d)[ '’\u00a0\u202f](?=\d{3})")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 or 1,234: a fraction, or thousands
_GROUPED = {".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
            ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?")}
_ACCOUNTING = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")  # a spreadsheet's other ways to write a minus
_WITH_SECONDS = re.compile(r"(.*\d) ?(?:s|secs?)")  # as MATLAB writes a timetable
_TIME_OF_DAY = re.compile(r"(?:(\d{1,2}):)?(\d{1,2}):(\d{1,2}(?:[.,]\d+)?)")
_DIGITS_AND_MARKS = re.compile(r"[+-]?[\d.,]+(?:[eE][+-]?\d+)?")


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


@dataclass
class Cells:
    """Dates and times become seconds from `epoch`, which is the first of them."""

    separator: str
    decimal: str = "."
    epoch: datetime | None = None
    epoch_text: str = ""

    def split(self, line: str) -> list[str]:
        return split(line, self.separator)

    def number(self, text: str) -> float | None:
        """None if it is no number, and NaN if it marks a missing one."""
        if text.lower() in _WORDS:
            return _WORDS[text.lower()]
        plain = _GROUPING.sub("", text.replace("\u2212", "-").removeprefix("'"))
        if negative := _ACCOUNTING.fullmatch(plain):
            plain = f"-{negative[1] or negative[2]}"
        if seconds := _WITH_SECONDS.fullmatch(plain):
            plain = seconds[1]
        grouping = "," if self.decimal == "." else "."
        if _GROUPED[self.decimal].fullmatch(plain):
            plain = plain.replace(grouping, "")
        elif grouping in plain or "_" in plain:
            return self._moment(text)
        try:
            return float(plain.replace(",", "."))
        except ValueError:
            return self._moment(text)

    def _moment(self, text: str) -> float | None:
        if clock := _TIME_OF_DAY.fullmatch(text):
            return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
        if not (moment := dates.parse_moment(text, month_first=False)):
            return None
        if not self.epoch:
            self.epoch, self.epoch_text = moment, text
        return (moment - self.epoch).total_seconds()


def _looks_numeric(cell: str) -> bool:
    return bool(cell) and any(Cells(",", decimal).number(cell) is not None for decimal in ".,")


def _decimal_mark(cells: list[str], separator: str) -> str | None:
    """None when every mark could as well part thousands."""
    votes, doubtful = Counter[str](), Counter[str]()
    for cell in filter(_DIGITS_AND_MARKS.fullmatch, (_GROUPING.sub("", cell).replace("\u2212", "-") for cell in cells)):
        if marks := re.findall("[.,]", cell):
            if marks.count(marks[-1]) > 1:
                votes["." if marks[-1] == "," else ","] += 1
            else:
                (doubtful if _EITHER.fullmatch(cell) else votes)[marks[-1]] += 1
    if votes:
        return votes.most_common(1)[0][0]
    return "." if not doubtful or (separator == "," and "," not in doubtful) else None


def sniff(lines: list[str]) -> tuple[str, str | None]:
    """The separator and the decimal mark, from the last of a file's first lines, which are past any heading."""
    rows = [line for line in lines if line.strip(" \t,;|")][-200:]

    def merit(separator: str) -> bool:
        table = [list(filter(None, split(row, separator))) for row in rows[-20:]]
        return any(len(cells) > 1 and all(map(_looks_numeric, cells[:2])) for cells in table) or any(
            sum(map(_looks_numeric, cells)) > 1 for cells in table)

    separator = next(filter(merit, _SEPARATORS), ",")
    return separator, _decimal_mark([cell for row in rows for cell in split(row, separator)], separator)
