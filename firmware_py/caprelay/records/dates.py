"""Dates and time zones as recorders write them."""

from __future__ import annotations

import re
from datetime import datetime, timedelta
from typing import NamedTuple

_LONGEST_RECORD = timedelta(days=2)
_MOMENT = re.compile(
    r"(\d{1,4})[/.-] ?(\d{1,2}|[a-z]{3})[/.-] ?(\d{1,4})[ ,T]+"
    r"(\d{1,2}): ?(\d{1,2})(?:: ?(\d{1,2})(?:[.,:](\d{0,12}))?)? ?([ap]m)?",
    re.IGNORECASE | re.ASCII,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONE = re.compile(r"([+-]?)(\d{1,2})(?:[h:](\d\d)?)?t?", re.IGNORECASE | re.ASCII)


def _in_order(text: str, month_first: bool) -> datetime | None:
    match = _MOMENT.match(text)
    if not match:
        return None
    first, middle, last, hour, minute, second, fraction, half = match.groups("")
    if middle.lower() in _MONTHS:
        middle, month_first = str(_MONTHS.index(middle.lower()) + 1), False
    elif not middle.isdigit():
        return None
    if len(first) == 4:
        year, month, day = int(first), int(middle), int(last)
    else:
        year, month, day = int(last), int(middle), int(first)
        if month_first:
            month, day = day, month
    if year < 100:
        year += 1900 if year >= 70 else 2000
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    if not 1900 <= year <= 2999 or int(second or 0) > 60:
        return None
    try:
        whole_minute = datetime(year, month, day, hours, int(minute))
    except ValueError:
        return None
    return whole_minute + timedelta(seconds=int(second or 0), microseconds=int(fraction[:6].ljust(6, "0")))


def parse_moment(text: str, *, month_first: bool) -> datetime | None:
    """A date and time, or None if impossible. Day and month are swapped when only that makes sense."""
    return _in_order(text, month_first) or _in_order(text, not month_first)


class Dates(NamedTuple):
    start: datetime | None
    trigger: datetime | None
    swapped: bool | None  # None if either order fits
    other_start: datetime | None  # in the order that was not taken, if that fits too and differs


def parse_dates(start: str, trigger: str, *, month_first: bool) -> Dates:
    """A header's two dates have one order of day and month: that of its revision, unless the other fits better."""
    readings = [(_in_order(start, order), _in_order(trigger, order)) for order in (month_first, not month_first)]
    merits = [(bool(first), bool(first and second and abs(second - first) < _LONGEST_RECORD), bool(second))
              for first, second in readings]
    if merits[0] == merits[1]:
        return Dates(*readings[0], None, readings[1][0] if readings[1][0] != readings[0][0] else None)
    return Dates(*readings[merits[1] > merits[0]], merits[1] > merits[0], None)


def has_nanoseconds(text: str) -> bool:
    """A start time finer than microseconds means that timestamps count nanoseconds."""
    match = _MOMENT.match(text)
    return bool(match and len(match[7] or "") > 6)


def zone_of(text: str) -> timedelta:
    """The offset from UTC that ends a date and time, as in 2026-03-14T12:00:00+02:00."""
    moment = _MOMENT.match(text)
    zone = moment and re.fullmatch(r"(?:UTC|GMT)?([+-]\d\d):?(\d\d)?", text[moment.end() :].strip())
    return parse_utc_offset(f"{zone[1]}h{zone[2] or ''}") if zone else timedelta()


def parse_utc_offset(text: str) -> timedelta:
    """The 2013 time code, such as -5h30: recorder time minus UTC. Anything else counts as UTC."""
    match = _ZONE.fullmatch(text)
    if not match or int(match[2]) > 14:
        return timedelta()
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return -offset if match[1] == "-" else offset
