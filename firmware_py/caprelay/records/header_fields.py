"""Line up the fields of a channel's line when a comma in a name, or a decimal comma, has shifted them."""

from __future__ import annotations

import math
import re

_ANALOG_NUMBERS = 5  # multiplier, offset, skew, min and max
_UNIT = 4
_PHASE = re.compile(r"[ABCNGERST0_]{1,2}|L[123]{1,2}N?|[АВСН]{1,2}", re.IGNORECASE)


class ShiftedError(ValueError):
    """The line's numbers cannot be told apart."""


def to_float(text: str) -> float | None:
    try:
        # A comma survives only in a file that a spreadsheet separated with semicolons or tabs.
        value = float(text.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _rejoin_names(fields: list[str], n_extra: int) -> list[str]:
    """The id and the circuit component, either side of the phase, take the extra fields."""
    places = range(2, 3 + n_extra)
    # People type a space after a comma in a name, and recorders none between fields.
    phase = next((at for at in reversed(places) if _PHASE.fullmatch(fields[at].rstrip())),
                 next((at for at in places if not fields[at].strip()), places[-1]))
    return [fields[0], ",".join(fields[1:phase]), fields[phase], ",".join(fields[phase + 1 : 4 + n_extra]),
            *fields[4 + n_extra :]]


def _are_numbers(fields: list[str]) -> bool:
    return all(not field.strip() or to_float(field) is not None for field in fields)


def _has_sound_ratings(fields: list[str]) -> bool:
    """For a line that stops after the ratings, without P or S."""
    low, high, *ratings = (to_float(field) for field in fields[8:])
    return (low is None or high is None or low < high) and all(rating is None or rating > 0 for rating in ratings)


def _has_split_multiplier(fields: list[str]) -> bool:
    """On a short line only the zeros give away one such as 0,0035. A constant channel's line has its range in place."""
    if len(fields) <= 6 or fields[5].strip(" -") != "0" or not re.match(r"0*[1-9]", fields[6]):
        return False
    low, high = map(to_float, fields[8:10]) if len(fields) in (10, 12) else (None, None)
    return fields[6].startswith("0") or low is None or high is None or low >= high


def analog_fields(fields: list[str]) -> list[str]:
    """`fields` has no blank ones at its end."""
    has_flag = fields[-1].strip().upper()[:1] in ("P", "S") and len(fields) > 12
    numbers = fields[:-1] if has_flag else fields
    if len(numbers) <= (12 if has_flag else 10) or (
            len(numbers) <= 12 and _are_numbers(numbers[_UNIT + 1 :]) and _has_sound_ratings(numbers)):
        if not has_flag and _has_split_multiplier(fields):
            raise ShiftedError
        return fields
    for n_numbers in (_ANALOG_NUMBERS + 2,) if has_flag else (_ANALOG_NUMBERS + 2, _ANALOG_NUMBERS):
        unit = len(numbers) - n_numbers - 1
        if (unit > _UNIT and to_float(numbers[unit]) is None and numbers[unit + 1].strip()
                and _are_numbers(numbers[unit + 1 :])):
            return _rejoin_names(fields, unit - _UNIT)
    if _are_numbers(numbers[_UNIT + 1 :]) or has_flag:
        raise ShiftedError
    return fields


def status_fields(fields: list[str], revision: str) -> list[str]:
    """A line has the number, the id, the phase, the component and the normal state; in 1991, the first two and last."""
    if fields[-1].strip() not in ("0", "1"):
        return fields
    is_short = revision == "1991" and len(fields) > 3 and fields[2].strip() and not _PHASE.fullmatch(fields[2])
    if is_short and fields[-2].strip():
        return [fields[0], ",".join(fields[1:-1]), fields[-1]]
    return _rejoin_names(fields, len(fields) - 5) if len(fields) > 5 else fields
