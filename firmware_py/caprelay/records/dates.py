"""Dates and time zones as recorders write them."""

from __future__ import annotations

import re
from datetime import datetime, timedelta

_MOMENT = re.compile(
    r"(\d{1,4})[/.-] ?(\d{1,2}|[a-z]{3})[/.-] ?(\d{1,4})[ ,T]+"
    r"(\d{1,2}): ?(\d{1,2})(?:: ?(\d{1,2})(?:[.,:](\d{0,12}))?)? ?([ap]m)?",
    re.IGNORECASE | re.ASCII,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONE = re.compile(r"([+-]?)(\d{1,2})(?:[h:](\d\d)?)?t?", re.IGNORECASE | re.ASCII)


def parse_moment(text: str, *, month_first: bool) -> datetime | None:
    """A date and time, or None if impossible. Day and month are swapped when only that makes sense."""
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
        if (month_first and day <= 12) or month > 12:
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


def has_nanoseconds(text: str) -> bool:
    """A start time finer than microseconds means that timestamps count nanoseconds."""
    match = _MOMENT.match(text)
    return bool(match and len(match[7] or "") > 6)


def parse_utc_offset(text: str) -> timedelta:
    """The 2013 time code, such as -5h30: recorder time minus UTC. Anything else counts as UTC."""
    match = _ZONE.fullmatch(text)
    if not match or int(match[2]) > 14:
        return timedelta()
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return -offset if match[1] == "-" else offset
